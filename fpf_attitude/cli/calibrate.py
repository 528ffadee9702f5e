"""`fpf-attitude calibrate`: fit a recording and write a ROS parameter file."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from fpf_attitude.cli.common import (
    PATH,
    chunks_with_progress,
    input_options,
    parameter_options,
    print_findings,
)
from fpf_attitude.cli.pictures import check_picture
from fpf_attitude.errors import InputError
from fpf_attitude.inspection.calibration.iron import IronFit
from fpf_attitude.inspection.calibration.sensor import DEPENDS_ON, Calibration, calibrate
from fpf_attitude.recordings import ReadOptions, open_recording
from fpf_attitude.recordings.recording import join_chunks
from fpf_attitude.recordings.writers.atomic import atomic_output
from fpf_attitude.recordings.writers.parameters import save_parameters
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.parameter_files import Parameters

_KINDS = {
    "full": "hard and soft iron",
    "hard iron": "hard iron; to complete the soft iron, turn the sensor through more directions",
    "planar": "planar, as the sensor only turns about the vertical; it holds while the robot is level",
}


@click.command("calibrate")
@click.argument("path", metavar="RECORDING", type=PATH)
@click.option(
    "-o", "--output", required=True, type=PATH, help="The ROS parameter file; its other settings are kept."
)
@click.option("--plot", type=PATH, callback=check_picture, help="Draw the field before and after.")
@parameter_options
@input_options
def command(
    path: Path, output: Path, plot: Path | None, parameters: Parameters, read_options: ReadOptions
) -> None:
    """Fit the magnetometer, the gyro and the accelerometer."""
    if plot and plot.resolve() == output.resolve():
        raise click.UsageError("--plot and --output name the same file.")
    recording = open_recording(path, read_options)
    samples = join_chunks(list(chunks_with_progress(recording))).samples
    try:
        calibration = calibrate(samples, Settings.from_mapping(recording.settings(parameters.estimator)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    # A unit given as a flag is one that the node will need as a setting.
    flags = {"gyro_unit": read_options.gyro_unit, "accel_unit": read_options.accel_unit}
    given = parameters.estimator | {name: unit for name, unit in flags.items() if unit not in (None, "mg")}
    values = {name: given[name] for name in DEPENDS_ON if name in given} | calibration.parameters()
    inputs = [*recording.files, *parameters.files]
    with contextlib.ExitStack() as outputs:
        if plot and calibration.iron:
            from fpf_attitude.inspection.calibration.field_figure import (
                draw_field,  # Matplotlib is slow to load
            )

            draw_field(calibration.iron).savefig(outputs.enter_context(atomic_output(plot, inputs)))
        elif plot:
            recording.warn(f"there is no field to draw, so {plot} is not written")
        save_parameters(output, values, recording.files)
    print_findings(str(path), calibration.faults)
    lines = [*_describe_iron(calibration.iron), *_describe_gyro(calibration), *_describe_accel(calibration)]
    click.echo("\n".join(lines))
    click.echo(
        f"Wrote {output}. Give it to the node as params_file:=FILE, or to replay as --params-file FILE."
    )


def _describe_iron(fit: IronFit | None) -> Iterator[str]:
    if fit is None:
        yield "Magnetometer: no readings, so not calibrated"
        return
    (factor, unit), is_planar = fit.display_unit(), fit.kind == "planar"
    yield f"Magnetometer: {_KINDS[fit.kind]}"
    yield f"  coverage   {fit.shape.coverage:.0%} of {'a level turn' if is_planar else 'all directions'}"
    yield f"  residual   {fit.shape.residual:.1%} of the field; {fit.residual_of(fit.points):.1%} before"
    yield f"  field      {factor * fit.shape.radius:.4g} {unit}{', horizontal' if is_planar else ''}"
    yield f"  hard iron  {_triple(factor * fit.offset)} {unit}"
    yield f"  soft iron  longest axis {np.linalg.cond(fit.shape.matrix) - 1:.1%} over the shortest"
    if fit.offset_stddev is not None and fit.delay is not None:
        yield f"  sure to    {_triple(factor * fit.offset_stddev)} {unit} of hard iron, at 1σ"
        yield f"  delay      {fit.delay * 1e3:.0f} ms behind the gyro"
    if not fit.improves_on(fit.points):
        yield "  It seems calibrated already, and this fit may do harm; -p use_mag:=false leaves it out."


def _describe_gyro(calibration: Calibration) -> Iterator[str]:
    rest, scale = calibration.gyro, calibration.gyro_scale
    if rest:
        yield f"Gyro: {rest.seconds:.1f} s at rest"
        yield f"  bias       {_triple(np.degrees(rest.bias))} °/s"
        yield f"  noise      {rest.noise_density:.2e} rad/s/√Hz"
    else:
        missing = "bias and noise are" if calibration.moving_bias is None else "noise is"
        yield f"Gyro: never at rest, so its {missing} not fitted; begin with 10 s of lying still"
        if calibration.moving_bias is not None:
            yield f"  bias       {_triple(np.degrees(calibration.moving_bias))} °/s, from the motion"
    if scale:
        yield f"  scale      {_triple(np.diag(scale.matrix), 4)}"
    if axes := _unfitted(scale.fitted if scale else None):
        yield f"  Its scale is not fitted for {axes}: turn it smoothly and fully about each, both ways."


def _describe_accel(calibration: Calibration) -> Iterator[str]:
    fit = calibration.accel
    axes = _unfitted(fit.fitted if fit else None)
    advice = f"not fitted for {axes}; hold it still for 3 s with each pointing up, and then down"
    yield f"Accelerometer: {advice if axes else 'bias and scale'}"
    if fit:
        yield f"  bias       {_triple(fit.bias)} m/s²"
        yield f"  scale      {_triple(fit.scale, 4)}"


def _unfitted(fitted: np.ndarray | None) -> str:
    return ", ".join(name for axis, name in enumerate("xyz") if fitted is None or not fitted[axis])


def _triple(vector: np.ndarray, digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in vector)

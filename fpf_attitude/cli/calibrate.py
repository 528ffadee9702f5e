"""`fpf-attitude calibrate`: fit a recording and write a ROS parameter file."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from fpf_attitude.cli.common import PATH, chunks_with_progress, input_options, parameter_options
from fpf_attitude.cli.pictures import check_picture
from fpf_attitude.errors import InputError
from fpf_attitude.inspection.calibration.iron import IronFit
from fpf_attitude.inspection.calibration.rest import GyroAtRest
from fpf_attitude.inspection.calibration.sensor import calibrate, parameter_file_text
from fpf_attitude.recordings import ReadOptions, open_recording
from fpf_attitude.recordings.recording import join_chunks
from fpf_attitude.recordings.writers.atomic import atomic_output
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.parameter_files import Parameters

_KINDS = {
    "full": "hard and soft iron",
    "hard iron": "hard iron only; for soft iron too, turn the sensor through more directions",
    "planar": "planar, as the sensor only turns about the vertical; it holds while the robot is level",
}


@click.command("calibrate")
@click.argument("path", metavar="RECORDING", type=PATH)
@click.option("-o", "--output", required=True, type=PATH, help="The ROS parameter file to write.")
@click.option("--plot", type=PATH, callback=check_picture, help="Draw the field before and after.")
@parameter_options
@input_options
def command(
    path: Path, output: Path, plot: Path | None, parameters: Parameters, read_options: ReadOptions
) -> None:
    """Fit hard and soft iron, and the gyro's bias and noise."""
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
    inputs = [*recording.files, *parameters.files]
    with contextlib.ExitStack() as outputs:
        outputs.enter_context(atomic_output(output, inputs)).write_text(
            parameter_file_text(calibration, given)
        )
        if plot and calibration.iron:
            from fpf_attitude.inspection.calibration.field_figure import (
                draw_field,  # Matplotlib is slow to load
            )

            draw_field(calibration.iron).savefig(outputs.enter_context(atomic_output(plot, inputs)))
        elif plot:
            recording.warn(f"there is no field to draw, so {plot} is not written")
    click.echo("\n".join([*_describe_iron(calibration.iron), *_describe_gyro(calibration.gyro)]))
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
    if not fit.improves_on(fit.points):
        yield "  It seems calibrated already, and this fit may do harm; -p use_mag:=false leaves it out."


def _describe_gyro(gyro: GyroAtRest | None) -> Iterator[str]:
    if gyro is None:
        yield "Gyro: never at rest, so not calibrated; begin the recording with 10 s of lying still"
        return
    yield f"Gyro: {gyro.seconds:.1f} s at rest"
    yield f"  bias       {_triple(np.degrees(gyro.bias))} °/s"
    yield f"  noise      {gyro.noise_density:.2e} rad/s/√Hz"


def _triple(vector: np.ndarray) -> str:
    return ", ".join(f"{value:.3f}" for value in vector)

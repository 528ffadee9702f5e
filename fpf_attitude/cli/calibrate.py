"""`fpf-attitude calibrate`: fit a recording and write a ROS parameter file."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

from fpf_attitude.cli.common import (
    PATH,
    chunks_with_progress,
    input_options,
    parameter_options,
    print_findings,
)
from fpf_attitude.cli.drive_text import describe_launch, describe_vehicle
from fpf_attitude.cli.pictures import check_picture
from fpf_attitude.cli.robot_settings import PLACEMENT, SWITCHES, as_text, robot_settings
from fpf_attitude.cli.sensor_text import describe_sensors
from fpf_attitude.diagnosis.findings import Finding, remedies_of
from fpf_attitude.errors import InputError
from fpf_attitude.inspection.calibration.sensor import calibrate
from fpf_attitude.inspection.checkup import check_recording
from fpf_attitude.inspection.drive.vehicle import set_up_vehicle
from fpf_attitude.recordings import ReadOptions, Recording, open_recording
from fpf_attitude.recordings.every_aid import load_with_every_aid
from fpf_attitude.recordings.writers.atomic import atomic_output, real_path
from fpf_attitude.recordings.writers.parameters import save_parameters
from fpf_attitude.settings.estimator import ACCEL_UNITS, GYRO_UNITS, READING_SETTINGS, Settings
from fpf_attitude.settings.parameter_files import Parameters, read_own_parameters
from fpf_attitude.stream.samples import Samples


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
    """Set up a robot from a short drive, or calibrate a sensor.

    Writes what the recording shows: units and axes, the sensors' calibration, the IMU's mounting, the aids to
    use, and their scale and offset.
    """
    if plot and real_path(plot) == real_path(output):
        raise click.UsageError("--plot and --output name the same file.")
    in_file, typed = read_own_parameters(output), parameters.estimator
    recording, samples = _load(path, read_options, in_file | typed)
    if recording.has_field and _is_placeholder(samples):
        recording.warn("its magnetometer only ever reads zeros, NaN or one value, so it is left out")
        recording.has_field, typed = False, {"use_mag": False} | typed
    given = {
        name: in_file[name] for name in (*READING_SETTINGS, "constant_dt", *PLACEMENT) if name in in_file
    } | typed
    try:
        settings = Settings.from_mapping(recording.settings({"use_mag": recording.has_field} | given))
        mended, errors = _check(recording, samples, settings, typed)
        settings, vehicle = dataclasses.replace(settings, **remedies_of(mended)), None
        if samples.aids and not errors:
            vehicle = set_up_vehicle(
                samples, settings, "mounting_wxyz" in given, bool(recording.mounting_wxyz)
            )
        calibration = calibrate(
            samples, settings, in_part=bool(vehicle and (vehicle.measured or vehicle.aids))
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    # A unit given as a flag is one that the node will need as a setting.
    flags = {"gyro_unit": read_options.gyro_unit, "accel_unit": read_options.accel_unit}
    units = typed | {name: unit for name, unit in flags.items() if unit in (*GYRO_UNITS, *ACCEL_UNITS)}
    values = {name: units[name] for name in READING_SETTINGS if name in units}
    if typed.get("use_mag") is False and not recording.has_field:
        values["use_mag"] = False
    values |= remedies_of(mended) | calibration.parameters()
    lines = [f"It set {as_text(each.remedy)}, as `check` said: {each.message}" for each in mended]
    lines += describe_sensors(calibration)
    if vehicle:
        robot = robot_settings(vehicle, recording, in_file, typed)
        values, lines = values | robot.values, [*lines, *describe_vehicle(vehicle, recording), *robot.lines]
    elif samples.aids:
        lines.append("The mounting and the aids are not set up until the fault in the warning is mended.")
    with contextlib.ExitStack() as outputs:
        if plot and calibration.iron:
            from fpf_attitude.inspection.calibration.field_figure import draw_field  # Matplotlib is slow

            draft = outputs.enter_context(atomic_output(plot, [*recording.files, *parameters.files]))
            draw_field(calibration.iron).savefig(draft)
        elif plot:
            recording.warn(f"there is no fit of the field to draw, so {plot} is not written")
        save_parameters(output, values, recording.files)

    findings = {
        each.code: each for each in (*errors, *calibration.faults, *(vehicle.findings if vehicle else []))
    }
    print_findings(str(path), findings.values())
    click.echo("\n".join([*lines, *describe_launch(output, recording, in_file | values)]))


def _load(path: Path, options: ReadOptions, chosen: Mapping[str, Any]) -> tuple[Recording, Samples]:
    """With every aid that is not turned off. A heading's frame needs no TF, as its offset is measured."""
    base_frame = options.base_frame or chosen.get("base_frame", "")
    options = dataclasses.replace(options, base_frame=base_frame, has_heading_offset=True)
    return load_with_every_aid(
        open_recording(path, options),
        chunks_with_progress,
        [name for name in SWITCHES if chosen.get(name) is False],
    )


def _is_placeholder(samples: Samples) -> bool:
    """Drivers with no magnetometer publish zeros, NaN or a constant. A simulator's is constant at rest."""
    field = samples.mag[np.isfinite(samples.mag).all(axis=1) & samples.mag.any(axis=1)]
    return not len(field) or bool((field == field[0]).all() and (samples.gyro != samples.gyro[0]).any())


def _check(
    recording: Recording, samples: Samples, settings: Settings, typed: Collection[str]
) -> tuple[list[Finding], list[Finding]]:
    """The findings of `check` whose remedies are to be written, and the errors that are left."""
    unaided: dict[str, Any] = dict.fromkeys(SWITCHES, False) | {"platform": "any"}
    findings = check_recording(samples.with_aids(()), dataclasses.replace(settings, **unaided))
    mended = [finding for finding in findings if finding.remedy]
    # The user has the last word, and no setting overrides a unit that the reader converts.
    if any(
        name in typed or name.removesuffix("_unit") in recording.converted for name in remedies_of(mended)
    ):
        mended = []
    left = [each for each in findings if each.level == "error" and each not in mended]
    return mended, left

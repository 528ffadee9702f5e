"""`fpf-attitude calibrate`: fit a recording and write a ROS parameter file."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import click

from fpf_attitude.cli.common import PATH, input_options, parameter_options, print_findings
from fpf_attitude.cli.drive_text import describe_vehicle, launch_line
from fpf_attitude.cli.every_aid import load_with_every_aid
from fpf_attitude.cli.pictures import check_picture
from fpf_attitude.cli.sensor_text import describe_sensors
from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.inspection.calibration.sensor import DEPENDS_ON, calibrate
from fpf_attitude.inspection.checkup import check_recording
from fpf_attitude.inspection.drive.vehicle import VehicleSetup, set_up_vehicle
from fpf_attitude.inspection.verdict import Verdict, remedies_of
from fpf_attitude.recordings import ReadOptions, Recording, open_recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.writers.atomic import atomic_output
from fpf_attitude.recordings.writers.parameters import save_parameters
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.parameter_files import Parameters, read_own_parameters
from fpf_attitude.stream.samples import Samples

_SWITCHES = tuple(dict.fromkeys(names.setting for names in AIDS.values()))
# What the fits need to know of the file that they go into.
_FROM_FILE = (*DEPENDS_ON, "constant_dt", "platform", "mounting_wxyz", "antenna_position")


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
    if plot and plot.resolve() == output.resolve():
        raise click.UsageError("--plot and --output name the same file.")
    in_file = read_own_parameters(output)
    chosen = in_file | parameters.estimator
    options = dataclasses.replace(
        read_options,
        base_frame=read_options.base_frame or str(in_file.get("base_frame", "")),
        has_heading_offset=True,
    )
    turned_off = [name for name in _SWITCHES if chosen.get(name) is False]
    recording, samples = load_with_every_aid(open_recording(path, options), turned_off)
    given = {name: in_file[name] for name in _FROM_FILE if name in in_file} | parameters.estimator
    try:
        settings = Settings.from_mapping(recording.settings({"use_mag": recording.has_field} | given))
        mended, errors = _check(recording, samples, settings, parameters.estimator)
        settings = dataclasses.replace(settings, **remedies_of(mended))
        is_mounted = "mounting_wxyz" in given or recording.mounting_wxyz is not None
        vehicle = set_up_vehicle(samples, settings, is_mounted) if samples.aids and not errors else None
        calibration = calibrate(
            samples, settings, in_part=bool(vehicle and (vehicle.measured or vehicle.aids))
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    # A unit given as a flag is one that the node will need as a setting.
    flags = {"gyro_unit": read_options.gyro_unit, "accel_unit": read_options.accel_unit}
    given = parameters.estimator | {name: unit for name, unit in flags.items() if unit not in (None, "mg")}
    values = {name: given[name] for name in DEPENDS_ON if name in given}
    values |= remedies_of(mended) | calibration.parameters()
    choices = _choices(vehicle, recording) if vehicle else {}
    choices = {name: chosen.get(name, value) for name, value in choices.items() if name not in in_file}
    values |= choices | (_measured(vehicle, in_file, given) if vehicle else {})
    with contextlib.ExitStack() as outputs:
        if plot and calibration.iron:
            from fpf_attitude.inspection.calibration.field_figure import draw_field  # Matplotlib is slow

            draft = outputs.enter_context(atomic_output(plot, [*recording.files, *parameters.files]))
            draw_field(calibration.iron).savefig(draft)
        elif plot:
            recording.warn(f"there is no field to draw, so {plot} is not written")
        save_parameters(output, values, recording.files)

    codes = {each.code for each in calibration.faults}
    errors = [each for each in errors if each.code not in codes]
    print_findings(str(path), [*calibration.faults, *errors, *(vehicle.findings if vehicle else [])])
    lines = [f"Mended: {verdict.message}" for verdict in mended] + list(
        describe_sensors(calibration, bool(vehicle))
    )
    if vehicle:
        lines += describe_vehicle(vehicle, recording)
    if choices:
        lines.append(
            "Set: "
            + ", ".join(
                f"{name}: {str(value).lower() if isinstance(value, bool) else value}"
                for name, value in choices.items()
            )
        )
    lines.append(f"Wrote {output}. Give it to replay as --params-file FILE, or start the node:")
    click.echo("\n".join([*lines, f"  {launch_line(output, recording, in_file | values)}"]))


def _check(
    recording: Recording, samples: Samples, settings: Settings, typed: Collection[str]
) -> tuple[list[Verdict], list[Finding]]:
    """The verdicts of `check` whose remedies are to be written, and the errors that are left."""
    unaided: dict[str, Any] = dict.fromkeys(_SWITCHES, False) | {"platform": "any"}
    verdicts = check_recording(samples.with_aids(()), dataclasses.replace(settings, **unaided))
    mended = [verdict for verdict in verdicts if verdict.remedy]
    # The user has the last word, and no setting overrides a unit that the reader converts.
    if any(
        name in typed or name.removesuffix("_unit") in recording.converted for name in remedies_of(mended)
    ):
        mended = []
    left = [each for each in verdicts if each.level == "error" and each not in mended]
    return mended, [Finding(each.code, each.level, each.message) for each in left]


def _choices(vehicle: VehicleSetup, recording: Recording) -> dict[str, Any]:
    """Settings that the user may have chosen otherwise."""
    choices = dict(vehicle.choices)
    if not recording.has_field:
        choices["use_mag"] = False
    if recording.mounting_wxyz:  # the IMU's frame has a parent, so it cannot be the one that is broadcast
        choices["base_frame"] = recording.vehicle_frame
        if recording.has_parent(recording.vehicle_frame):
            choices["publish_tf"] = False
    return choices


def _measured(vehicle: VehicleSetup, in_file: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """With the placement that it rests on. What the file has learnt on top of an older mounting is void."""
    values = {name: given[name] for name in ("mounting_wxyz", "antenna_position") if name in given}
    if vehicle.mounting:
        stale = [name for name in ("mounting_error", "calibrated_mounting_wxyz") if name in in_file]
        values |= {name: getattr(Settings(), name) for name in stale}
    return values | vehicle.measured

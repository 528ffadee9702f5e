"""Options and output that several commands share."""

from __future__ import annotations

import functools
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from tqdm import tqdm

from fpf_attitude.recordings import Chunk, ReadOptions, Recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.units import TIME_UNITS
from fpf_attitude.settings.calibration_file import with_calibration
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.settings.parameter_files import load_parameters

if TYPE_CHECKING:
    from fpf_attitude.diagnosis.findings import Finding

_log = logging.getLogger("fpf_attitude")
Command = Callable[..., Any]
PATH = click.Path(path_type=Path)

_INPUT_FLAGS: list[tuple[str, dict[str, Any], str]] = [
    ("--imu-topic", {"metavar": "TOPIC"}, "The Imu topic of a bag, or of a table exported from one."),
    ("--mag-topic", {"metavar": "TOPIC"}, "The MagneticField topic; `none` reads no field."),
    ("--accel-topic", {"metavar": "TOPIC"}, "The accelerometer's Imu topic, if apart from the gyro's."),
    ("--wheel-topic", {"metavar": "TOPIC"}, "Use the odometry in this topic, columns or array."),
    ("--gnss-fix-topic", {"metavar": "TOPIC"}, "Use these GNSS fixes, likewise; `none` leaves them out."),
    ("--gnss-velocity-topic", {"metavar": "TOPIC"}, "Use this GNSS velocity, in ENU, likewise."),
    ("--heading-topic", {"metavar": "TOPIC"}, "Use this outside heading, likewise."),
    ("--time-column", {"metavar": "COLUMN"}, "A table's time, by name or by number from 1."),
    ("--gyro-columns", {"metavar": "X,Y,Z"}, "The gyro's columns; in a folder, FILE or FILE:X,Y,Z."),
    ("--accel-columns", {"metavar": "X,Y,Z"}, "The accelerometer's columns, likewise."),
    ("--mag-columns", {"metavar": "X,Y,Z"}, "The magnetometer's columns, likewise; `none` reads no field."),
    ("--rows", {"metavar": "COLUMN=VALUE"}, "One sensor's rows of a table; or K/N of every N; or `all`."),
    ("--time-unit", {"type": click.Choice(list(TIME_UNITS))}, "Unit of a table's time."),
    (
        "--gyro-unit",
        {"metavar": "UNIT"},
        "rad/s or deg/s, whatever the file says; or a count, as '1/16.4 deg/s'.",
    ),
    ("--accel-unit", {"metavar": "UNIT"}, "m/s^2, g or mg, likewise; or a count, as '1/2048 g'."),
    ("--sample-rate", {"type": float, "metavar": "HZ"}, "Time a table's or an array's rows by this rate."),
    ("--date-order", {"type": click.Choice(["dmy", "mdy"])}, "Whether 01/02/2024 begins with day or month."),
    ("--encoding", {"metavar": "NAME"}, "A table's text encoding, such as cp1251."),
]


def input_options(command: Command) -> Command:
    """Add the flags that say how to read a recording. The command gets `read_options: ReadOptions`.

    Under `parameter_options`, those also say which aids to read, and the vehicle's frame.
    """

    @functools.wraps(command)
    def gather(**values: Any) -> Any:
        names = [flag[2:].replace("-", "_") for flag, _, _ in _INPUT_FLAGS]
        given = {name: values.pop(name) for name in names}
        if parameters := values.get("parameters"):
            given |= {aid.setting: parameters.estimator.get(aid.setting, False) for aid in AIDS.values()}
            given["base_frame"] = parameters.node.base_frame
            given["calibrated_frame"] = parameters.calibrated_frame
            given["has_heading_offset"] = bool(parameters.estimator.get("heading_offset"))
        return command(read_options=ReadOptions(**given), **values)

    for flag, details, text in reversed(_INPUT_FLAGS):
        click.option(flag, help=text, **details)(gather)
    return gather


def parameter_options(command: Command) -> Command:
    """Add `-p` and `--params-file`, and take in `filter_option`. It passes `parameters: Parameters`."""

    @click.option(
        "-p", "--param", "assignments", multiple=True, metavar="NAME:=VALUE", help="Set a parameter."
    )
    @click.option("--params-file", "files", multiple=True, type=PATH, help="A ROS parameter file; -p wins.")
    @functools.wraps(command)
    def gather(assignments: tuple[str, ...], files: tuple[Path, ...], **values: Any) -> Any:
        if chosen := values.pop("filter_name", None):
            assignments = (*assignments, f"filter:={chosen}")
        return command(parameters=with_calibration(load_parameters(files, assignments)), **values)

    return gather


filter_option = click.option(
    "--filter", "filter_name", type=click.Choice(FILTERS), help="Short for -p filter:=NAME."
)
force_option = click.option(
    "--force", is_flag=True, help="Replace the output even if it is someone's recording."
)


def chunks_with_progress(recording: Recording, stage: str = "") -> Iterator[Chunk]:
    """The recording's chunks, with a progress bar on a terminal."""
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    label = f"{recording.path.name} {stage}".rstrip()
    with tqdm(total=1.0, desc=label, bar_format=layout, disable=None, leave=False) as bar:
        for chunk in recording.chunks():
            yield chunk
            bar.update(min(chunk.progress, 1.0) - bar.n)


def print_findings(name: str, findings: Iterable[Finding]) -> None:
    for finding in findings:
        level = logging.INFO if finding.level == "info" else logging.WARNING
        message = re.sub(r"(?<!-p )\b(?=\w+:=)", "-p ", finding.message)  # a remedy as it is typed here
        _log.log(level, "%s: %s", name, message)

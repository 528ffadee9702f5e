"""`fpf-attitude check`: say what is wrong with a recording."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

import click

from fpf_attitude.cli.common import PATH, input_options, parameter_options
from fpf_attitude.cli.every_aid import load_with_every_aid
from fpf_attitude.diagnosis.findings import Finding, remedies_of
from fpf_attitude.errors import InputError
from fpf_attitude.inspection.checkup import check_recording
from fpf_attitude.messages.aids import placement
from fpf_attitude.recordings import ReadOptions, Recording, open_recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.parameter_files import Parameters

_COLOURS = {"error": "red", "warning": "yellow", "info": "blue", "ok": "green"}
_MARGIN = 9


@click.command("check")
@click.argument("path", metavar="RECORDING", type=PATH)
@parameter_options
@input_options
def command(path: Path, parameters: Parameters, read_options: ReadOptions) -> int:
    """Say what is wrong with a recording, and how to mend it.

    Reports what the node would, and also tests the sensors' axes, scales, calibration and mounting.
    The exit status is 1 if it finds an error, and 0 if at most warnings.
    """
    recording = open_recording(path, read_options)
    whole, drive = load_with_every_aid(recording)
    samples, by_tf = drive.with_aids(recording.aid_sources), whole.mounting_wxyz is not None
    try:
        settings = recording.settings(parameters.estimator) | placement(whole.mounting_wxyz, None, ())
        findings = check_recording(samples, Settings.from_mapping(settings), drive, by_tf)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    findings += _unused_aids(recording)

    click.echo(f"{path}: {len(samples.t):,} IMU and {len(samples.mag):,} magnetometer samples")
    for finding in sorted(findings, key=lambda finding: list(_COLOURS).index(finding.level)):
        _print(finding)
    levels = [finding.level for finding in findings]
    click.echo(f"{levels.count('error')} error(s), {levels.count('warning')} warning(s).")
    remedies = {
        name: value
        for name, value in remedies_of(findings).items()
        if not (by_tf and name == "mounting_wxyz")
    }
    if remedies:
        # A unit that the reader converts is overridden by its flag; the setting would be ignored.
        flags = [
            f"--{name.replace('_', '-')} {value}"
            if name.removesuffix("_unit") in recording.converted
            else f"-p {name}:={str(value).replace(' ', '')}"
            for name, value in remedies.items()
        ]
        click.echo(f"To mend it, add: {' '.join(flags)}")
    return int("error" in levels)


def _unused_aids(recording: Recording) -> Iterator[Finding]:
    for aid, sources in recording.unused_aids().items():
        names = AIDS[aid]
        choice = f", and choose one with {names.flag}" if len(sources) > 1 else ""
        message = (
            f"An aid is not in use: {names.words}, in {' and '.join(sources)}. "
            f"To use it, set {names.setting}:=true{choice}."
        )
        yield Finding("aid_unused", "info", message)


def _print(finding: Finding) -> None:
    lines = [finding.message]
    if sys.stdout.isatty():  # in a pipe, a finding stays on one line for grep
        width = max(shutil.get_terminal_size().columns - _MARGIN, 30)
        lines = textwrap.wrap(finding.message, width, break_on_hyphens=False)
    label = click.style(finding.level.ljust(_MARGIN), _COLOURS[finding.level])
    click.echo(label + ("\n" + " " * _MARGIN).join(lines))

"""`fpf-attitude check`: say what is wrong with one recording, or with each of many."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

import click

from fpf_attitude.cli.check_report import Report, as_json, print_fleet, print_report
from fpf_attitude.cli.common import PATH, chunks_with_progress, force_option, input_options, parameter_options
from fpf_attitude.cli.fleet import EXIT_STATUS, failure_text, input_files, protect_other_data
from fpf_attitude.diagnosis.findings import Finding, remedies_of
from fpf_attitude.errors import InputError, listening
from fpf_attitude.inspection.checkup import check_recording
from fpf_attitude.messages.aids import placement
from fpf_attitude.recordings import ReadOptions, Recording, open_recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.every_aid import load_with_every_aid
from fpf_attitude.recordings.writers.atomic import atomic_output
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.parameter_files import Parameters


@click.command("check")
@click.argument("paths", metavar="RECORDING...", type=PATH, nargs=-1, required=True)
@click.option("--json", "json_path", type=PATH, help="Write the verdicts and the findings here.")
@force_option
@parameter_options
@input_options
def command(
    paths: tuple[Path, ...],
    json_path: Path | None,
    force: bool,
    parameters: Parameters,
    read_options: ReadOptions,
) -> int:
    """Say what is wrong with recordings, and how to mend it.

    Reports what the node would, and also tests the sensors' axes, scales, calibration and mounting.
    The exit status is 0 if it finds at most warnings, 1 if it finds an error, and 2 if it cannot read a
    recording.
    """
    with contextlib.ExitStack() as outputs:
        draft = None
        if json_path:
            draft = outputs.enter_context(atomic_output(json_path, input_files(paths, parameters)))
            protect_other_data(json_path, force)
        reports = [_report(path, parameters, read_options, is_alone=len(paths) == 1) for path in paths]
        reports.sort(key=Report.rank)
        if draft:
            draft.write_text(as_json(reports), encoding="utf-8")
    worst = reports[0]
    if len(reports) > 1:
        print_fleet(reports)
    elif worst.error:
        raise InputError(worst.error)
    else:
        print_report(worst)
    return EXIT_STATUS[worst.verdict]


def _report(path: Path, parameters: Parameters, options: ReadOptions, is_alone: bool) -> Report:
    """The reader's notes are kept for the report. Those of one recording alone are also logged at once."""
    report = Report(path)

    def keep(record: logging.LogRecord) -> bool:
        text = record.getMessage().removeprefix(f"{path}: ")
        # Damage is met while the file is read. What is said after that is about the settings.
        is_damage = record.levelno >= logging.WARNING and not report.imu_samples
        if text not in (each.message for each in report.of_reader):
            report.of_reader.append(Finding("reader", "warning" if is_damage else "info", text))
        return is_alone

    try:
        with listening(keep):
            _check(report, parameters, options)
    except Exception as error:
        report.error = failure_text(path, error)
    return report


def _check(report: Report, parameters: Parameters, options: ReadOptions) -> None:
    recording = open_recording(report.path, options)
    whole, drive = load_with_every_aid(recording, chunks_with_progress)
    samples, by_tf = drive.with_aids(recording.aid_sources), whole.mounting_wxyz is not None
    report.imu_samples, report.mag_samples = len(samples.t), len(samples.mag)
    try:
        settings = recording.settings(parameters.estimator) | placement(whole.mounting_wxyz, None, ())
        findings = check_recording(
            samples, Settings.from_mapping(settings), drive, by_tf, recording.converted
        )
    except InputError as error:
        raise InputError(f"{report.path}: {error}") from None
    report.findings = [*findings, *_unused_aids(recording)]
    for name, value in remedies_of(findings).items():
        # A unit that the reader converts is overridden by its flag; the setting would be ignored.
        if name.removesuffix("_unit") in recording.converted:
            report.flags += [f"--{name.replace('_', '-')}", value]
        elif not (by_tf and name == "mounting_wxyz"):
            report.flags += ["-p", f"{name}:={value}".replace(" ", "")]


def _unused_aids(recording: Recording) -> Iterator[Finding]:
    for aid, sources in recording.unused_aids().items():
        names = AIDS[aid]
        choice = f", and choose one with {names.flag}" if len(sources) > 1 else ""
        message = (
            f"An aid is not in use: {names.words}, in {' and '.join(sources)}. "
            f"To use it, set {names.setting}:=true{choice}."
        )
        yield Finding("aid_unused", "info", message)

"""What `check` found in each recording, as text and as JSON."""

from __future__ import annotations

import dataclasses
import json
import shlex
import shutil
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

import click

from fpf_attitude.diagnosis.findings import VERDICTS, Finding

_COLOURS = {"failed": "red", "error": "red", "warning": "yellow", "info": "blue", "ok": "green"}
_MARGIN = 9


@dataclasses.dataclass
class Report:
    path: Path
    imu_samples: int = 0
    mag_samples: int = 0
    findings: list[Finding] = dataclasses.field(default_factory=list)
    of_reader: list[Finding] = dataclasses.field(default_factory=list)  # what it assumed or had to leave out
    flags: list[str] = dataclasses.field(default_factory=list)  # the arguments that apply the remedies
    error: str | None = None  # why it could not be checked

    @property
    def faults(self) -> list[Finding]:
        every = _gravest_first([*self.findings, *self.of_reader])
        return [finding for finding in every if finding.level in ("error", "warning")]

    @property
    def verdict(self) -> str:
        if self.error:
            return "failed"
        return self.faults[0].level if self.faults else "ok"

    def rank(self) -> tuple[int, int]:
        return VERDICTS.index(self.verdict), -len(self.faults)


def as_json(reports: Sequence[Report]) -> str:
    recordings = [
        {
            "path": str(report.path),
            "verdict": report.verdict,
            "findings": [
                {name: getattr(finding, name) for name in ("code", "level", "message", "remedy")}
                for finding in _gravest_first([*report.findings, *report.of_reader])
            ],
            "flags": report.flags,
            "error": report.error,
        }
        for report in reports
    ]
    return json.dumps({"format_version": 1, "recordings": recordings}, indent=2) + "\n"


def print_fleet(reports: Sequence[Report]) -> None:
    width = max(len(_name(report)) for report in reports)
    for report in reports:
        codes = ", ".join(dict.fromkeys(finding.code for finding in report.faults))
        summary = "cannot be read" if report.error else codes
        click.echo(f"{_label(report.verdict)}{_name(report):{width}}  {summary}".rstrip())
    for report in reports:
        click.echo()
        if report.error:
            click.echo(_name(report))
            _print("failed", report.error.removeprefix(f"{report.path}: "))
        else:
            print_report(dataclasses.replace(report, findings=[*report.findings, *report.of_reader]))


def print_report(report: Report) -> None:
    click.echo(f"{_name(report)}: {report.imu_samples:,} IMU and {report.mag_samples:,} magnetometer samples")
    for finding in _gravest_first(report.findings):
        _print(finding.level, finding.message)
    levels = [finding.level for finding in report.findings]
    click.echo(f"{levels.count('error')} error(s), {levels.count('warning')} warning(s).")
    if report.flags:
        click.echo(f"To mend it, add: {shlex.join(report.flags)}")


def _gravest_first(findings: Sequence[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: list(_COLOURS).index(finding.level))


def _name(report: Report) -> str:
    """A line break in it would pass for another row."""
    name = str(report.path)
    return name if name.isprintable() else repr(name)


def _label(level: str) -> str:
    return click.style(level.ljust(_MARGIN), _COLOURS[level])


def _print(level: str, message: str) -> None:
    lines = message.splitlines()
    if sys.stdout.isatty():  # in a pipe, a finding stays on one line for grep
        width = max(shutil.get_terminal_size().columns - _MARGIN, 30)
        lines = textwrap.wrap(message, width, break_on_hyphens=False)
    click.echo(_label(level) + ("\n" + " " * _MARGIN).join(lines))

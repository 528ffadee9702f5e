"""What `check` and `evaluate` share in judging many recordings."""

from __future__ import annotations

from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.writers.replacing import protect_recording

EXIT_STATUS = {"failed": 2, "error": 1, "warning": 0, "ok": 0}  # by verdict, the worst first


def protect_other_data(report: Path, force: bool) -> None:
    """A report replaces only a report. In `--json *.mcap`, the first bag is taken for its name."""
    if report.is_file():
        with report.open("rb") as file:
            is_report = file.read(1) in b"{<"
        protect_recording(report, force or is_report)


def failure_text(path: Path, error: Exception) -> str:
    """Why a recording failed. Even a fault of our own must not cost the other recordings."""
    if isinstance(error, InputError):
        return str(error)
    return f"{path}: {getattr(error, 'strerror', None) or repr(error)}"

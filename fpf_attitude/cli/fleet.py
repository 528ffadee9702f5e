"""What `check` and `evaluate` share in judging many recordings."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.writers.replacing import protect_recording
from fpf_attitude.settings.parameter_files import Parameters

EXIT_STATUS = {"failed": 2, "error": 1, "warning": 0, "ok": 0}  # by verdict


def input_files(paths: Sequence[Path], parameters: Parameters, others: Sequence[str] = ()) -> list[Path]:
    """Every file that may be read. No reader is asked, as one that fails cannot say."""
    calibration = os.path.expanduser(parameters.node.calibration_file)
    files = [*parameters.files, *map(Path, [*others, calibration])]
    for path in filter(os.path.exists, paths):
        folder = path.parent if path.name == "metadata.yaml" else path
        inside = itertools.chain.from_iterable(map(folder.glob, ("*", "*/*", "*/*/*")))
        files += [path, path.parent / "metadata.yaml"]
        files += [file for file in inside if file.suffix not in (".json", ".html")]
    return list(filter(os.path.isfile, files))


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

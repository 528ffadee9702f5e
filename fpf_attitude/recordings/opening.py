"""Choosing the reader for a path."""

from __future__ import annotations

from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.arrays import ArrayRecording
from fpf_attitude.recordings.recording import ReadOptions, Recording


def open_recording(path: Path | str, options: ReadOptions | None = None) -> Recording:
    path, options = Path(path), options or ReadOptions()
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    return ArrayRecording(path, options)

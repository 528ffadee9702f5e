"""Choosing the reader for a path."""

from __future__ import annotations

from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.bags.availability import require_rosbags
from fpf_attitude.recordings.bags.files import bag_files
from fpf_attitude.recordings.recording import ReadOptions, Recording


def open_recording(path: Path | str, options: ReadOptions | None = None) -> Recording:
    # Each reader is imported late, as it needs packages that the node and the other readers do without.
    from fpf_attitude.recordings.arrays import ArrayRecording
    from fpf_attitude.recordings.ulog import ULogRecording, ulog_file

    path, options = Path(path), options or ReadOptions()
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir() and not path.is_file():
        raise InputError(
            f"{path}: is a pipe or a device, and a recording is read more than once; save it first"
        )
    if path.name == "metadata.yaml":
        path = path.parent
    if files := bag_files(path):
        require_rosbags("reading a bag")
        from fpf_attitude.recordings.bags.recording import BagRecording

        return BagRecording(path, options, files)
    if path.suffix.lower() in (".mat", ".npz") and path.is_file():
        return ArrayRecording(path, options)
    if file := ulog_file(path):
        return ULogRecording(path, options, file)
    from fpf_attitude.recordings.tables.recording import TableRecording

    return TableRecording(path, options)

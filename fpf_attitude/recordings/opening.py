"""Choosing the reader for a path."""

from __future__ import annotations

from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.recording import ReadOptions, Recording


def open_recording(path: Path | str, options: ReadOptions | None = None) -> Recording:
    # The readers are imported here, so that using the types of this package does not need rosbags.
    from fpf_attitude.recordings.arrays import ArrayRecording, load_arrays
    from fpf_attitude.recordings.bags.bag import bag_files
    from fpf_attitude.recordings.bags.recording import BagRecording
    from fpf_attitude.recordings.tables.recording import TableRecording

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
        return BagRecording(path, options, files)
    if path.suffix.lower() in (".mat", ".npz") and path.is_file():
        return ArrayRecording(path, options, load_arrays(path))
    return TableRecording(path, options)

"""A reference attitude kept in a file of its own: a TUM trajectory, or a table with a quaternion."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.recording import ReadOptions, Recording, Reference
from fpf_attitude.recordings.tables.channels import Channel, find_channels
from fpf_attitude.recordings.tables.formats import open_tables
from fpf_attitude.recordings.tables.layout import best_quaternions
from fpf_attitude.recordings.tables.quaternions import only_reference
from fpf_attitude.recordings.tables.source import open_source
from fpf_attitude.recordings.tables.table import Table

_TUM_XYZ, _TUM_WXYZ = (1, 2, 3), (7, 4, 5, 6)  # of t x y z qx qy qz qw
_LATEST_SECONDS = 4e9


def read_reference(path: Path, recording: Recording) -> Reference:
    """Body to ENU, on the clock of `recording`, which takes the notes and counts the file as an input."""
    if not path.is_file():
        raise InputError(f"{path}: no such file; give the reference as a TUM or CSV file")
    table, *_ = open_tables(path, recording.options.encoding, recording.warn)[0].values()
    options = ReadOptions(date_order=recording.options.date_order)
    channels = best_quaternions(find_channels(table, ""))
    if not channels and _is_tum(table):
        recording.note(f"{path.name} is read as a TUM trajectory: t x y z qx qy qz qw")
        channels = [Channel(table, "", "quaternion", _TUM_WXYZ, _TUM_XYZ)]
        in_seconds = not (next(table.blocks()).numbers([0]) > _LATEST_SECONDS).any()
        options = ReadOptions(time_column="1", time_unit="s" if in_seconds else None)
    try:
        sources = [open_source(channel, options, {}) for channel in channels]
    except InputError:  # the flags are for the recording, but may settle what this file leaves open
        given = recording.options
        options = dataclasses.replace(options, time_unit=given.time_unit, sample_rate=given.sample_rate)
        sources = [open_source(channel, options, {}) for channel in channels]
    reference = only_reference(path, sources, recording.note, "keep just one of")
    if reference is None:
        raise InputError(
            f"{path}: holds no unit quaternions; give a TUM trajectory (t x y z qx qy qz qw), or a table "
            f"with the columns t, qw, qx, qy and qz\n{table.list_columns()}"
        )
    recording.files.append(path)
    return dataclasses.replace(reference, name=str(path))


def _is_tum(table: Table) -> bool:
    """Eight numbers a row, under nothing but comments."""
    titles = [line for line in table.titles.splitlines() if line.strip()]
    return all(line.startswith("#") for line in titles) and next(table.blocks()).widths[0] == 8

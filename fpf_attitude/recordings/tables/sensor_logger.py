"""Sensor Logger's exports from an iPhone, whose accelerations have the opposite sign."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Callable
from pathlib import Path

from fpf_attitude.recordings.tables.table import Table
from fpf_attitude.recordings.tables.text import Text

_NEGATED = ("Accelerometer", "AccelerometerUncalibrated", "Gravity", "TotalAcceleration")


def undo_ios_signs(table: Table) -> None:
    """Any other table is left as it is."""
    metadata, note = table.path.with_name("Metadata.csv"), table.text.note
    if table.path.stem not in _NEGATED or not metadata.is_file() or not _is_as_ios_gives_it(metadata, note):
        return
    axes = [index for index, name in enumerate(table.names) if name.text in ("x", "y", "z")]
    table.scales |= dict.fromkeys(axes, -1.0)
    if table.path.stem.endswith("Uncalibrated"):
        table.rename([f"{name.text} (g)" if n in axes else name.text for n, name in enumerate(table.names)])
    note("Metadata.csv says that an iPhone recorded this, so the sign of its accelerations is reversed")


def _is_as_ios_gives_it(metadata: Path, note: Callable[[str], None]) -> bool:
    text = Text(metadata, None, note)
    with text.open() as file:
        lines = [line.lower() for _, line in itertools.islice(text.lines(file), 2)]
    stated = next(csv.DictReader(lines), {})
    return stated.get("platform") == "ios" and stated.get("standardisation") != "true"

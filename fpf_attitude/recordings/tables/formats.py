"""Choosing how to read a text file."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from fpf_attitude.recordings.tables.echo import EchoedYaml, is_echoed_yaml, name_echoed_csv
from fpf_attitude.recordings.tables.gyroflow import apply_gyroflow_scales
from fpf_attitude.recordings.tables.table import Table
from fpf_attitude.recordings.tables.text_encoding import detect_encoding


def open_table(path: Path, encoding: str | None, note: Callable[[str], None]) -> Table:
    encoding = detect_encoding(path, encoding, note)
    if is_echoed_yaml(path, encoding):
        return EchoedYaml(path, encoding, note)
    table = Table(path, encoding, note)
    apply_gyroflow_scales(table)
    name_echoed_csv(table)
    return table

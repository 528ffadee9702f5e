"""A channel with its clock and its scale."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fpf_attitude.recordings.recording import ReadOptions
from fpf_attitude.recordings.tables.channels import Channel
from fpf_attitude.recordings.tables.clock import Clock, find_clock
from fpf_attitude.recordings.tables.series import Series
from fpf_attitude.recordings.tables.table import HEAD_LINES, Rows
from fpf_attitude.recordings.units import SENSOR_UNITS, factor_of

SI = {"gyro": "rad/s", "accel": "m/s^2"}


class Source:
    def __init__(self, channel: Channel, head: Rows, timing: Clock, units: list[str] | None) -> None:
        self.channel, self.head, self.clock, self.units = channel, head, timing, units
        sensor = "accel" if channel.quantity == "gravity" else channel.quantity
        self._scale = np.array([factor_of(sensor, unit) for unit in units]) if units else 1.0

    def values(self, rows: Rows) -> np.ndarray:
        with np.errstate(over="ignore"):
            return rows.numbers(self.channel.indexes) * self._scale

    def blocks(self) -> Iterator[Series]:
        timer = self.clock.start()
        for block in self.channel.table.blocks():
            rows = block[block.filled(self.channel.indexes)]
            yield Series(rows.lines, *timer(rows), self.values(rows))

    def shares_rows_with(self, other: Source) -> bool:
        shared = len(set(self.head.lines) & set(other.head.lines))
        return self.channel.table is other.channel.table and shared > 0.9 * len(other.head.lines)

    def typical_size(self) -> float:
        sizes = np.abs(self.values(self.head)).max(axis=1)
        return float(np.median(np.nan_to_num(sizes)))

    def describe(self) -> str:
        unit = self.units[0] if self.units else SI.get(self.channel.quantity)
        assumed = "" if self.units else " (no unit is named)"
        return f"'{self.channel.label}'" + (f" in {unit}{assumed}" if unit else "")


def first_rows(channel: Channel) -> Rows | None:
    """The first rows that hold the channel; None if its columns are empty all the way down."""
    for block in channel.table.blocks():
        if rows := block[block.filled(channel.indexes)]:
            return rows[np.arange(min(len(rows), HEAD_LINES))]
    return None


def open_source(
    channel: Channel, options: ReadOptions, time_units: dict[str, str], unit: str | None = None
) -> Source | None:
    if (head := first_rows(channel)) is None:
        return None
    timing = find_clock(head, channel.names[0], options, time_units)
    is_sensor = channel.quantity in (*SENSOR_UNITS, "gravity")
    return Source(channel, head, timing, channel.units(unit) if is_sensor else None)

"""A channel's values in time, and bringing one sensor's to the times of another."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.messages.joining import LONGEST_BRIDGE
from fpf_attitude.recordings.tables.channels import Channel


@dataclasses.dataclass(frozen=True)
class Series:
    lines: np.ndarray
    t: np.ndarray
    stamps_ns: np.ndarray
    values: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> Series:
        return Series(*(array[rows] for array in vars(self).values()))

    def __add__(self, other: Series) -> Series:
        return Series(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


def no_series(width: int = 3) -> Series:
    return Series(np.zeros(0, int), np.zeros(0), np.zeros(0, np.int64), np.zeros((0, width)))


class Follower:
    """Reads a sensor that has rows of its own, keeping pace with the gyro's."""

    def __init__(self, channel: Channel, blocks: Iterator[Series]) -> None:
        self._channel, self._blocks = channel, blocks
        self._buffer = no_series(len(channel.indexes))

    def take_until(self, t: float) -> Series:
        """The samples up to `t` that have not been taken yet."""
        self._read_past(t)
        count = np.searchsorted(steady_times(self._channel, self._buffer), t, side="right")
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken

    def values_at(self, t: np.ndarray) -> np.ndarray:
        """Interpolated linearly at rising times; NaN where no sample is near."""
        self._read_past(t.max(initial=-np.inf))
        times = steady_times(self._channel, self._buffer)
        if not len(times) or not len(t):
            return np.full((len(t), 3), np.nan)
        with np.errstate(all="ignore"):
            values = np.column_stack([np.interp(t, times, column) for column in self._buffer.values.T])
        after = np.searchsorted(times, t).clip(max=len(times) - 1)
        nearest = np.minimum(np.abs(times[after] - t), np.abs(times[(after - 1).clip(min=0)] - t))
        values[nearest > LONGEST_BRIDGE] = np.nan
        self._buffer = self._buffer[max(after[-1] - 3, 0) :]
        return values

    def _read_past(self, t: float) -> None:
        while not (self._buffer.t[-3:] > t).all() or len(self._buffer.t) < 3:
            block = next(self._blocks, None)
            if block is None:
                return
            self._buffer += block[np.isfinite(block.t)]


def steady_times(channel: Channel, series: Series) -> np.ndarray:
    """Times that never fall, to merge sensors by: a single wild stamp takes the time of its neighbour."""
    if not len(series.t):
        return series.t
    t = np.pad(np.nan_to_num(series.t, nan=-9e18).clip(-9e18, 9e18), 1, mode="edge")
    t = np.median([t[:-2], t[1:-1], t[2:]], axis=0)
    steady = np.maximum.accumulate(t)
    behind = np.flatnonzero((steady - t > 1.0) & np.isfinite(series.t))
    if len(behind) > 2:
        raise InputError(
            f"{channel.table.path}, line {series.lines[behind[0]]}: time goes back, so these rows cannot be "
            "matched with the other sensors'; sort the table, or split it there"
        )
    return steady

"""What goes into the estimator in bulk, and the status that it gives each sample."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np


class Status(enum.IntFlag):
    """What the estimator made of one IMU sample."""

    STARTED = 1  # there is an estimate
    REST = 2
    MAG_USED = 4  # the heading is being taken from the field
    MAG_DISTURBED = 8
    ACCEL_DISTURBED = 16  # lasting acceleration: gravity counts for little
    RECOVERING = 32  # the attitude may jump: it is being found, or was lost a moment ago
    REFUSED = 64  # the sample's stamp, rate or acceleration was not usable
    SPEED_USED = 128
    GNSS_USED = 256
    HEADING_USED = 512
    TRUE_NORTH = 1024  # an aid has given the heading, so it does not rest on the magnetometer


AID_WIDTH = 4


class Aid(enum.IntEnum):
    """A reading from outside the IMU. Each has up to AID_WIDTH numbers."""

    SPEED = 0  # the odometry: forward, left and up in m/s, and the yaw rate in rad/s; any may be NaN
    GNSS_VELOCITY = 1  # east, north and up, m/s; up may be NaN
    GNSS_FIX = 2  # latitude and longitude in degrees, and height in m, which may be NaN
    HEADING = 3  # the vehicle's yaw in ENU, rad


def is_reading(kind: Aid, values: np.ndarray) -> np.ndarray:
    """For each row. It needs its first number; or of the odometry, its yaw rate."""
    if values.ndim == 1:
        return ~np.isnan(values)
    has_rate = kind is Aid.SPEED and values.shape[1] == AID_WIDTH
    return ~(np.isnan(values[:, 0]) & np.isnan(values[:, -1 if has_rate else 0]))


@dataclasses.dataclass(frozen=True)
class Aids:
    """Readings of every aid, in their order of arrival."""

    kind: np.ndarray  # (k,) Aid
    t: np.ndarray  # (k,) stamps
    value: np.ndarray  # (k, AID_WIDTH); what a kind does not use is NaN
    stddev: np.ndarray  # (k, 3) in m/s, m (east, north, up) or rad; NaN where the sender gave none
    before: np.ndarray  # (k,) never decreasing: the IMU row that arrived next, or n for none

    @classmethod
    def from_columns(cls, t: np.ndarray, columns: Mapping[Aid, np.ndarray]) -> Aids:
        """From arrays with a row for each IMU stamp, which is NaN where there is no sample."""
        present = np.zeros((len(t), len(Aid)), dtype=bool)
        for kind, values in columns.items():
            present[:, kind] = is_reading(kind, values)
        rows, kinds = np.divmod(np.flatnonzero(present), len(Aid))
        value = np.full((len(rows), AID_WIDTH), np.nan)
        for kind, values in columns.items():
            values = values[:, None] if values.ndim == 1 else values
            value[kinds == kind, : values.shape[1]] = values[present[:, kind]]
        return cls(kinds, t[rows], value, np.full((len(rows), 3), np.nan), rows)


@dataclasses.dataclass(frozen=True)
class Samples:
    """A stretch of the streams, with the order in which they arrived. Times are in seconds."""

    t: np.ndarray  # (n,) stamps
    gyro: np.ndarray  # (n, 3)
    accel: np.ndarray  # (n, 3)
    mag_t: np.ndarray  # (m,) stamps
    mag: np.ndarray  # (m, 3)
    mag_before: np.ndarray  # (m,) never decreasing: the IMU row that arrived next, or n for none
    arrival: np.ndarray | None = None  # (n,) stands in for stamps that do not advance
    aids: Aids | None = None

    def with_aids(self, kinds: Collection[Aid]) -> Samples:
        """Without those of any other kind."""
        if not (self.aids and kinds):
            return dataclasses.replace(self, aids=None)
        kept = np.isin(self.aids.kind, list(kinds))
        return dataclasses.replace(self, aids=Aids(*(column[kept] for column in vars(self.aids).values())))


def stamp_seconds(nanoseconds: int | np.ndarray) -> Any:
    """Stamps as the estimator takes them. The node and replay share this, so that they round alike."""
    return nanoseconds // 1_000_000_000 + nanoseconds % 1_000_000_000 * 1e-9

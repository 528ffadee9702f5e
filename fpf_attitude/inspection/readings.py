"""A recording's usable readings, in SI units, on a clock that only runs forwards."""

from __future__ import annotations

import dataclasses

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.settings.estimator import ACCEL_UNITS, GYRO_UNITS, Settings, axes_matrix
from fpf_attitude.stream.samples import Aids, Samples

_LONGEST_STEP = 0.5  # s; beyond it, nothing is known of the motion in between
_LARGEST_VALUE = 1e9


@dataclasses.dataclass(frozen=True)
class Readings:
    t: np.ndarray  # (n,) s from the first sample, with gaps and jumps closed up
    stretch: np.ndarray  # (n,) counts up at each of those
    gyro: np.ndarray  # (n, 3) rad/s
    accel: np.ndarray  # (n, 3) m/s², in the gyro's axes
    mag_t: np.ndarray  # (m,) on the same clock
    mag: np.ndarray  # (m, 3) as recorded: in its own axes and unit, uncalibrated
    aids: Aids  # on that clock too

    def field_at(self, times: np.ndarray) -> np.ndarray:
        """The interpolated field; NaN where no reading is near."""
        field = np.full((*times.shape, 3), np.nan)
        if len(self.mag_t) > 1:
            after = np.clip(np.searchsorted(self.mag_t, times), 1, len(self.mag_t) - 1)
            span = np.maximum(self.mag_t[after], times) - np.minimum(self.mag_t[after - 1], times)
            near = span < _LONGEST_STEP
            field[near] = np.column_stack([np.interp(times[near], self.mag_t, axis) for axis in self.mag.T])
        return field

    def unbroken(self, windows: np.ndarray) -> np.ndarray:
        """Those rows of times that lie inside the recording, with no gap or jump."""
        first, last = np.interp(windows[:, [0, -1]], self.t, self.stretch, np.nan, np.nan).T
        return windows[first == last]

    def integral(self, vectors: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Of one vector for each sample, from the start to each time."""
        steps = np.diff(self.t, prepend=0.0)
        return np.stack([np.interp(times, self.t, np.cumsum(axis * steps)) for axis in vectors.T], axis=-1)

    def turning(self) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the angle travelled by each. They are far enough apart for vibration to cancel."""
        times = np.append(np.arange(0.0, self.t[-1], 0.1), self.t[-1])
        turns = np.diff(self.integral(self.gyro, times), axis=0, prepend=0.0)
        return times, np.cumsum(np.linalg.norm(turns, axis=1))

    def times_spread_over_turning(self, count: int) -> np.ndarray:
        """Times at even steps of rotation, so that a long pause counts no more than a short one."""
        times, travel = self.turning()
        return np.interp(np.linspace(0, travel[-1], count), travel, times)


class Blocks:
    """The readings cut into spans of about equal length."""

    def __init__(self, readings: Readings, seconds: float) -> None:
        changes = np.diff(readings.t // seconds, prepend=-1) + np.diff(readings.stretch, prepend=0)
        self.starts = np.flatnonzero(changes)
        self.sizes = np.diff(self.starts, append=len(readings.t))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (np.add.reduceat(values, self.starts).T / self.sizes).T

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each block's RMS distance from its mean."""
        deviations = values - np.repeat(self.mean(values), self.sizes, axis=0)
        return np.sqrt(self.mean(np.sum(deviations**2, axis=1)))


def spans(flags: np.ndarray) -> np.ndarray:
    """The start and end index of each run of True, (k, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def usable_readings(samples: Samples, settings: Settings) -> Readings:
    kept = _are_numbers(samples.gyro) & _are_numbers(samples.accel)
    if np.count_nonzero(kept) < 2:
        raise InputError("fewer than two samples have a usable rate and acceleration; check the driver")
    steps = np.diff(_clock(samples, settings)[kept])
    unbroken = (steps >= 0) & (steps <= _LONGEST_STEP)
    t = np.cumsum(np.append(0.0, np.where(unbroken, steps, 0.0)))

    def placed(stamps: np.ndarray, before: np.ndarray) -> np.ndarray:
        """By its stamp, or by when it arrived if that stamp is on another clock."""
        row = np.minimum(np.searchsorted(np.flatnonzero(kept), before), len(t) - 1)
        with np.errstate(invalid="ignore", over="ignore"):
            offset = stamps - samples.t[kept][row]
        return t[row] + np.where(np.abs(offset) < _LONGEST_STEP, offset, 0.0)

    has_field = _are_numbers(samples.mag) & samples.mag.any(axis=1) & settings.use_mag
    mag_t = placed(samples.mag_t[has_field], samples.mag_before[has_field])
    aids = samples.aids or Aids.from_columns(np.empty(0), {})
    order = np.argsort(mag_t, kind="stable")
    return Readings(
        t,
        np.cumsum(np.append(0, ~unbroken)),
        samples.gyro[kept] @ axes_matrix(settings.gyro_axes).T * GYRO_UNITS[settings.gyro_unit],
        samples.accel[kept] @ axes_matrix(settings.accel_axes).T * ACCEL_UNITS[settings.accel_unit],
        mag_t[order],
        samples.mag[has_field][order],
        dataclasses.replace(aids, t=placed(aids.t, aids.before)),
    )


def _are_numbers(vectors: np.ndarray) -> np.ndarray:
    return (np.abs(vectors) < _LARGEST_VALUE).all(axis=1)


def _clock(samples: Samples, settings: Settings) -> np.ndarray:
    if settings.constant_dt:
        return np.arange(len(samples.t)) * settings.constant_dt
    stamps = np.nan_to_num(samples.t, posinf=0.0, neginf=0.0)
    is_frozen = np.mean(np.diff(stamps) == 0) > 0.95
    return samples.arrival if is_frozen and samples.arrival is not None else stamps

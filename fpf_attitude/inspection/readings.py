"""A recording's usable readings, in SI units, on a clock that only runs forwards."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.ndimage import binary_dilation

from fpf_attitude.errors import InputError
from fpf_attitude.settings.estimator import ACCEL_UNITS, GYRO_UNITS, Settings, axes_matrix
from fpf_attitude.stream.samples import Aids, Samples

_LONGEST_STEP = 0.5  # s; beyond it, nothing is known of the motion in between
_LARGEST_VALUE = 1e9
_TURNING_STEP = 0.1  # s
_MOVING = 0.1  # rad/s: more than a usual bias
_TUMBLE = 4.0  # rad/s, and as many times the rate that the rest of the motion reaches
_TUMBLE_MARGIN = 5  # steps of `turning` on either side, in which the impacts lie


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

    def even_windows(self, count: int, step: float, steps: int) -> np.ndarray:
        """Rows of times `step` apart: the unbroken ones of `count`, spread evenly over the recording."""
        starts = np.linspace(0.0, self.t[-1] - step * (steps + 1), count)
        return self.unbroken(starts[:, None] + step * np.arange(steps + 1))

    def integral(self, vectors: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Of one vector for each sample, from the start to each time."""
        steps = np.diff(self.t, prepend=0.0)
        return np.stack([np.interp(times, self.t, np.cumsum(axis * steps)) for axis in vectors.T], axis=-1)

    def turning(self) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the angle travelled by each. They are far enough apart for vibration to cancel."""
        times = np.append(np.arange(0.0, self.t[-1], _TURNING_STEP), self.t[-1])
        turns = np.diff(self.integral(self.gyro, times), axis=0, prepend=0.0)
        return times, np.cumsum(np.linalg.norm(turns, axis=1))

    def times_spread_over_turning(self, count: int) -> np.ndarray:
        """Times at even steps of rotation, so that a long pause counts no more than a short one."""
        times, travel = self.turning()
        return np.interp(np.linspace(0, travel[-1], count), travel, times)

    def without_tumbles(self) -> Readings:
        """With gaps for a crash or a fall. It turns so far that it would outweigh all the sound motion."""
        times, travel = self.turning()
        rates = np.diff(travel) / _TURNING_STEP
        if not (rates > _TUMBLE).any():
            return self
        usual = np.quantile(rates[rates > _MOVING], 0.9)
        tumbles = binary_dilation(rates > _TUMBLE * max(usual, 1.0), iterations=_TUMBLE_MARGIN)
        left_out = tumbles[np.searchsorted(times[1:-1], self.t)]
        gyro = np.where(left_out[:, None], 0.0, self.gyro)
        return dataclasses.replace(self, gyro=gyro, stretch=self.stretch + np.cumsum(left_out))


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
        deviations = (axis - np.repeat(self.mean(axis), self.sizes) for axis in values.T)
        return np.sqrt(sum(self.mean(each**2) for each in deviations))


def spans(flags: np.ndarray) -> np.ndarray:
    """The start and end index of each run of True, (k, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def usable_readings(samples: Samples, settings: Settings) -> Readings:
    is_sample, accel = _paired(samples)
    kept = is_sample & _are_numbers(samples.gyro) & _are_numbers(accel)
    if np.count_nonzero(kept) < 2:
        raise InputError("fewer than two samples have a usable rate and acceleration; check the driver")
    steps = np.diff(_clock(samples, settings, is_sample)[kept])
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
    mag = _rows(samples.mag, has_field)
    if (np.diff(mag_t) < 0).any():
        order = np.argsort(mag_t, kind="stable")
        mag_t, mag = mag_t[order], mag[order]
    return Readings(
        t,
        np.cumsum(np.append(0, ~unbroken)),
        _converted(
            _rows(samples.gyro, kept), axes_matrix(settings.gyro_axes) * GYRO_UNITS[settings.gyro_unit]
        ),
        _converted(_rows(accel, kept), axes_matrix(settings.accel_axes) * ACCEL_UNITS[settings.accel_unit]),
        mag_t,
        mag,
        dataclasses.replace(aids, t=placed(aids.t, aids.before)),
    )


def _rows(vectors: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Like `_converted`, it copies nothing needlessly: an hour of one sensor is tens of megabytes."""
    return vectors if kept.all() else vectors[kept]


def _converted(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return vectors if np.array_equal(matrix, np.eye(3)) else vectors @ matrix.T


def _are_numbers(vectors: np.ndarray) -> np.ndarray:
    return (np.abs(vectors) < _LARGEST_VALUE).all(axis=1)


def _paired(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are samples, and their accelerations. If the sensors take turns, only the gyro's are."""
    has_rate, has_accel = (_are_numbers(each) & each.any(axis=1) for each in (samples.gyro, samples.accel))
    alone = min(np.sum(has_rate & ~has_accel), np.sum(has_accel & ~has_rate))
    if alone <= np.sum(has_rate & has_accel):
        return np.ones(len(samples.t), bool), samples.accel
    latest = np.maximum.accumulate(np.where(has_accel, np.arange(len(has_accel)), np.argmax(has_accel)))
    return has_rate | ~has_accel, samples.accel[latest]


def _clock(samples: Samples, settings: Settings, is_sample: np.ndarray) -> np.ndarray:
    if settings.constant_dt:
        return (np.cumsum(is_sample) - 1) * settings.constant_dt
    stamps = np.nan_to_num(samples.t, posinf=0.0, neginf=0.0)
    is_frozen = np.mean(np.diff(stamps) == 0) > 0.95
    return samples.arrival if is_frozen and samples.arrival is not None else stamps

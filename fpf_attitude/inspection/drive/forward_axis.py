"""The direction in which a vehicle travels, in its IMU's axes.

Over a window of a few seconds, with C the gyro's integral, the IMU and an aid's velocity u must agree:

    ∫ C f dt = C (M u + ω × r) + ∫ C dt a + a polynomial in t

M turns and scales u into the IMU's axes, r is the lever arm and a the accelerometer's bias. The polynomial
takes the first velocity, gravity, and what the gyro's bias does to that. The axes are near level already, so
M is linear in the forward axis, and robust least squares over all the windows finds it.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fpf_attitude.inspection.agreement import integrate_turns
from fpf_attitude.inspection.drive.speeds import Speeds
from fpf_attitude.inspection.readings import Readings

MOVING = 0.05  # m/s
_STEP = 0.1  # s
_OVERLAP = 3  # windows over each moment
_FEWEST_WINDOWS, _MOST_WINDOWS = 5, 200
_DELAYS = np.arange(-0.4, 0.85, _STEP)  # s by which the aid may be late
_FLOOR = 0.01  # m/s: a smaller residual means nothing
_CORRELATION_TIME = 1.0  # s of residuals that count as one
# Of the forward axis, the scale of an upward velocity, r in m, and a in m/s².
_PRIOR_STDDEV = np.repeat([1e3, 1.0, 1.0, 0.2], [3, 1, 3, 3])


@dataclasses.dataclass(frozen=True)
class ForwardAxis:
    azimuth: float  # rad, from the x of the readings
    elevation: float
    azimuth_stddev: float
    elevation_stddev: float
    scale: float  # the true speed over the aid's
    explained: float  # share of the IMU's velocity that the aid explains
    windows: np.ndarray  # (w, steps) the times that it rests on


def fit_forward_axis(readings: Readings, speeds: Speeds, seconds: float) -> ForwardAxis | None:
    """`readings` have z up and no bias in the gyro. None if too few such windows have any travel."""
    edges = _windows(readings, speeds, seconds)
    if len(edges) < _FEWEST_WINDOWS:
        return None
    times = edges[:, 1:]
    turns, gained = (
        np.diff(readings.integral(each, edges), axis=1) for each in (readings.gyro, readings.accel)
    )
    attitude = integrate_turns(turns)
    felt = np.cumsum(attitude @ (gained - 0.5 * np.cross(turns, gained))[..., None], axis=1)
    around = (readings.integral(readings.gyro, times + side * _STEP) for side in (0.5, -0.5))
    per_lever = np.cross(np.subtract(*around)[..., None, :] / _STEP, np.eye(3)).swapaxes(2, 3)
    others = _detrended(np.concatenate([attitude @ per_lever, np.cumsum(attitude, axis=1) * _STEP, felt], 3))

    def fit(delay: float) -> _Fit:
        columns = _detrended(attitude @ _per_axis(speeds.at(times + delay)))
        return _Fit(np.concatenate([columns, others], axis=2), seconds)

    return min(map(fit, _DELAYS), key=lambda each: each.cost).axis(edges)


def _windows(readings: Readings, speeds: Speeds, seconds: float) -> np.ndarray:
    """Those in which the velocity changes most, in the order of time."""
    starts = np.arange(0.0, readings.t[-1] - seconds, seconds / _OVERLAP)
    edges = readings.unbroken(starts[:, None] + _STEP * np.arange(round(seconds / _STEP) + 1))
    edges = edges[speeds.covers(edges).all(axis=1)]
    velocity, turn = speeds.at(edges), readings.integral(readings.gyro[:, 2:], edges)[..., 0]
    fastest = np.linalg.norm(velocity, axis=2).max(axis=1, initial=0.0)
    change = np.linalg.norm(velocity.std(axis=1), axis=1) + fastest * turn.std(axis=1)
    chosen = np.sort(np.argsort(-change * (fastest > MOVING))[:_MOST_WINDOWS])
    return edges[chosen[fastest[chosen] > MOVING]]


def _per_axis(velocity: np.ndarray) -> np.ndarray:
    """M u for a unit of each part of the forward axis, and of the upward scale: (..., 3, 4)."""
    forward, left, up = np.moveaxis(velocity, -1, 0)
    zero = np.zeros_like(up)
    rows = [[forward, -left, zero, zero], [left, forward, zero, zero], [zero, zero, forward, up]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def _detrended(columns: np.ndarray) -> np.ndarray:
    """From (window, step, axis, column) to (window, row, column), less each one's parabola in time."""
    windows, steps, _, width = columns.shape
    basis, flat = (
        np.linalg.qr(np.vander(np.linspace(-1, 1, steps), 3))[0],
        columns.reshape(windows, steps, -1),
    )
    return (flat - basis @ (basis.T @ flat)).reshape(windows, -1, width)


class _Fit:
    """The last column is fitted by the others. A window counts for less the more of it is left."""

    def __init__(self, columns: np.ndarray, seconds: float) -> None:
        moments = columns.swapaxes(1, 2) @ columns
        self._normal, self._products, squares = moments[:, :-1, :-1], moments[:, :-1, -1], moments[:, -1, -1]
        self._left, floor = squares, columns.shape[1] * _FLOOR**2
        for _ in range(5):
            self._weights = 2.0 * seconds / _CORRELATION_TIME / (self._left + np.median(self._left) + floor)
            self._information = np.tensordot(self._weights, self._normal, 1) + np.diag(_PRIOR_STDDEV**-2.0)
            self._values = np.linalg.solve(self._information, self._weights @ self._products)
            self._left = np.abs(squares - (2.0 * self._products - self._normal @ self._values) @ self._values)
        self.cost = float(np.log(self._left + floor).sum())

    def axis(self, windows: np.ndarray) -> ForwardAxis:
        x, y, z = forward = self._values[:3]
        scale = math.hypot(x, y) + 1e-12
        across = np.array([[-y / scale, x / scale, 0.0], [0.0, 0.0, 1.0]]) / scale
        covariances = (np.linalg.inv(self._information), self._jackknife())
        stddev = np.sqrt(np.max([np.diag(across @ each[:3, :3] @ across.T) for each in covariances], axis=0))
        signal = self._weights @ (self._normal[:, :3, :3] @ forward @ forward)
        explained = signal / (signal + self._weights @ self._left + 1e-12)
        return ForwardAxis(
            math.atan2(y, x), math.atan2(z, scale), stddev[0], stddev[1], scale, explained, windows
        )

    def _jackknife(self) -> np.ndarray:
        """The covariance by leaving out each moment's windows, which needs no model of the errors."""
        scores = self._weights[:, None] * (self._products - self._normal @ self._values)
        normal, changes = self._weights[:, None, None] * self._normal, []
        for first in range(len(scores)):
            out = slice(first, first + _OVERLAP)
            changes.append(
                np.linalg.solve(self._information - normal[out].sum(axis=0), scores[out].sum(axis=0))
            )
        return np.transpose(changes) @ changes / _OVERLAP

"""How well gravity and the field turn as the gyro says, for every order and sign of their axes.

Turned by the integrated gyro, a vector that is fixed in the world stays put. What is left of its
movement over short windows is the residual. That cannot tell v from −v, so 24 rotations cover all 48 cases.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.inspection.readings import Readings
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

# Ratios of residuals. Where the axes were right, no others were seen to fit more than 1.35 times better.
CLEARLY_BETTER = 1.7
AS_GOOD = 1.3

_STEP = 0.01  # s
_STEPS = 500  # in a window: long enough for a hand's accelerations to cancel, short enough for the gyro
_WINDOWS = 80
_FEWEST_WINDOWS = 10
_FIELD_STRIDE = 25
_FLOOR = 0.005  # of the vector's length: a smaller residual means nothing


@functools.cache
def axis_rotations() -> np.ndarray:
    """The 24 right-handed orders and signs of three axes, the identity first."""
    orders, signs = itertools.permutations(np.eye(3)), list(itertools.product((1, -1), repeat=3))
    matrices = np.array([np.multiply(order, sign) for order in orders for sign in signs])
    return matrices[np.linalg.det(matrices) > 0]


def integrate_turns(turns: np.ndarray) -> np.ndarray:
    """From rotation vectors (window, step, 3), the attitude after each step of each window."""
    steps = Rotation.from_rotvec(turns.reshape(-1, 3)).as_matrix().reshape(*turns.shape, 3)
    attitude = steps.transpose(1, 2, 3, 0).copy()  # NumPy is quickest along the last axis
    for step in range(1, len(attitude)):
        attitude[step] = np.einsum("ijw,jkw->ikw", attitude[step - 1], attitude[step])
    return attitude.transpose(3, 0, 1, 2).copy()


def overlapping_bells(steps: int) -> np.ndarray:
    """Weights (3, steps) of three smooth means, in which back-and-forth acceleration cancels."""
    bell = np.hanning(steps // 2)
    return np.array([np.pad(bell, (k * steps // 4, (2 - k) * steps // 4)) for k in range(3)]) / bell.sum()


def weighted_mean(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of (window, step, ...) over the steps, for each row of weights."""
    flat = weights @ values.reshape(*values.shape[:2], -1)
    return flat.reshape(*flat.shape[:2], *values.shape[2:])


def mean_integral(weights: np.ndarray, values: np.ndarray, step: float) -> np.ndarray:
    """The `weighted_mean` of the running integral. Summing the weights instead costs far less."""
    return weighted_mean(np.cumsum(weights[:, ::-1], axis=1)[:, ::-1] * step, values)


class Windows:
    """Short stretches of a recording, taken where the sensor turns. Arrays are (window, step, ...)."""

    def __init__(self, readings: Readings) -> None:
        readings = readings.without_tumbles()
        times = readings.times_spread_over_turning(_WINDOWS)[:, None] + _STEP * np.arange(_STEPS + 1)
        times = readings.unbroken(times - _STEP * _STEPS / 2)
        self._turns = np.diff(readings.integral(readings.gyro, times), axis=1)
        self._gravity = np.diff(readings.integral(readings.accel, times), axis=1) / (_STEP * STANDARD_GRAVITY)
        self._field = readings.field_at(times[:, 1::_FIELD_STRIDE])

    def residuals(self, gyro_scale: float) -> dict[str, np.ndarray]:
        """For "accel" and "mag", if there is enough of each: the residual under each of `axis_rotations`."""
        if len(self._turns) < _FEWEST_WINDOWS:
            return {}
        attitude = integrate_turns(gyro_scale * self._turns)
        residuals = {"accel": self._gravity_residuals(attitude)}
        known = np.isfinite(self._field).all(axis=(1, 2))
        if np.count_nonzero(known) >= _FEWEST_WINDOWS:
            field = self._field[known] / np.median(np.linalg.norm(self._field[known], axis=2))
            drift = mean_integral(np.eye(_STEPS)[::_FIELD_STRIDE], attitude, _STEP)
            residuals["mag"] = _field_residuals(field, attitude[known, ::_FIELD_STRIDE], drift[known])
        return residuals

    def _gravity_residuals(self, attitude: np.ndarray) -> np.ndarray:
        weights = overlapping_bells(_STEPS)
        weighted = (weights[:, None] * self._gravity.swapaxes(1, 2)[:, None]).reshape(-1, 9, _STEPS)
        products = weighted_mean(weighted, attitude).reshape(-1, len(weights), 3, 3, 3)
        fixed = np.einsum("rjl,wklij->rwik", axis_rotations(), products, optimize=True)
        # Wrong axes can also average a vector away, which leaves it steady but short.
        shortfall = np.maximum(1 - np.linalg.norm(fixed, axis=2).mean(axis=2), 0)
        return np.hypot(_movement(fixed, mean_integral(weights, attitude, _STEP), []), shortfall).mean(axis=1)


def _field_residuals(field: np.ndarray, attitude: np.ndarray, drift: np.ndarray) -> np.ndarray:
    fixed = np.tensordot(axis_rotations(), np.einsum("wkij,wkl->jlwik", attitude, field))
    # The attitude's columns are what a hard-iron offset would add.
    return _movement(fixed, drift, [attitude]).mean(axis=1)


def _movement(vectors: np.ndarray, drift: np.ndarray, unknowns: list[np.ndarray]) -> np.ndarray:
    """Each window's RMS movement, less what one gyro bias and the other unknowns explain.

    `vectors` is (rotation, window, axis, step), and the others are (window, step, axis, unknown).
    `drift` is the attitude's integral: times a gyro bias, it gives the attitude's error.
    """
    means = vectors.mean(axis=3, keepdims=True)
    drift, *unknowns = (
        np.ascontiguousarray((x - x.mean(axis=1, keepdims=True)).transpose(3, 0, 2, 1))
        for x in (drift, *unknowns)
    )
    from_bias = np.cross(np.eye(3), means.swapaxes(2, 3))[:, None] @ drift
    others = (np.broadcast_to(each, from_bias.shape) for each in unknowns)
    columns = np.concatenate([(vectors - means)[:, None], from_bias, *others], axis=1)
    columns = columns.reshape(*columns.shape[:2], -1)
    # By the normal equations, as a tall SVD costs far more.
    moments = columns[:, 1:] @ columns.swapaxes(1, 2)
    solution = np.linalg.pinv(moments[..., 1:], 1e-12) @ moments[..., :1]
    left = columns[:, :1] - solution.swapaxes(1, 2) @ columns[:, 1:]
    return np.sqrt(3 * np.mean(left.reshape(*vectors.shape[:2], -1) ** 2, axis=2) + _FLOOR**2)

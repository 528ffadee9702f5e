"""How well gravity and the field turn as the gyro says, for every order and sign of their axes.

Turned by the integrated gyro, a vector that is fixed in the world stays put. What is left of its
movement over short windows is the residual. That cannot tell v from −v, so 24 rotations cover all 48 cases.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.inspection.readings import Readings
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

_STEP = 0.01  # s
_STEPS = 500  # in a window: long enough for a hand's accelerations to cancel, short enough for the gyro
_WINDOWS = 80
_FEWEST_WINDOWS = 10
_FIELD_STRIDE = 25
_FLOOR = 0.005  # of the vector's length: a smaller residual means nothing


def axis_rotations() -> np.ndarray:
    """The 24 right-handed orders and signs of three axes, the identity first."""
    orders, signs = itertools.permutations(np.eye(3)), list(itertools.product((1, -1), repeat=3))
    matrices = np.array([np.multiply(order, sign) for order in orders for sign in signs])
    return matrices[np.linalg.det(matrices) > 0]


def integrate_turns(turns: np.ndarray) -> np.ndarray:
    """From rotation vectors (window, step, 3), the attitude after each step of each window."""
    attitude = Rotation.from_rotvec(turns.reshape(-1, 3)).as_matrix().reshape(*turns.shape, 3)
    for step in range(1, turns.shape[1]):
        attitude[:, step] = attitude[:, step - 1] @ attitude[:, step]
    return attitude


def overlapping_bells(steps: int) -> np.ndarray:
    """Weights (3, steps) of three smooth means, in which back-and-forth acceleration cancels."""
    bell = np.hanning(steps // 2)
    return np.array([np.pad(bell, (k * steps // 4, (2 - k) * steps // 4)) for k in range(3)]) / bell.sum()


class Windows:
    """Short stretches of a recording, taken where the sensor turns. Arrays are (window, step, ...)."""

    def __init__(self, readings: Readings) -> None:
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
        drift = np.cumsum(attitude, axis=1) * _STEP  # times a gyro bias, gives the attitude's error
        residuals = {"accel": self._gravity_residuals(attitude, drift)}
        known = np.isfinite(self._field).all(axis=(1, 2))
        if np.count_nonzero(known) >= _FEWEST_WINDOWS:
            field = self._field[known] / np.median(np.linalg.norm(self._field[known], axis=2))
            residuals["mag"] = _field_residuals(
                field, *(part[known, ::_FIELD_STRIDE] for part in (attitude, drift))
            )
        return residuals

    def _gravity_residuals(self, attitude: np.ndarray, drift: np.ndarray) -> np.ndarray:
        weights = overlapping_bells(_STEPS)
        products = np.einsum("ks,wsij,wsl->wkijl", weights, attitude, self._gravity, optimize=True)
        drift = np.einsum("ks,wsij->wkij", weights, drift)
        residuals = []
        for rotation in axis_rotations():
            fixed = np.einsum("wkijl,jl->wki", products, rotation)
            # Wrong axes can also average a vector away, which leaves it steady but short.
            shortfall = np.maximum(1 - np.linalg.norm(fixed, axis=2).mean(axis=1), 0)
            residuals.append(np.mean(np.hypot(_movement(fixed, drift, []), shortfall)))
        return np.array(residuals)


def _field_residuals(field: np.ndarray, attitude: np.ndarray, drift: np.ndarray) -> np.ndarray:
    fixed = (np.einsum("wkij,wkj->wki", attitude, field @ rotation.T) for rotation in axis_rotations())
    # The attitude's columns are what a hard-iron offset would add.
    return np.array([np.mean(_movement(vectors, drift, [attitude])) for vectors in fixed])


def _movement(vectors: np.ndarray, drift: np.ndarray, unknowns: list[np.ndarray]) -> np.ndarray:
    """Each window's RMS movement, less what one gyro bias and the other unknowns explain."""
    from_bias = np.cross(vectors.mean(axis=1)[:, None, :, None], drift, axis=2)
    columns = np.concatenate([vectors[..., None], from_bias, *unknowns], axis=3)
    columns = (columns - columns.mean(axis=1, keepdims=True)).reshape(-1, columns.shape[3])
    movement, design = columns[:, 0], columns[:, 1:]
    # By the normal equations: this runs a thousand times, and a tall SVD costs far more.
    moments = design.T @ columns
    left = movement - design @ np.linalg.lstsq(moments[:, 1:], moments[:, 0], rcond=1e-12)[0]
    return np.sqrt(3 * np.mean(left.reshape(len(vectors), -1) ** 2, axis=1) + _FLOOR**2)

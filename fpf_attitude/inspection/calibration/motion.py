"""One fit of all three sensors to a recording's motion.

Over a few seconds, with R the integral of the corrected rate G (ω − β),

    R S (m(t + δ) − b)   is constant: the field, and
    R s (a − α)          averages to a constant of length g: gravity.

Gauss-Newton steps solve these for all the unknowns. Priors hold those that the motion does not show.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fpf_attitude.inspection.agreement import integrate_turns, mean_integral, overlapping_bells, weighted_mean
from fpf_attitude.inspection.readings import Readings
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

_STEP = 0.01  # s
_STEPS = 400  # in a window
_BIN = 20  # steps over which the field is averaged
_LAG = 5  # bins between the fields that are compared: short, as the field changes from place to place
_MOST_WINDOWS = 120
_FEWEST_WINDOWS = 6
_ITERATIONS = 20
_LONGEST_DELAY = 0.4  # s
_ABSURD = 15.0  # standard deviations of the prior
_OUTLIER = 1.0  # in robust standard deviations; beyond it, a residual counts for less and less
_OVERLAP = 6.0  # how many times neighbouring residuals repeat each other's errors

GYRO_BIAS, GYRO_MATRIX, ACCEL_BIAS, ACCEL_SCALE = slice(0, 3), slice(3, 12), slice(12, 15), slice(15, 18)
OFFSET, SOFT_IRON, DELAY = slice(18, 21), slice(21, 29), slice(29, 30)
_GYRO, _COUNT = slice(0, 12), 30

_AXES = np.eye(3)
_PAIRS = [np.outer(_AXES[i], _AXES[j]) for i, j in ((0, 1), (0, 2), (1, 2))]
# Stretches and shears at constant volume, and then turns of the magnetometer against the others.
_DISTORTIONS = np.array(
    [
        np.diag([1.0, -1.0, 0.0]),
        np.diag([1.0, 1.0, -2.0]) / math.sqrt(3),
        *(pair + pair.T for pair in _PAIRS),
        *(pair - pair.T for pair in _PAIRS),
    ]
)


@dataclasses.dataclass(frozen=True)
class MotionFit:
    """In the frame's axes. The matrices and the scale are kept as differences from the identity."""

    values: np.ndarray
    covariance: np.ndarray
    ups: np.ndarray  # (k, 3) directions in which the accelerometer has seen gravity
    tilting: float  # rad, RMS within a window
    strength: float  # of the field, in its own unit; NaN if there is none
    field_residual: float  # how far the field typically moves in the world's axes, as a share of that
    gravity_residual: float  # m/s², likewise, when nothing shakes the sensor

    @property
    def stddev(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def soft_iron(self) -> np.ndarray:
        matrix = _soft_iron(self.values)
        return matrix / np.cbrt(np.linalg.det(matrix))


@dataclasses.dataclass(frozen=True)
class _Equations:
    """Residuals (k, d) that should be 0, and their derivatives (k, d, unknown)."""

    residuals: np.ndarray
    jacobian: np.ndarray
    least_error: float

    def typical_error(self) -> float:
        return max(1.4826 * float(np.median(np.abs(self.residuals))), self.least_error)

    def normal(self) -> tuple[np.ndarray, np.ndarray]:
        """The information and the gradient, under Cauchy's loss, so that a passing magnet drops out."""
        error = self.typical_error()
        squared = np.mean((self.residuals / (_OUTLIER * error)) ** 2, axis=1)
        weights = 1 / (error * np.sqrt(_OVERLAP * (1 + squared)))
        design = (self.jacobian * weights[:, None, None]).reshape(-1, _COUNT)
        return design.T @ design, design.T @ (self.residuals * weights[:, None]).ravel()


def fit_motion(readings: Readings, mag_axes: np.ndarray, resting_bias: np.ndarray | None) -> MotionFit | None:
    """None if there are too few unbroken seconds, or if the readings obey no such equations."""
    times = _window_times(readings)
    if len(times) < _FEWEST_WINDOWS:
        return None
    rates, forces = (
        np.diff(readings.integral(x, times), axis=1) / _STEP for x in (readings.gyro, readings.accel)
    )
    middles = times[:, 1:] - _STEP / 2
    fresh = np.diff(readings.mag, axis=0, prepend=np.nan).any(axis=1)  # drivers repeat the last value
    readings = dataclasses.replace(
        readings, mag_t=readings.mag_t[fresh], mag=readings.mag[fresh] @ mag_axes.T
    )
    # The delay moves the times, so a window needs some field to spare at both ends.
    reach = middles[:, :1] + np.linspace(-_LONGEST_DELAY, _STEP * _STEPS + _LONGEST_DELAY, _STEPS)
    has_field = np.isfinite(readings.field_at(reach)).all(axis=(1, 2)).sum() >= _FEWEST_WINDOWS - 2
    unit = float(np.median(np.linalg.norm(readings.mag, axis=1))) if has_field else 1.0

    expected, spread = _prior(resting_bias, unit)
    values, strength, residual = expected.copy(), math.nan, math.nan
    iteration = 0
    while True:
        path = _Path(rates, values)
        equations = _gravity_equations(path, forces, values)
        if has_field:
            field = readings.field_at(middles + values[DELAY])
            strength = float(np.nanmedian(np.linalg.norm(field - values[OFFSET], axis=2)))
            equations.append(_field_equations(path, field, values, strength))
            residual = equations[-1].typical_error() / strength
        # Until the offset and the bias are roughly known, the finer unknowns would only soak up their errors.
        scale = spread.copy()
        if iteration < 2:
            scale[GYRO_MATRIX] = scale[SOFT_IRON] = scale[DELAY] = 1e-9
        informations, gradients = zip(*(each.normal() for each in equations), strict=True)
        covariance = np.linalg.inv(sum(informations) * np.outer(scale, scale) + np.eye(_COUNT))
        step = -covariance @ (sum(gradients) * scale + (values - expected) / scale)
        values = values + step * scale
        values[DELAY] = np.clip(values[DELAY], -_LONGEST_DELAY, _LONGEST_DELAY)
        if not np.all(np.abs(values - expected) < _ABSURD * spread):
            return None
        iteration += 1
        converged = iteration > 3 and np.all(np.abs(step) < 0.3 * np.sqrt(np.diag(covariance)))
        if converged or iteration == _ITERATIONS:
            break
    ups = forces.reshape(-1, 100, 3).mean(axis=1) / STANDARD_GRAVITY
    up = forces.mean(axis=1, keepdims=True) / STANDARD_GRAVITY
    tilting = math.sqrt(np.mean(np.sum(path.to_world(up).var(axis=1), axis=1)))
    return MotionFit(
        values,
        covariance * np.outer(scale, scale),
        ups,
        tilting,
        strength,
        residual,
        equations[0].typical_error(),
    )


def _window_times(readings: Readings) -> np.ndarray:
    """Windows that overlap by half. Of a long recording, some are spread over time and some over turning."""
    hop = _STEP * _STEPS / 2
    count = int(readings.t[-1] / hop) - 1
    chosen = np.arange(count)
    if count > _MOST_WINDOWS:
        turning = readings.times_spread_over_turning(_MOST_WINDOWS * 2 // 3) / hop - 1
        chosen = np.union1d(np.linspace(0, count - 1, _MOST_WINDOWS // 3).round(), turning.round())
    return readings.unbroken(hop * chosen[:, None] + _STEP * np.arange(_STEPS + 1))


def _prior(resting_bias: np.ndarray | None, field_unit: float) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns' means and standard deviations, wide enough for any consumer sensor."""
    expected, spread = np.zeros(_COUNT), np.empty(_COUNT)
    spread[GYRO_BIAS] = math.radians(10.0)
    if resting_bias is not None:
        expected[GYRO_BIAS], spread[GYRO_BIAS] = resting_bias, math.radians(0.1)
    spread[GYRO_MATRIX] = (0.01 + 0.02 * _AXES).ravel()
    spread[ACCEL_BIAS], spread[ACCEL_SCALE] = 0.5, 0.02
    spread[OFFSET], spread[DELAY] = 3 * field_unit, 0.1
    spread[SOFT_IRON] = [0.03] * 5 + [0.01] * 3
    return expected, spread


def _soft_iron(values: np.ndarray) -> np.ndarray:
    return _AXES + np.tensordot(values[SOFT_IRON], _DISTORTIONS, 1)


class _Path:
    """The attitude in the middle of each step, and how it turns with each of the gyro's unknowns."""

    def __init__(self, rates: np.ndarray, values: np.ndarray) -> None:
        matrix, unbiased = _AXES + values[GYRO_MATRIX].reshape(3, 3), rates - values[GYRO_BIAS]
        self.rates = unbiased @ matrix.T
        before = np.pad(self.rates[:, :-1], ((0, 0), (1, 0), (0, 0)))
        self.attitude = integrate_turns((before + self.rates) * _STEP / 2)
        self._matrix, self._by_matrix = matrix, self.outer(unbiased)

    def outer(self, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("wsij,wsk->wsijk", self.attitude, vectors).reshape(*vectors.shape, 9)

    def mean_turning(self, weights: np.ndarray) -> np.ndarray:
        by_bias = -mean_integral(weights, self.attitude, _STEP) @ self._matrix
        return np.concatenate([by_bias, mean_integral(weights, self._by_matrix, _STEP)], axis=3)

    def to_world(self, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("wsij,wsj->wsi", self.attitude, vectors)


def _with_gyro(path: _Path, weights: np.ndarray, means: np.ndarray) -> np.ndarray:
    """A Jacobian of these means, with only the gyro's columns filled in."""
    jacobian = np.zeros((*means.shape, _COUNT))
    jacobian[..., _GYRO] = np.cross(path.mean_turning(weights), means[..., None], axis=2)
    return jacobian


def _changes(means: np.ndarray, jacobian: np.ndarray, lag: int, least_error: float) -> _Equations:
    residuals = (means[:, lag:] - means[:, :-lag]).reshape(-1, 3)
    slopes = (jacobian[:, lag:] - jacobian[:, :-lag]).reshape(-1, 3, _COUNT)
    known = np.isfinite(residuals).all(axis=1)
    return _Equations(residuals[known], slopes[known], least_error)


def _gravity_equations(path: _Path, forces: np.ndarray, values: np.ndarray) -> list[_Equations]:
    weights, scale, unbiased = overlapping_bells(_STEPS), 1 + values[ACCEL_SCALE], forces - values[ACCEL_BIAS]
    in_world = path.to_world(scale * unbiased)
    means = weighted_mean(weights, in_world)
    jacobian = _with_gyro(path, weights, means)
    jacobian[..., ACCEL_BIAS] = -weighted_mean(weights, path.attitude) * scale
    jacobian[..., ACCEL_SCALE] = weighted_mean(weights, path.attitude * unbiased[:, :, None])

    # The more a window is shaken, the less its mean is gravity.
    shaking = 1 + np.linalg.norm(in_world.std(axis=1), axis=1)[:, None, None] / 0.3
    length = np.maximum(np.linalg.norm(means, axis=2, keepdims=True), 1e-9)
    lengthening = np.einsum("wki,wkij->wkj", means / length, jacobian) / shaking
    excess = (length - STANDARD_GRAVITY) / shaking
    return [
        _changes(means / shaking, jacobian / shaking[..., None], 1, 0.005),
        _Equations(excess.reshape(-1, 1), lengthening.reshape(-1, 1, _COUNT), 0.005),
    ]


def _field_equations(path: _Path, field: np.ndarray, values: np.ndarray, strength: float) -> _Equations:
    weights = np.kron(np.eye(_STEPS // _BIN), np.full(_BIN, 1 / _BIN))
    matrix = _soft_iron(values)
    means = weighted_mean(weights, path.to_world((field - values[OFFSET]) @ matrix.T))
    # Derivatives at the field that is expected. At the one measured, the fit would squash the disturbances.
    steady = np.median(means, axis=1, keepdims=True)
    expected = (steady[:, :, None] @ path.attitude)[:, :, 0]
    jacobian = _with_gyro(path, weights, np.broadcast_to(steady, means.shape))
    jacobian[..., OFFSET] = -weighted_mean(weights, path.attitude) @ matrix
    distortions = (_DISTORTIONS @ np.linalg.inv(matrix)).reshape(-1, 9)
    jacobian[..., SOFT_IRON] = weighted_mean(weights, path.outer(expected)) @ distortions.T
    jacobian[..., DELAY] = weighted_mean(weights, path.to_world(np.cross(expected, path.rates)))[..., None]
    return _changes(means, jacobian, _LAG, 0.002 * strength)

"""A small extended Kalman filter for the magnetometer's errors, from how the field moves as the body turns.

    L (I − E) (m − b) = f + delay · L (ω × (m − b)) + noise        ḟ = [drift · z]× f + noise

m is the reading, and the attitude L is taken as known. The world's field f is a free vector in the level
frame, so the hard iron b enters linearly and can be of any size. The soft iron E is symmetric with no trace.
The drift is the gyro's remaining error about the vertical, which turns the level frame under f.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.magnetometer.readings import Readings

FIELD, HARD, SOFT, DELAY, DRIFT = 0, 3, 6, 11, 12  # where each begins among the values
SIZE = 16  # padded for SIMD
DELAY_STDDEV, MAX_DELAY = 0.02, 0.1  # s
DRIFT_MEMORY = 20.0  # s
GATE = 3.0
TAILS = 4.0  # degrees of freedom of the innovation's t distribution


class Tuning(Struct):
    noise: float = 0.0056  # share of the field, in the quietest place
    walk: float = 1.3  # 1/√s times the noise: the field varies with place
    noise_memory: float = 1.5  # s


class Fit(Struct):
    values: Array = zeros(SIZE)
    covariance: Array = zeros(SIZE, SIZE)
    noise: float  # variance on each axis, as a share of the field's square
    nis: float  # the latest normalised innovation squared, as a mean over the axes
    # Room for `update`.
    jacobian: Array = zeros(3, SIZE)
    gain: Array = zeros(SIZE)
    step: Array = zeros(SIZE)


@kernel
def first_noise(tuning: Tuning) -> float:
    """The variance that is assumed until turning shows it: that of an ordinary place."""
    return (2.0 * tuning.noise) ** 2


@kernel
def strength(fit: Fit) -> float:
    return max(vec3.norm(vec3.load(fit.values)), 0.01)


@kernel
def soft_basis(index: int, v: Vec) -> Vec:
    """E v, for the E whose only value that is not 0 is a 1 at this index."""
    x, y, z = v
    return ((x, 0.0, -z), (0.0, y, -z), (y, x, 0.0), (z, 0.0, x), (0.0, z, y))[index]


@kernel
def soft_part(fit: Fit, v: Vec) -> Vec:
    """E v"""
    total = vec3.ZERO
    for index in range(5):
        total = vec3.add(total, soft_basis(index, v), fit.values[SOFT + index])
    return total


@kernel
def corrected(fit: Fit, body: Vec) -> Vec:
    """(I − E) (m − b)"""
    centred = vec3.subtract(body, vec3.load(fit.values[HARD:]))
    return vec3.subtract(centred, soft_part(fit, centred))


@kernel
def level_field(fit: Fit, readings: Readings) -> Vec:
    """The window's field in the level frame, with this calibration."""
    error = vec3.subtract(vec3.load(readings.body), corrected(fit, vec3.load(readings.body)))
    field = vec3.subtract(vec3.load(readings.level), vec3.combine(readings.axes, error))
    return vec3.add(field, vec3.load(readings.lag), readings.delay - fit.values[DELAY])


@kernel
def forget(fit: Fit, first: int, count: int, variance: float) -> None:
    """Keep these values as a guess, but forget how sure they were."""
    for index in range(first, first + count):
        for other in range(SIZE):
            fit.covariance[index, other] = fit.covariance[other, index] = 0.0
        fit.covariance[index, index] = variance


@kernel
def add_noise(fit: Fit, first: int, count: int, variance: float) -> None:
    for index in range(first, first + count):
        fit.covariance[index, index] += variance


@kernel
def copy(target: Fit, source: Fit) -> None:
    target.noise = source.noise
    linalg.set_scaled(target.values, source.values, 1.0)
    for row in range(SIZE):
        linalg.set_scaled(target.covariance[row], source.covariance[row], 1.0)


@kernel
def predict(fit: Fit, tuning: Tuning, elapsed: float, drift_variance: float) -> None:
    """The drift turns the field, and fades. Φ is nearly I, so P ← Φ P Φᵀ is done by rows, then columns."""
    covariance, kept = fit.covariance, math.exp(-elapsed / DRIFT_MEMORY)
    field = so3.rotate(so3.about_z(fit.values[DRIFT] * elapsed), vec3.load(fit.values))
    vec3.store(fit.values, field)
    fit.values[DRIFT] *= kept
    sideways = vec3.cross(vec3.UP, field)
    for axis in range(2):
        linalg.add_scaled(covariance[axis], covariance[DRIFT], sideways[axis] * elapsed)
    linalg.set_scaled(covariance[DRIFT], covariance[DRIFT], kept)
    for row in range(SIZE):
        for axis in range(2):
            covariance[row, axis] += covariance[row, DRIFT] * sideways[axis] * elapsed
        covariance[row, DRIFT] *= kept
    covariance[DRIFT, DRIFT] += (1.0 - kept**2) * drift_variance
    add_noise(fit, FIELD, 3, tuning.walk**2 * fit.noise * strength(fit) ** 2 * elapsed)


@kernel
def update(fit: Fit, tuning: Tuning, readings: Readings, elapsed: float, linear_only: bool) -> float:
    """Take in a window. Far from the answer, fit `linear_only` f and b.

    Returns its log-likelihood, as if the three innovations were independent.
    """
    innovation = vec3.subtract(level_field(fit, readings), vec3.load(fit.values[FIELD:]))
    fill_jacobian(fit, readings, linear_only)
    # A delay that is not fitted is noise. In fast turns it would otherwise pass for iron.
    blur = readings.blur + linear_only * (DELAY_STDDEV * vec3.norm(vec3.load(readings.lag))) ** 2
    variance, distance, volume = (fit.noise + blur) * strength(fit) ** 2, 0.0, 1.0
    for axis in range(3):
        expected = _relate(fit, axis) + variance
        distance += innovation[axis] ** 2 / expected
        volume *= expected
    fit.nis = distance / 3.0
    # Student's t: an outlier is given the variance that explains it.
    inflation = max((TAILS + distance) / (TAILS + 3.0), 1.0)
    linalg.fill(fit.step, 0.0)
    for axis in range(3):
        precision = 1.0 / (_relate(fit, axis) * inflation + variance * inflation)
        remaining = innovation[axis] - linalg.inner(fit.jacobian[axis], fit.step)
        linalg.add_scaled(fit.step, fit.gain, precision * remaining)
        linalg.add_outer(fit.covariance, fit.gain, -precision)
    linalg.add_scaled(fit.values, fit.step, 1.0)
    fit.values[DELAY] = min(max(fit.values[DELAY], -MAX_DELAY), MAX_DELAY)
    # The noise follows the innovations. It is quick to rise, so that a disturbance teaches nothing.
    change = min(elapsed / tuning.noise_memory, 0.5) * (min(fit.nis, GATE**2) - 1.0)
    fit.noise = min(max(fit.noise * math.exp(change), tuning.noise**2), 1.0)
    return -0.5 * math.log(volume) - 0.5 * (TAILS + 3.0) * math.log(1.0 + distance / TAILS)


@kernel
def fill_jacobian(fit: Fit, readings: Readings, linear_only: bool) -> None:
    """Of f less `level_field`, to first order in the soft iron and the delay."""
    jacobian, centred = fit.jacobian, vec3.subtract(vec3.load(readings.body), vec3.load(fit.values[HARD:]))
    linalg.clear(jacobian)
    for axis in range(3):
        jacobian[axis, FIELD + axis] = 1.0
        vec3.set_column(jacobian, HARD + axis, vec3.load(readings.axes[axis]))
    if not linear_only:
        for index in range(5):
            vec3.set_column(jacobian, SOFT + index, vec3.combine(readings.axes, soft_basis(index, centred)))
        vec3.set_column(jacobian, DELAY, vec3.load(readings.lag))


@kernel
def _relate(fit: Fit, axis: int) -> float:
    """Put P hᵀ in `fit.gain`, for one row h of the Jacobian. Returns h P hᵀ."""
    linalg.multiply(fit.gain, fit.covariance, fit.jacobian[axis])
    return max(linalg.inner(fit.gain, fit.jacobian[axis]), 0.0)


@kernel
def hard_iron_variance(fit: Fit, along: Vec) -> float:
    total = 0.0
    for row in range(3):
        total += along[row] * vec3.dot(vec3.load(fit.covariance[HARD + row][HARD:]), along)
    return abs(total)

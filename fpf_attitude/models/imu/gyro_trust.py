"""How far to trust the gyro, from the errors that gravity shows it to have made.

A lasting sideways force F in the level frame, in g, is either travel or a wrong tilt. Two things tell which:

    its size      travel is about as large as it has been; a gyro errs by a share of its recent tipping
    its length    travel keeps the force's vertical part at 1, and a wrong tilt keeps its length

Once their likelihood ratio speaks against the gyro, the tilt's variance grows by F². From then on turning
brings process noise, in the proportion that the recent errors have to the recent tipping.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, add_noise, add_noise_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.state import HEADING, TILT, VELOCITY
from fpf_attitude.models.imu.strapdown import Window
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

MEMORY = 10.0  # s, of the tipping and of the usual travel: several manoeuvres
ERROR_MEMORY = 20.0  # s: longer, so that the next error is expected
SIZE_TAILS, LENGTH_TAILS = 16.0, 4.0  # degrees of freedom; climbs and bumps make the length the wilder
LEAST_TRAVEL = 0.01  # g: any body may be nudged by this much
PASSING = 0.1  # share of a force to and fro that the smoothing lets through
UNCORRECTED = 0.35  # of the tilt's σ that shows as a force, as the rest is the accelerometer's own error
BOBBING = 0.03  # g of lasting vertical force
GROWTH = 5.0  # the usual travel takes in no more than this many times itself, or it would absorb the error
LEAST_TIPPING = 0.05  # rad²/s, for an error that no tipping came with
USUAL_ERROR = 0.1  # rad: in wild motion a poor gyro errs more often, rather than by more
WIDEST = 0.2  # rad: the velocity must still respond linearly
MOST_NOISE = 0.2  # √s: with more, the tilt would follow every shake
MOST_ERRORS = 0.4  # rad²: so that even the worst are forgotten in two minutes
ASIDE = 0.3  # share of an error's square that is added on the other axes, as its direction is uncertain
FADING = 5.0  # 1/s for each unit of evidence that the force is travel after all


class Tuning(Struct):
    smoothing: float = 0.87  # s, applied twice to the force
    poor_noise: float = 0.03  # √s: a poor gyro's noise for each rad/s of tipping
    threshold: float = 2.9  # of the log-likelihood ratio


class GyroTrust(Struct):
    tuning: Tuning
    force: Array = zeros(3)  # smoothed once
    lasting_force: Array = zeros(3)  # and twice: F
    usual_travel: float  # the mean square of F on each level axis
    tipping: float  # ∫ ω² dt about the level axes, lately
    squared_errors: float  # rad², lately
    mean_squared_errors: float  # over all the time so far
    least_squared_errors: float  # for the smoother, whose first run has shown what is to come
    time: float
    turn_variance: float  # rad² of process noise in this cycle
    undecided: float  # rad²: F², as far as it may yet prove an error
    error: float  # rad: the latest
    since_error: float = math.inf


@kernel
def restart(trust: GyroTrust) -> None:
    vec3.store(trust.force, vec3.UP)
    vec3.store(trust.lasting_force, vec3.UP)


@kernel
def predict(trust: GyroTrust, belief: Belief, window: Window) -> None:
    elapsed = window.duration
    tipping = max(window.squared_rate - strapdown.turned(window)[2] ** 2 / elapsed, 0.0)
    trust.tipping = trust.tipping * math.exp(-elapsed / MEMORY) + tipping
    trust.squared_errors *= math.exp(-elapsed / ERROR_MEMORY)
    trust.since_error, trust.undecided = trust.since_error + elapsed, 0.0
    trust.time += elapsed
    trust.mean_squared_errors += elapsed / trust.time * (trust.squared_errors - trust.mean_squared_errors)
    errors = max(trust.squared_errors, trust.least_squared_errors)
    noise = min(errors / (trust.tipping + LEAST_TIPPING), MOST_NOISE**2)
    add_noise(belief, TILT, 2, min(noise * tipping, _room(belief)))
    trust.turn_variance = noise * window.squared_rate
    add_noise(belief, HEADING, 1, trust.turn_variance)


@kernel
def has_erred(trust: GyroTrust, belief: Belief, force: Vec, elapsed: float, tilt_variance: float) -> bool:
    """Take in the window's mean force, in units of g."""
    tuning, passing = trust.tuning, _smooth(trust, belief, force, elapsed)
    x, y, z = vec3.load(trust.lasting_force)
    square = x * x + y * y
    travel = trust.usual_travel + LEAST_TRAVEL**2 + PASSING**2 * passing + UNCORRECTED**2 * tilt_variance
    either = travel + min(tuning.poor_noise**2 * trust.tipping, USUAL_ERROR**2)
    by_size = _log_t(square, either, SIZE_TAILS, 2.0) - _log_t(square, travel, SIZE_TAILS, 2.0)
    if_tilted = math.sqrt(max(1.0 - square, 0.0))
    by_length = _log_t((z - if_tilted) ** 2, BOBBING**2, LENGTH_TAILS, 1.0)
    by_length -= _log_t((z - 1.0) ** 2, BOBBING**2, LENGTH_TAILS, 1.0)
    odds = by_size + by_length - tuning.threshold

    fraction = elapsed / min(trust.time, MEMORY)
    trust.usual_travel += fraction * (min(0.5 * square, GROWTH * travel) - trust.usual_travel)
    trust.squared_errors = min(trust.squared_errors * math.exp(FADING * by_length * elapsed), MOST_ERRORS)
    trust.undecided = square / (1.0 + math.exp(-odds))
    return odds > 0.0


@kernel
def _smooth(trust: GyroTrust, belief: Belief, force: Vec, elapsed: float) -> float:
    """Returns the square of the sideways force that is only passing."""
    corrected = (belief.correction[0], belief.correction[1], 0.0)
    for smoothed in (trust.force, trust.lasting_force):  # they turn with the level frame
        vec3.accumulate(smoothed, vec3.cross(corrected, vec3.load(smoothed)), 1.0)
    x, y, _ = vec3.subtract(force, vec3.load(trust.force))
    fraction = min(elapsed / trust.tuning.smoothing, 1.0)
    vec3.follow(trust.force, force, fraction)
    vec3.follow(trust.lasting_force, vec3.load(trust.force), fraction)
    return x * x + y * y


@kernel
def _log_t(square: float, variance: float, tails: float, dimensions: float) -> float:
    """The log-density of Student's t, but for a constant."""
    distance = math.log1p(square / (tails * variance))
    return -0.5 * (dimensions * math.log(variance) + (tails + dimensions) * distance)


@kernel
def _room(belief: Belief) -> float:
    """For more variance in the tilt."""
    return max(WIDEST**2 - 0.5 * (belief.covariance[0, 0] + belief.covariance[1, 1]), 0.0)


@kernel
def allow_for_error(trust: GyroTrust, belief: Belief, is_smoothed: bool) -> None:
    error = vec3.cross(vec3.load(trust.lasting_force), vec3.UP)
    square = vec3.dot(error, error)
    size, age = square, 0.0
    if not is_smoothed:  # the smoother finds the error's size and time itself
        # The first smoothing lags less. Errors that have come lately are process noise already.
        size = max(square, trust.force[0] ** 2 + trust.force[1] ** 2 - trust.squared_errors)
        age = trust.tuning.smoothing
    _add_tilt_noise(belief, vec3.unit(error), min(size, _room(belief)), age)
    add_noise(belief, TILT, 2, ASIDE * min(square, _room(belief)))
    add_noise(belief, HEADING, 1, ASIDE * size)
    trust.squared_errors += 1.5 * square  # the smoothing has shown only a part of it
    trust.usual_travel *= 0.5  # much of it was this error, on its way
    trust.error, trust.since_error = math.sqrt(square), 0.0


@kernel
def _add_tilt_noise(belief: Belief, axis: Vec, variance: float, age: float) -> None:
    """A tilt that has been wrong for `age` s has spoilt the velocity too. Ignoring that would overcorrect."""
    gained, noise = vec3.scale(vec3.cross(axis, vec3.UP), STANDARD_GRAVITY * age), belief.motion.noise
    add_noise_along(belief, TILT, axis, variance)
    add_noise_along(belief, VELOCITY, gained, variance)
    for row in range(2):
        for col in range(2):
            noise[TILT + row, VELOCITY + col] += variance * axis[row] * gained[col]
            noise[VELOCITY + col, TILT + row] = noise[TILT + row, VELOCITY + col]

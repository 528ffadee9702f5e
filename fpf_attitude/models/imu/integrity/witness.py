"""The IMU's own word on the velocity and the turn, free of what the filter has lately learnt from the aids.

Its errors grow without bound, so only its changes over a few seconds are compared.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, variance_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.integrity.comparison import ACCELERATION, TURN
from fpf_attitude.models.imu.integrity.measure import phasor, power
from fpf_attitude.models.imu.state import ACCEL_BIAS, BIAS
from fpf_attitude.models.imu.strapdown import Strapdown, Window
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

CALIBRATION_MEMORY = 20.0  # s in which a new bias is let in
RAW = 2.5  # times its prior, that a raw accelerometer's bias may be
UNRESTED = 3.0  # times its prior, that a raw gyro's bias may be


class Witness(Struct):
    velocity: Array = zeros(3)  # all that was ever gained, in the level frame
    corrections: Array = zeros(3)  # what corrections of the tilt have added to the acceleration
    unproven_bias: Array = zeros(3)  # what the filter has lately added to the accelerometer's
    unproven_rate: float  # and to the gyro's, about the vertical
    level_turn: float  # rad about the vertical, by the filter's calibration
    own_turn: float  # the same by a checkpoint's
    slow_turn: complex = 1.0 + 0.0j  # e^(i level_turn), without what a comparison of accelerations sees
    # Variances.
    turned_bias: float  # of the accelerometer's, as far as it has lately turned with the body
    level_bias: float  # of the gyro, about a level axis
    vertical_bias: float
    turn_variance: float
    shaking: float  # of the velocity gained in a second


@kernel
def advance(witness: Witness, window: Window, extra_turn: float) -> None:
    """`extra_turn` is what the checkpoint's calibration adds to the window's."""
    turn = strapdown.turned(window)[2]
    witness.level_turn += turn
    witness.own_turn += turn + extra_turn
    vec3.accumulate(witness.velocity, strapdown.velocity_gained(window), 1.0)
    vec3.accumulate(witness.velocity, vec3.load(witness.corrections), -window.duration)
    vec3.accumulate(witness.velocity, vec3.combine(window.axes, vec3.load(witness.unproven_bias)), 1.0)
    fraction = min(window.duration / CALIBRATION_MEMORY, 1.0)
    vec3.follow(witness.unproven_bias, vec3.ZERO, fraction)
    witness.unproven_rate *= 1.0 - fraction


@kernel
def discount_update(witness: Witness, sensor: Strapdown, belief: Belief) -> None:
    """Before the strapdown resumes."""
    up = so3.unrotate(so3.load(sensor.level), vec3.UP)
    x, y, _ = so3.rotate(so3.load(belief.quat), up)
    vec3.accumulate(witness.corrections, (x, y, 0.0), STANDARD_GRAVITY)
    learnt = vec3.subtract(vec3.load(belief.states[BIAS:]), vec3.load(sensor.bias))
    witness.unproven_rate += vec3.dot(up, learnt)
    vec3.accumulate(witness.unproven_bias, vec3.load(belief.parameters.values[ACCEL_BIAS:]), 1.0)
    vec3.accumulate(witness.unproven_bias, vec3.load(sensor.accel_bias), -1.0)


@kernel
def assess(
    witness: Witness,
    sensor: Strapdown,
    belief: Belief,
    up: Vec,
    drift: float,
    never_rested: bool,
    step: float,
) -> None:
    """Set the variances. An error stays in a comparison for its memory, so they fade no faster."""
    covariance, window = belief.covariance, sensor.window
    total = covariance[BIAS, BIAS] + covariance[BIAS + 1, BIAS + 1] + covariance[BIAS + 2, BIAS + 2]
    witness.vertical_bias = variance_along(belief, BIAS, up)
    kept = witness.level_bias * math.exp(-2.0 * step / ACCELERATION.slow)
    witness.level_bias = max(0.5 * abs(total - witness.vertical_bias), kept)
    kept = witness.turn_variance * math.exp(-2.0 * step / TURN.slow)
    witness.turn_variance = max((drift * TURN.slow * (UNRESTED if never_rested else 1.0)) ** 2, kept)
    heading, spread = phasor(witness.level_turn), belief.parameters.covariance
    witness.slow_turn += min(step / ACCELERATION.slow, 1.0) * (heading - witness.slow_turn)
    unproven = vec3.load(witness.unproven_bias)
    bias = RAW**2 * max(spread[ACCEL_BIAS, ACCEL_BIAS], spread[ACCEL_BIAS + 1, ACCEL_BIAS + 1])
    witness.turned_bias = (bias + vec3.dot(unproven, unproven)) * power(heading - witness.slow_turn)
    witness.shaking = window.accel_roughness / window.duration * sensor.period / 6.0


@kernel
def acceleration_variance(witness: Witness, step: float) -> float:
    """The gyro's bias tilts the level frame, and the comparison keeps as much of that as its memory holds."""
    tilting = 2.0 * witness.level_bias * (STANDARD_GRAVITY * ACCELERATION.slow) ** 2
    return tilting + witness.turned_bias + 2.0 * witness.shaking / step


@kernel
def rate_variance(witness: Witness) -> float:
    """Of the rate of turn, in a comparison of accelerations."""
    return witness.vertical_bias + (witness.unproven_rate * ACCELERATION.slow / CALIBRATION_MEMORY) ** 2

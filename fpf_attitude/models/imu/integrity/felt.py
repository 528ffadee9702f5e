"""The turn and the velocity as the IMU alone has felt them, which every other input is compared with."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, variance_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.plane import horizontal, phasor, power
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.integrity import motions, turns
from fpf_attitude.models.imu.integrity.comparison import STEP
from fpf_attitude.models.imu.state import ACCEL_BIAS, BIAS
from fpf_attitude.models.imu.strapdown import Strapdown, Window
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

CORRECTION_MEMORY = 30.0  # s in which a correction of the tilt is let in
RAW = 2.5  # times their priors, that a raw sensor's biases may be


class Felt(Struct):
    turn: float  # rad about the vertical, since the start
    last_turn: float  # at the end of the step before
    mean_turn: float  # over the latest step
    rate: float
    velocity: complex  # all that was ever gained, in the level frame
    corrections: complex  # what the filter's corrections of the tilt have lately added to the acceleration
    lasting_direction: complex = 1.0 + 0.0j  # e^(i turn), smoothed as a compared acceleration is
    # Variances.
    level_bias: float  # of the gyro
    vertical_bias: float
    acceleration: float


@kernel
def advance(felt: Felt, window: Window) -> None:
    felt.corrections *= math.exp(-window.duration / CORRECTION_MEMORY)
    felt.turn += strapdown.turned(window)[2]
    felt.velocity += horizontal(vec3.load(window.force)) - felt.corrections * window.duration


@kernel
def discount_update(felt: Felt, sensor: Strapdown, belief: Belief) -> None:
    """Keep the filter's tilt correction out of the comparisons, as one that fits a faulty input hides it."""
    up = so3.unrotate(so3.load(sensor.level), vec3.UP)
    felt.corrections += STANDARD_GRAVITY * horizontal(so3.rotate(so3.load(belief.quat), up))


@kernel
def close_step(felt: Felt, sensor: Strapdown, belief: Belief, up: Vec, never_rested: bool) -> None:
    """An error stays in a comparison for its memory, so the variances fade no faster than that."""
    felt.mean_turn, felt.rate = 0.5 * (felt.turn + felt.last_turn), (felt.turn - felt.last_turn) / STEP
    felt.last_turn = felt.turn

    covariance, vertical = belief.covariance, variance_along(belief, BIAS, up)
    level = 0.5 * (covariance[BIAS, BIAS] + covariance[BIAS + 1, BIAS + 1] + covariance[BIAS + 2, BIAS + 2])
    felt.level_bias = max(
        abs(level - 0.5 * vertical), felt.level_bias * math.exp(-2.0 * STEP / motions.MEMORY)
    )
    vertical *= RAW**2 if never_rested else 1.0
    felt.vertical_bias = max(vertical, felt.vertical_bias * math.exp(-2.0 * STEP / turns.MEMORY))

    # The accelerometer's bias shows as it turns with the body.
    direction, spread = phasor(felt.turn), belief.parameters.covariance
    felt.lasting_direction += STEP / motions.MEMORY * (direction - felt.lasting_direction)
    bias = RAW**2 * max(spread[ACCEL_BIAS, ACCEL_BIAS], spread[ACCEL_BIAS + 1, ACCEL_BIAS + 1])
    tilting = 2.0 * felt.level_bias * (STANDARD_GRAVITY * motions.MEMORY) ** 2
    shaking = 2.0 * strapdown.squared_accel_noise(sensor) / STEP
    felt.acceleration = tilting + shaking + bias * power(direction - felt.lasting_direction)

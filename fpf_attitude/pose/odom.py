"""The pose by dead reckoning. Its tilt is the estimate's, and no correction moves its yaw or its position.

The yaw is the integral of the published rate, which every input improves through the gyro's bias.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, variance_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.output import bias
from fpf_attitude.models.imu.sources import standstill
from fpf_attitude.models.imu.state import BIAS, GYRO_MATRIX
from fpf_attitude.pose.spread import Spread

LEAP = 0.5  # rad beyond the gyro's turn


class Odom(Struct):
    position: Array = zeros(3)
    spread: Spread
    height_variance: float
    turn: float  # about the vertical, from the world to the odom frame
    last: Array = zeros(4)  # the vehicle's attitude in the world at the sample before; zeros at first
    standstill: standstill.Standstill
    holding_rate: float
    turned: float  # in this cycle

    # The yaw's error.
    bias_variance: float  # about the vertical
    with_bias: float  # the covariance of the two
    drift_variance: float  # from the bias, the noise and what the gyro has missed
    least_variance: float  # the largest that the published heading has had while it had no north
    scale_error: float  # one σ of the gyro's scale, times the turns with their signs


@kernel
def follow(odom: Odom, model: ImuModel, vehicle: Quat, dt: float, stands: bool) -> float:
    """Take the `vehicle`'s attitude in the world, and return the turn since the sample before."""
    sensor = model.strapdown
    rate = so3.rotate(so3.load(sensor.level), vec3.load(sensor.rate))[2] + model.output.yaw_rate
    # While the robot stands, a rate that the unknown bias could explain is taken for bias, not a turn.
    if stands and rate**2 < 9.0 * odom.bias_variance and not model.yaw_rate.turns:
        rate = 0.0
    turn, last = (rate + odom.holding_rate) * dt, so3.load(odom.last)
    # At the start, or with a new mounting or alignment, the tilt too may leap, and then a twist means little.
    has_leapt = abs(so3.dot(vehicle, last)) < math.cos(0.5 * (LEAP + vec3.norm(vec3.load(sensor.rate)) * dt))
    step = (
        so3.yaw(vehicle) - so3.yaw(last) if has_leapt else so3.twist(so3.multiply(vehicle, so3.inverse(last)))
    )
    odom.turn += turn - so3.wrap(step)
    so3.store(odom.last, vehicle)
    odom.turned += turn
    return turn


@kernel
def before_cycle(odom: Odom, model: ImuModel, belief: Belief, stands: bool) -> None:
    """While the window still holds its sums."""
    window, up = model.strapdown.window, so3.unrotate(so3.load(model.strapdown.level), vec3.UP)
    elapsed = window.duration
    stands &= not model.yaw_rate.turns
    standstill.watch(odom.standstill, belief, window, up, stands)
    odom.holding_rate = standstill.holding_rate(odom.standstill, odom.turned, elapsed)

    # As far as the filter has corrected the bias, its new error is independent of the old one.
    variance = variance_along(belief, BIAS, up)
    odom.with_bias *= min(variance / (odom.bias_variance + model.process.gyro_bias_walk**2 * elapsed), 1.0)
    odom.bias_variance = variance
    if not (stands and (odom.turned == 0.0 or odom.holding_rate != 0.0)):
        odom.with_bias += (variance + vec3.dot(bias.withheld(model.output.bias, belief), up) ** 2) * elapsed
        noise = model.process.gyro_noise_density**2 + model.process.turn_error**2
        odom.drift_variance += (2.0 * odom.with_bias + noise) * elapsed
    odom.drift_variance += model.trust.turn_variance + min(model.unseen_rotation, math.pi) ** 2
    scale_variance = 0.0
    for axis in range(3):
        diagonal = GYRO_MATRIX + 4 * axis
        scale_variance += up[axis] ** 2 * abs(belief.parameters.covariance[diagonal, diagonal])
    odom.scale_error += math.sqrt(scale_variance) * odom.turned
    odom.turned = 0.0


@kernel
def yaw_variance(odom: Odom) -> float:
    return min(max(odom.drift_variance + odom.scale_error**2, odom.least_variance), (2.0 * math.pi) ** 2)

"""The attitude that is published: the estimate, with each correction spread out so that it has no steps."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.models.imu.output.bias import PublishedBias
from fpf_attitude.models.imu.strapdown import Strapdown

FASTEST = math.radians(4.0)  # rad/s against the gyro
LARGEST = math.radians(12.0)  # a larger correction would take too long, and is a jump


class Output(Struct):
    yaw: float
    to_world: Array = identity_quat()  # from the level frame: that yaw, and the tilt that goes with `bias`
    bias: PublishedBias
    rate_offset: Array = zeros(3)  # the published rate less the strapdown's
    yaw_rate: float  # its vertical part
    yaw_gained: float  # by that, in this window
    axis: Array = zeros(3)  # of the correction still to be applied, in the world
    angle: float
    speed: float
    jumped: bool
    immediate: bool  # the belief as it is, for the smoother


@kernel
def advance(output: Output, dt: float) -> None:
    output.angle = max(output.angle - output.speed * dt, 0.0)
    output.yaw_gained += output.yaw_rate * dt


@kernel
def current(output: Output, strapdown: Strapdown) -> Quat:
    # So small an angle is its own modified Rodrigues parameter, near enough; `correct` inverts this exactly.
    behind = so3.from_mrp(vec3.add((0.0, 0.0, output.yaw_gained), vec3.load(output.axis), -output.angle))
    return so3.multiply(behind, so3.multiply(so3.load(output.to_world), so3.load(strapdown.level)))


@kernel
def correct(output: Output, shown: Quat, level: Quat, period: float, may_jump: bool) -> None:
    """Go from the attitude last `shown` to a corrected one, within `period` if that is slow enough."""
    pending = so3.log(so3.multiply(so3.multiply(so3.load(output.to_world), level), so3.inverse(shown)))
    angle = vec3.norm(pending)
    output.jumped, output.yaw_gained = may_jump or angle > LARGEST, 0.0
    vec3.store(output.axis, vec3.unit(pending))
    output.angle = 0.0 if output.jumped or output.immediate else 4.0 * math.tan(0.25 * angle)
    output.speed = min(output.angle / period, FASTEST)

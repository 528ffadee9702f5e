"""How far the yaw may have drifted beyond the filter's own variance, as when the gyro warms up.

The axes of one gyro are alike. So while nothing shows its bias about the vertical, that may have changed by
as much as gravity has shown of the other two.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, variance_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.state import BIAS


class Drift(Struct):
    bias: Array = zeros(3)  # when its vertical part was last seen
    stddev: float  # rad


@kernel
def follow(drift: Drift, belief: Belief, up: Vec, elapsed: float, is_seen: bool) -> None:
    bias = vec3.load(belief.states[BIAS:])
    if is_seen:
        vec3.store(drift.bias, bias)
        return
    change = vec3.cross(vec3.subtract(bias, vec3.load(drift.bias)), up)
    drift.stddev += elapsed * math.sqrt(max(vec3.dot(change, change) - variance_along(belief, BIAS, up), 0.0))

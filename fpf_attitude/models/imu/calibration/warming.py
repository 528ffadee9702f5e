"""A gyro whose bias moves faster than its usual walk, as when it warms up.

The axes of one gyro are alike. So while nothing shows its bias about the vertical, that may have changed by
as much as gravity has shown of the other two. The yaw's variance then covers the drift, and the next rest is
not mistaken for a slow turn.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import Belief, add_noise_along, variance_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.state import BIAS, BIAS_STDDEV

MARGIN = 1.5  # as two axes are a small sample


class Warming(Struct):
    bias: Array = zeros(3)  # when its vertical part was last seen


@kernel
def predict(warming: Warming, belief: Belief, up: Vec, is_seen: bool) -> None:
    bias = vec3.load(belief.states[BIAS:])
    if is_seen:
        vec3.store(warming.bias, bias)
        return
    change = MARGIN * vec3.norm(vec3.cross(vec3.subtract(bias, vec3.load(warming.bias)), up))
    add_noise_along(
        belief, BIAS, up, max(min(change, BIAS_STDDEV) ** 2 - variance_along(belief, BIAS, up), 0.0)
    )

"""Keeping an unobserved heading unobserved.

While one axis of the body stays vertical, gravity says nothing of the heading, or of the gyro's bias and
scale about that axis. The linearised model thinks otherwise, because the estimated vertical wobbles, and any
residual then passes for one of them. So sources that cannot see the heading are kept from moving all three.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.state import BIAS, GYRO_MATRIX

MEMORY = 45.0  # s: about as long as the bias takes to learn


class Tuning(Struct):
    smoothing: float = 0.25  # s: a swing to and fro leaves the same axis vertical
    tipped: float = 0.37  # rad: from here to twice as far, the guard is lifted


class Vertical(Struct):
    """The vertical in the body's axes, lately and for a long time."""

    tuning: Tuning
    recent: Array = zeros(3)
    usual: Array = zeros(3)
    tumbling: float  # 1 for a body that has lately been tipped far over


@kernel
def set_up(vertical: Vertical, belief: Belief, up: Vec, elapsed: float, observed: bool) -> None:
    """`observed` says that some source sees the heading."""
    guard, tuning = belief.guard, vertical.tuning
    vec3.follow(vertical.recent, up, min(elapsed / tuning.smoothing, 1.0))
    vec3.follow(vertical.usual, up, min(elapsed / MEMORY, 1.0))
    tipped = vec3.angle(vec3.load(vertical.recent), vec3.load(vertical.usual)) / tuning.tipped
    guard.strength = 0.0 if observed else min(max(2.0 - tipped, 0.0), 1.0)
    vertical.tumbling = max(min(max(tipped - 1.0, 0.0), 1.0), vertical.tumbling - elapsed / MEMORY)
    # An axis that wobbled with the estimate would let the wobble through again.
    axis = up if observed else vec3.unit(vec3.load(vertical.recent))
    vec3.store(guard.state[BIAS:], axis)
    for row in range(3):
        vec3.store(guard.parameter[GYRO_MATRIX + 3 * row :], vec3.scale(axis, axis[row]))

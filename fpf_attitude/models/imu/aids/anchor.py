"""Tying the level frame's velocity and position to the world, while GNSS measures them there.

A turn of the heading carries both round with it, unless they are anchored. Then only a true acceleration may
show the heading, and neither a correction nor the product of two errors must pass for one.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import Belief, widen
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.state import HEADING, POSITION, RING, VELOCITY
from fpf_attitude.models.imu.strapdown import Window
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

LARGEST_PRODUCT = 4.0  # (m/s²)²


class Tuning(Struct):
    curvature: float = 0.87  # s for which the products of errors, which the linear model leaves out, last
    trend: float = 0.98  # s: corrections that go on for this long are acceleration after all


class Anchor(Struct):
    tuning: Tuning
    holds: bool
    moved: Array = zeros(2, 3)  # the latest correction of velocity and of position, in the world
    trend: Array = zeros(3)


@kernel
def to_level(belief: Belief, world: Vec) -> tuple[Vec, Vec, Vec]:
    """A horizontal vector in the level frame: its mean, and its parts for the ring's cosine and sine."""
    x, y, _ = so3.rotate(so3.about_z(-belief.states[HEADING]), (world[0], world[1], 0.0))
    per_cosine, per_sine, values = (x, y, 0.0), (y, -x, 0.0), belief.parameters.values
    return vec3.add(vec3.scale(per_cosine, values[RING]), per_sine, values[RING + 1]), per_cosine, per_sine


@kernel
def plan(anchor: Anchor, belief: Belief, window: Window) -> None:
    if not anchor.holds:
        return
    heading, tilt = belief.covariance[HEADING, HEADING], belief.covariance[0, 0] + belief.covariance[1, 1]
    x, y, _ = strapdown.mean_force(window)
    products = abs(heading * (STANDARD_GRAVITY**2 * tilt + 0.5 * heading * (x * x + y * y)))
    widen(belief, VELOCITY, 2, anchor.tuning.curvature * min(products, LARGEST_PRODUCT) * window.duration)
    for index, first in enumerate((VELOCITY, POSITION)):
        belief.motion.transition[first, HEADING] = anchor.moved[index, 1]
        belief.motion.transition[first + 1, HEADING] = -anchor.moved[index, 0]


@kernel
def absorb(anchor: Anchor, belief: Belief, elapsed: float, holds: bool) -> None:
    """The level frame has turned under both. That is done exactly, as 20 m/s magnifies any rounding off."""
    anchor.holds, turn = holds, belief.correction[HEADING]
    for index, first in enumerate((VELOCITY, POSITION)):
        change = (belief.correction[first], belief.correction[first + 1], 0.0)
        before = vec3.subtract((belief.states[first], belief.states[first + 1], 0.0), change)
        change = vec3.add(change, vec3.cross(vec3.UP, before), turn)
        vec3.store(anchor.moved[index], change)
        if holds:
            x, y, _ = so3.rotate(so3.about_z(-turn), vec3.add(before, change, 1.0))
            belief.states[first], belief.states[first + 1] = x, y
    if belief.ring.is_open:
        vec3.store(anchor.trend, vec3.ZERO)
    else:
        vec3.follow(anchor.trend, vec3.load(anchor.moved[0]), min(elapsed / anchor.tuning.trend, 1.0))
        vec3.accumulate(anchor.moved[0], vec3.load(anchor.trend), -1.0)

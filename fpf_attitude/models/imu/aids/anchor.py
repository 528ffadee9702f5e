"""Tying the level frame's velocity and position to the world, while GNSS measures them there.

A turn of the heading carries both round with it. While the ring is open their corrections are large, and
those must not pass for an acceleration that shows the heading.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.state import HEADING, POSITION, RING, VELOCITY


class Anchor(Struct):
    moved: Array = zeros(2, 3)  # the open ring's latest correction of velocity and of position, in the world


@kernel
def to_level(belief: Belief, world: Vec) -> tuple[Vec, Vec, Vec]:
    """A horizontal vector in the level frame: its mean, and its parts for the ring's cosine and sine."""
    x, y, _ = so3.rotate(so3.about_z(-belief.states[HEADING]), (world[0], world[1], 0.0))
    per_cosine, per_sine, values = (x, y, 0.0), (y, -x, 0.0), belief.parameters.values
    return vec3.add(vec3.scale(per_cosine, values[RING]), per_sine, values[RING + 1]), per_cosine, per_sine


@kernel
def plan(anchor: Anchor, belief: Belief) -> None:
    for index, first in enumerate((VELOCITY, POSITION)):
        belief.motion.transition[first, HEADING] = anchor.moved[index, 1]
        belief.motion.transition[first + 1, HEADING] = -anchor.moved[index, 0]


@kernel
def absorb(anchor: Anchor, belief: Belief, in_use: bool) -> None:
    """The level frame has turned under both. That is done exactly, as 20 m/s magnifies any rounding off."""
    turn = belief.correction[HEADING]
    for index, first in enumerate((VELOCITY, POSITION)):
        change = (belief.correction[first], belief.correction[first + 1], 0.0)
        before = vec3.subtract((belief.states[first], belief.states[first + 1], 0.0), change)
        change = vec3.add(change, vec3.cross(vec3.UP, before), turn)
        vec3.store(anchor.moved[index], change if belief.ring.is_open else vec3.ZERO)
        if in_use or belief.ring.is_open:
            x, y, _ = so3.rotate(so3.about_z(-turn), vec3.add(before, change, 1.0))
            belief.states[first], belief.states[first + 1] = x, y

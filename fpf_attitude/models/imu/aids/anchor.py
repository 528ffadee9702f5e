"""Between the world, where GNSS measures velocity and position, and the level frame, where they are kept.

The level frame is ψ + θ from the world. θ is the ring's angle while that is open, and 0 otherwise. So a
correction of ψ turns the level frame under both states, and they must turn back to stay put in the world.
"""

from __future__ import annotations

from typing import NamedTuple

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.state import HEADING, POSITION, RING, VELOCITY

LARGE_CHANGE = 1.0  # m/s or m, as when a state begins again


class Anchor(Struct):
    """How far the latest update moved each state x against the world: c + c_ψ z × x, for a correction c.

    Once the ring has closed, only a large change is kept.
    """

    velocity_change: Array = zeros(3)
    position_change: Array = zeros(3)


class OnRing(NamedTuple):
    """Rz(−ψ − θ) x = cos θ · per_cosine + sin θ · per_sine"""

    expected: Vec  # over the ring's distribution of θ
    per_cosine: Vec
    per_sine: Vec


@kernel
def from_world(belief: Belief, world: Vec) -> OnRing:
    """The horizontal part of a vector, in the level frame."""
    x, y, _ = so3.rotate(so3.about_z(-belief.states[HEADING]), (world[0], world[1], 0.0))
    per_cosine, per_sine, values = (x, y, 0.0), (y, -x, 0.0), belief.parameters.values
    expected = vec3.add(vec3.scale(per_cosine, values[RING]), per_sine, values[RING + 1])
    return OnRing(expected, per_cosine, per_sine)


@kernel
def predict(anchor: Anchor, belief: Belief) -> None:
    """Keep the covariance about the state's new mean: δx ← δx − δψ z × change.

    For a velocity or position that is known in the world, δx = −δψ z × x, so the covariance must follow x.
    Usually that is too small to matter. With the ring open the changes are large, and without this term they
    would pass for an acceleration that shows the heading.
    """
    for first, change in ((VELOCITY, anchor.velocity_change), (POSITION, anchor.position_change)):
        belief.motion.transition[first, HEADING] = change[1]
        belief.motion.transition[first + 1, HEADING] = -change[0]


@kernel
def resume(anchor: Anchor, belief: Belief, in_use: bool) -> None:
    """The update turned both states back along a tangent. Redo it along the arc, as 20 m/s shows the gap."""
    turn = belief.correction[HEADING]
    for first, kept in ((VELOCITY, anchor.velocity_change), (POSITION, anchor.position_change)):
        correction = (belief.correction[first], belief.correction[first + 1], 0.0)
        before = vec3.subtract((belief.states[first], belief.states[first + 1], 0.0), correction)
        change = vec3.add(correction, vec3.cross(vec3.UP, before), turn)
        vec3.store(kept, change if belief.ring.is_open or vec3.norm(change) > LARGE_CHANGE else vec3.ZERO)
        if in_use or belief.ring.is_open:
            x, y, _ = so3.rotate(so3.about_z(-turn), vec3.add(before, change, 1.0))
            belief.states[first], belief.states[first + 1] = x, y

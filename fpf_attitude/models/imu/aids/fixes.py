"""GNSS fixes as metres east and north along the way from the first, and the speed that they show."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import earth, vec3
from fpf_attitude.maths.plane import horizontal
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.aids import epochs, inbox
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox, Reading

HARDEST = 8.0  # m/s²
JUMP = 3.0  # m: less may be only an uneven stamp


class Fixes(Struct):
    inbox: Inbox
    velocities: Inbox  # from each fix to the next
    has_jumped: bool  # since the filter last took a fix
    epochs: epochs.Epochs
    without_fix_at: float = -math.inf  # when the receiver last said that it had none
    latest: Array = zeros(3) + math.nan  # as it was given
    place: Reading  # that fix, in m east and north, without any jumps
    trail: Reading  # the places and their times, smoothed
    velocity: complex  # from how far the fixes run ahead of their trail
    speed: float  # the part of it that is beyond their noise


@kernel
def add(fixes: Fixes, stamp: float, fix: Vec, stddev: Vec) -> None:
    place, trail = fixes.place, fixes.trail
    time, first = epochs.even(fixes.epochs, stamp), math.isnan(fixes.latest[0])
    if not first:
        before, now = (fixes.latest[0], fixes.latest[1], 0.0), (fix[0], fix[1], 0.0)
        # A frozen receiver is known by exact repeats, which rounding would hide.
        east, north, _ = vec3.ZERO if now == before else earth.offset(before, now)
        vec3.accumulate(place.value, _without_jump(fixes, time, (east, north, 0.0)), 1.0)
    step, place.time = time - place.time, time
    vec3.store(fixes.latest, fix)
    inbox.add(fixes.inbox, time, vec3.load(place.value), stddev, math.inf)

    ahead, span = vec3.subtract(vec3.load(place.value), vec3.load(trail.value)), time - trail.time
    if not first and span > 0.0:
        fixes.velocity = horizontal(ahead) / span
        fixes.speed = max(math.hypot(ahead[0], ahead[1]) - 3.0 * fixes.inbox.noise, 0.0) / span
    fraction = min(max(step, 0.0) / SILENCE, 1.0)
    vec3.accumulate(trail.value, ahead, fraction)
    trail.time = time if first else trail.time + fraction * span


@kernel
def _without_jump(fixes: Fixes, time: float, moved: Vec) -> Vec:
    """The way from the last fix. One that no vehicle could have gone is replaced by the likely one."""
    step, velocities = time - fixes.place.time, fixes.velocities
    if not 1e-6 < step < SILENCE:
        return moved
    inbox.add(velocities, time - 0.5 * step, vec3.scale(moved, 1.0 / step), vec3.ZERO, HARDEST)
    expected = vec3.scale(vec3.load(velocities.accepted), step)
    knows_noise = velocities.taken > 5
    if knows_noise and velocities.is_held_back and vec3.norm(vec3.subtract(moved, expected)) > JUMP:
        fixes.has_jumped = True
        return expected
    return moved

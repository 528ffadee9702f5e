"""GNSS fixes as metres east and north along the way from the first, and the speed that they show."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.aids import epochs, inbox
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox, Reading

EQUATOR, FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84
HARDEST = 8.0  # m/s²
JUMP = 3.0  # m: less may be only an uneven stamp


class Fixes(Struct):
    inbox: Inbox
    velocities: Inbox  # from each fix to the next
    has_jumped: bool  # since the filter last took a fix
    epochs: epochs.Epochs
    without_fix_at: float = -math.inf  # when the receiver last said that it had none
    latitude: float = math.nan  # rad, of the latest fix
    longitude: float
    place: Reading  # that fix, in m east and north, without any jumps
    trail: Reading  # the places and their times, smoothed
    speed: float  # from how far the fixes run ahead of their trail


@kernel
def add(fixes: Fixes, stamp: float, fix: Vec, stddev: Vec) -> None:
    latitude, longitude, place, trail = math.radians(fix[0]), math.radians(fix[1]), fixes.place, fixes.trail
    time, first = epochs.even(fixes.epochs, stamp), math.isnan(fixes.latitude)
    if not first:
        eccentricity = FLATTENING * (2.0 - FLATTENING)  # squared
        squeeze = 1.0 - eccentricity * math.sin(latitude) ** 2
        across = EQUATOR / math.sqrt(squeeze)  # the prime vertical's radius
        east = so3.wrap(longitude - fixes.longitude) * across * math.cos(latitude)
        north = (latitude - fixes.latitude) * across * (1.0 - eccentricity) / squeeze
        vec3.accumulate(place.value, _without_jump(fixes, time, (east, north, 0.0)), 1.0)
    step, place.time = time - place.time, time
    fixes.latitude, fixes.longitude = latitude, longitude
    inbox.add(fixes.inbox, time, vec3.load(place.value), stddev, math.inf)

    ahead, span = vec3.subtract(vec3.load(place.value), vec3.load(trail.value)), time - trail.time
    if not first and span > 0.0:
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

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


class Fixes(Struct):
    inbox: Inbox
    epochs: epochs.Epochs
    without_fix_at: float = -math.inf  # when the receiver last said that it had none
    latitude: float = math.nan  # rad, of the latest fix
    longitude: float
    place: Reading  # that fix, in m east and north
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
        place.value[0] += so3.wrap(longitude - fixes.longitude) * across * math.cos(latitude)
        place.value[1] += (latitude - fixes.latitude) * across * (1.0 - eccentricity) / squeeze
    step, place.time = time - place.time, time
    fixes.latitude, fixes.longitude = latitude, longitude
    inbox.add(fixes.inbox, time, vec3.load(place.value), stddev)

    ahead, span = vec3.subtract(vec3.load(place.value), vec3.load(trail.value)), time - trail.time
    if not first and span > 0.0:
        fixes.speed = max(math.hypot(ahead[0], ahead[1]) - 3.0 * fixes.inbox.noise, 0.0) / span
    fraction = 1.0 if first else min(max(step, 0.0) / SILENCE, 1.0)
    vec3.accumulate(trail.value, ahead, fraction)
    trail.time += fraction * span

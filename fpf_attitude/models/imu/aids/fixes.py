"""GNSS fixes as metres east and north along the way from the first, and the speed that they show."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.aids import epochs, inbox
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox

EQUATOR, FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84


class Fixes(Struct):
    inbox: Inbox
    epochs: epochs.Epochs
    latest: Array = zeros(2) + math.nan  # latitude and longitude, rad
    travelled: Array = zeros(3)  # east, north and the time
    trail: Array = zeros(3)  # the same, smoothed
    speed: float  # from how far the fixes run ahead of their trail


@kernel
def add(fixes: Fixes, stamp: float, fix: Vec, stddev: Vec) -> None:
    latitude, longitude, travelled = math.radians(fix[0]), math.radians(fix[1]), fixes.travelled
    time, first = epochs.even(fixes.epochs, stamp), math.isnan(fixes.latest[0])
    if not first:
        eccentricity = FLATTENING * (2.0 - FLATTENING)
        squeeze = 1.0 - eccentricity * math.sin(latitude) ** 2
        across = EQUATOR / math.sqrt(squeeze)
        travelled[0] += so3.wrap(longitude - fixes.latest[1]) * across * math.cos(latitude)
        travelled[1] += (latitude - fixes.latest[0]) * across * (1.0 - eccentricity) / squeeze
    step, travelled[2] = time - travelled[2], time
    fixes.latest[0], fixes.latest[1] = latitude, longitude
    inbox.add(fixes.inbox, time, (travelled[0], travelled[1], 0.0), stddev)

    x, y, span = vec3.subtract(vec3.load(travelled), vec3.load(fixes.trail))
    if not first and span > 0.0:
        fixes.speed = max(math.hypot(x, y) - 3.0 * fixes.inbox.noise, 0.0) / span
    vec3.follow(fixes.trail, vec3.load(travelled), 1.0 if first else min(max(step, 0.0) / SILENCE, 1.0))

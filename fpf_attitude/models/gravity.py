"""Judging the accelerometer: is a lasting lean away from the vertical travel, or a wrong tilt?"""

from __future__ import annotations

import math

from fpf_attitude.core import vec3
from fpf_attitude.core.compiler import kernel
from fpf_attitude.core.structs import Array, Struct, zeros
from fpf_attitude.core.vec3 import Vec
from fpf_attitude.models.tuning import Tuning
from fpf_attitude.settings import STANDARD_GRAVITY

LOST_ANGLE = math.radians(15.0)
LOST_TIME = 2.0  # s
GRAVITY_MEMORY = 20.0  # s


class GravityMonitor(Struct):
    force: Array = zeros(3)  # smoothed, in the level frame
    gravity: float = STANDARD_GRAVITY  # as this accelerometer reads it
    travel: float  # squared lean beyond what the tilt's uncertainty explains, with its peaks held
    contradicted_for: float


@kernel
def restart(monitor: GravityMonitor) -> None:
    vec3.store(monitor.force, (0.0, 0.0, monitor.gravity))
    monitor.travel = monitor.contradicted_for = 0.0


@kernel
def update(monitor: GravityMonitor, force: Vec, elapsed: float, tilt_variance: float, tuning: Tuning) -> bool:
    """Take in the window's mean force. True when the tilt is wrong."""
    vec3.follow(monitor.force, force, min(elapsed / tuning.lean_time, 1.0))
    smoothed = vec3.load(monitor.force)
    expected = tuning.lean_scale**2 + (tuning.lean_sigma * STANDARD_GRAVITY) ** 2 * tilt_variance
    lean = (smoothed[0] ** 2 + smoothed[1] ** 2) / expected
    monitor.travel = max(lean, monitor.travel * math.exp(-elapsed / tuning.lean_hold))

    # Travel on the level keeps the force's vertical part at g. A wrong tilt keeps its length at g.
    length, angle = vec3.norm(smoothed), vec3.angle(smoothed, vec3.UP)
    shortfall = monitor.gravity - smoothed[2]
    tilted = angle > LOST_ANGLE and shortfall > 2.0 * abs(length - monitor.gravity)
    monitor.contradicted_for = monitor.contradicted_for + elapsed if tilted else 0.0
    if angle < 0.5 * LOST_ANGLE:
        monitor.gravity += min(elapsed / GRAVITY_MEMORY, 1.0) * (length - monitor.gravity)
    return monitor.contradicted_for > LOST_TIME

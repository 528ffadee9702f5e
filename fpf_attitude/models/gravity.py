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
    stages: Array = zeros(3, 3)
    travel: float  # squared lean beyond what the tilt's uncertainty explains, with its peaks held
    sway: float
    contradicted_for: float


@kernel
def restart(monitor: GravityMonitor, tuning: Tuning) -> None:
    vec3.store(monitor.force, (0.0, 0.0, monitor.gravity))
    for stage in range(3):
        vec3.store(monitor.stages[stage], vec3.ZERO)
    monitor.contradicted_for = 0.0
    monitor.travel = tuning.first_travel**2
    monitor.sway = tuning.first_sway**2


@kernel
def update(
    monitor: GravityMonitor,
    force: Vec,
    centripetal: Vec,
    sway: float,
    elapsed: float,
    tilt_variance: float,
    tuning: Tuning,
) -> bool:
    """Take in the window's mean force. True when the tilt is wrong."""
    vec3.follow(monitor.force, force, min(elapsed / 1.5, 1.0))
    smoothed = vec3.load(monitor.force)
    stages, fraction = monitor.stages, 1.0 - math.exp(-elapsed / tuning.lean_time)
    vec3.follow(stages[0], vec3.add(force, centripetal, -tuning.centripetal), fraction)
    vec3.follow(stages[1], vec3.load(stages[0]), fraction)
    vec3.follow(stages[2], vec3.load(stages[1]), min(elapsed / tuning.lean_slow, 1.0))
    lean = (stages[1, 0] - stages[2, 0]) ** 2 + (stages[1, 1] - stages[2, 1]) ** 2
    lean *= lean / (lean + 1e-9 + (tuning.lean_sigma * STANDARD_GRAVITY) ** 2 * tilt_variance)
    monitor.travel = max(
        lean, monitor.travel + min(elapsed / tuning.lean_hold, 1.0) * (lean - monitor.travel)
    )
    monitor.sway += min(elapsed / tuning.sway_time, 1.0) * (sway - monitor.sway)

    # Travel on the level keeps the force's vertical part at g. A wrong tilt keeps its length at g.
    length, angle = vec3.norm(smoothed), vec3.angle(smoothed, vec3.UP)
    shortfall = monitor.gravity - smoothed[2]
    tilted = angle > LOST_ANGLE and shortfall > 2.0 * abs(length - monitor.gravity)
    monitor.contradicted_for = monitor.contradicted_for + elapsed if tilted else 0.0
    if angle < 0.5 * LOST_ANGLE:
        monitor.gravity += min(elapsed / GRAVITY_MEMORY, 1.0) * (length - monitor.gravity)
    return monitor.contradicted_for > LOST_TIME

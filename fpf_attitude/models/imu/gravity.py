"""Noticing a wrong tilt. It keeps the force's length at g, where travel keeps the force's vertical part."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.tuning import Tuning
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

SMOOTHING = 1.5  # s
LOST_ANGLE = math.radians(15.0)
LOST_TIME = 2.0  # s
GRAVITY_MEMORY = 20.0  # s
LENGTH_RESOLUTION = 0.03  # m/s²
MOST_PATIENCE = 8.0  # times as long: no vehicle accelerates for ever


class GravityMonitor(Struct):
    force: Array = zeros(3)  # smoothed, in the level frame
    gravity: float = STANDARD_GRAVITY  # as this accelerometer reads it
    contradicted_for: float
    leaning: float  # share of the time for which a lean must last
    first_direction: float
    lengthening: float  # over that time; positive if travel explains the force's length better


@kernel
def restart(monitor: GravityMonitor) -> None:
    vec3.store(monitor.force, (0.0, 0.0, monitor.gravity))
    monitor.contradicted_for = monitor.leaning = monitor.lengthening = 0.0


@kernel
def watch(monitor: GravityMonitor, force: Vec, elapsed: float) -> None:
    """Take in the window's mean force."""
    vec3.follow(monitor.force, force, min(elapsed / SMOOTHING, 1.0))
    smoothed = vec3.load(monitor.force)
    length, angle = vec3.norm(smoothed), vec3.angle(smoothed, vec3.UP)
    excess = abs(length - monitor.gravity)
    tilted = angle > LOST_ANGLE and monitor.gravity - smoothed[2] > 2.0 * excess
    monitor.contradicted_for = monitor.contradicted_for + elapsed if tilted else 0.0
    if angle < 0.25 * LOST_ANGLE and excess < 0.15 * monitor.gravity:
        monitor.gravity += min(elapsed / GRAVITY_MEMORY, 1.0) * (length - monitor.gravity)


@kernel
def lasting_lean(
    monitor: GravityMonitor, elapsed: float, tilt_variance: float, resting: bool, tuning: Tuning
) -> float:
    """A smaller error in tilt, in radians, once it has lasted too long to be travel; otherwise 0."""
    lean = monitor.force[0] ** 2 + monitor.force[1] ** 2
    allowed = tuning.resting_lean if resting else tuning.moving_lean
    direction = math.atan2(monitor.force[1], monitor.force[0])
    if monitor.leaning == 0.0:
        monitor.first_direction = direction
    one_way = math.cos(direction - monitor.first_direction) > 0.5
    if one_way and lean > allowed**2 + (2.0 * STANDARD_GRAVITY) ** 2 * tilt_variance:
        share = elapsed / (tuning.resting_lean_time if resting else tuning.moving_lean_time)
        monitor.leaning += share
        halfway = monitor.gravity + 0.25 * lean / STANDARD_GRAVITY
        monitor.lengthening += share * (vec3.norm(vec3.load(monitor.force)) - halfway)
        like_travel = max(monitor.lengthening, 0.0) / (monitor.leaning * LENGTH_RESOLUTION)
        if monitor.leaning < min(1.0 + like_travel, MOST_PATIENCE):
            return 0.0
    else:
        lean = 0.0
    monitor.leaning = monitor.lengthening = 0.0
    return math.sqrt(lean) / STANDARD_GRAVITY

"""Noticing that the tilt is wrong, from a specific force that lastingly points away from the vertical.

A wrong tilt keeps the force's length at g, where travel keeps its vertical part.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

SMOOTHING = 1.5  # s
LOST_ANGLE = math.radians(15.0)
LOST_TIME = 2.0  # s
GRAVITY_MEMORY = 20.0  # s
FAR_FROM_GRAVITY = 0.3  # g
LENGTH_RESOLUTION = 0.03  # m/s²
GYRO_BAND = 0.012  # rad/s: no hand or vehicle turns as evenly as this while it tips
COLLAPSE = 0.1  # of its usual change
LIVELINESS_MEMORY = 10.0  # s
LIVELY = 0.015  # rad/s in a window: more than one step or the way into a bend leaves
STUCK_ANGLE = math.radians(10.0)
STUCK_TIME = 0.5  # s
MOST_PATIENCE = 8.0  # times as long: no vehicle accelerates for ever


class Tuning(Struct):
    lasting_force: float = 0.8  # m/s²: more than this sideways, lasting, is a wrong tilt; half of it at rest
    lasting_time: float = 5.9  # s, and a third of it at rest


class TiltMonitor(Struct):
    tuning: Tuning
    force: Array = zeros(3)  # smoothed
    gravity: float = STANDARD_GRAVITY  # as this accelerometer reads it
    contradicted_for: float
    lasted: float  # share of the time for which a sideways force must last
    first_direction: float
    lengthening: float  # over that time; positive if travel explains the force's length better
    gyro: Array = zeros(3)  # its reading when that last changed
    unchanged_for: float
    usual_change: float  # in a window
    frozen: bool  # its noise has stopped, as the stream has seen
    swung_for: float
    gyro_stuck: bool
    sticks: int  # times that it has been
    error: float  # rad of tilt that gravity shows, while it contradicts the gyro
    since_lost: float = math.inf
    losses: int


@kernel
def restart(monitor: TiltMonitor) -> None:
    vec3.store(monitor.force, (0.0, 0.0, monitor.gravity))
    monitor.contradicted_for = monitor.lasted = monitor.lengthening = 0.0


@kernel
def is_far_from_gravity(monitor: TiltMonitor) -> bool:
    """Whether the force's length has lastingly been one that no error of calibration gives."""
    return abs(vec3.norm(vec3.load(monitor.force)) / monitor.gravity - 1.0) > FAR_FROM_GRAVITY


@kernel
def watch_gyro(
    monitor: TiltMonitor, gyro: Vec, bias: Vec, force: Vec, elapsed: float, tilt_variance: float
) -> None:
    """Take in the window's means. It is stuck if it suddenly reads the same while gravity swings round."""
    monitor.unchanged_for += elapsed
    change = vec3.norm(vec3.subtract(gyro, vec3.load(monitor.gyro)))
    if change > min(GYRO_BAND, COLLAPSE * monitor.usual_change) * (1.0 + monitor.gyro_stuck):
        fraction = min(monitor.unchanged_for / LIVELINESS_MEMORY, 1.0)
        change = min(change * elapsed / monitor.unchanged_for, 20.0 * GYRO_BAND)
        monitor.usual_change += fraction * (change - monitor.usual_change)
        vec3.store(monitor.gyro, gyro)
        monitor.unchanged_for, monitor.gyro_stuck = 0.0, False
    swung = _is_tilted(monitor, force, STUCK_ANGLE + 2.0 * math.sqrt(abs(tilt_variance)))
    turns = vec3.norm(vec3.subtract(gyro, bias)) > GYRO_BAND  # or else a vehicle may have braked to a halt
    stopped = monitor.unchanged_for > 0.0 and monitor.usual_change > LIVELY and turns
    monitor.swung_for = monitor.swung_for + elapsed if swung and stopped else 0.0
    monitor.error = vec3.angle(force, vec3.UP) * (monitor.swung_for > 0.0)
    if not monitor.gyro_stuck and (
        monitor.frozen or (monitor.swung_for > STUCK_TIME and monitor.unchanged_for < 10.0)
    ):
        monitor.gyro_stuck, monitor.sticks = True, monitor.sticks + 1


@kernel
def _is_tilted(monitor: TiltMonitor, force: Vec, least_angle: float) -> bool:
    excess = abs(vec3.norm(force) - monitor.gravity)
    return vec3.angle(force, vec3.UP) > least_angle and monitor.gravity - force[2] > 2.0 * excess


@kernel
def is_lost(monitor: TiltMonitor, force: Vec, elapsed: float, tilt_variance: float) -> bool:
    """Take in the window's mean force."""
    vec3.follow(monitor.force, force, min(elapsed / SMOOTHING, 1.0))
    smoothed = vec3.load(monitor.force)
    length, angle = vec3.norm(smoothed), vec3.angle(smoothed, vec3.UP)
    excess = abs(length - monitor.gravity)
    tilted = _is_tilted(monitor, smoothed, LOST_ANGLE + 2.0 * math.sqrt(abs(tilt_variance)))
    monitor.contradicted_for = monitor.contradicted_for + elapsed if tilted else 0.0
    if angle < 0.25 * LOST_ANGLE and excess < 0.15 * monitor.gravity:
        monitor.gravity += min(elapsed / GRAVITY_MEMORY, 1.0) * (length - monitor.gravity)
    return monitor.contradicted_for > LOST_TIME


@kernel
def lasting_error(monitor: TiltMonitor, elapsed: float, tilt_variance: float, resting: bool) -> float:
    """A smaller error in tilt, in radians, once it has lasted too long to be travel; otherwise 0."""
    square = monitor.force[0] ** 2 + monitor.force[1] ** 2
    allowed = monitor.tuning.lasting_force * (0.5 if resting else 1.0)
    direction = math.atan2(monitor.force[1], monitor.force[0])
    if monitor.lasted == 0.0:
        monitor.first_direction = direction
    one_way = math.cos(direction - monitor.first_direction) > 0.5
    if one_way and square > allowed**2 + (2.0 * STANDARD_GRAVITY) ** 2 * tilt_variance:
        share = elapsed / monitor.tuning.lasting_time * (3.0 if resting else 1.0)
        monitor.lasted += share
        halfway = monitor.gravity + 0.25 * square / STANDARD_GRAVITY
        monitor.lengthening += share * (vec3.norm(vec3.load(monitor.force)) - halfway)
        like_travel = max(monitor.lengthening, 0.0) / (monitor.lasted * LENGTH_RESOLUTION)
        if monitor.lasted < min(1.0 + like_travel, MOST_PATIENCE):
            return 0.0
    else:
        square = 0.0
    monitor.lasted = monitor.lengthening = 0.0
    return math.sqrt(square) / STANDARD_GRAVITY

"""Noticing readings that are usable numbers in the wrong unit, or without gravity."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.stream.health import Event, Health, note

MEMORY = 3.0  # s: longer than any free fall
FASTEST_LASTING_RATE = 30.0  # rad/s
BRISK_RATE = 3.0  # rad/s, or a gentle 3°/s


WINDOW = 0.1987  # s


class Window(Struct):
    duration: float
    accel_duration: float
    accel_norm: float
    gyro: Array = zeros(3)
    accel: Array = zeros(3)
    mag: Array = zeros(3)


class UnitMonitor(Struct):
    window: Window
    watched: float
    accel_norm: float
    accel_norm_squared: float
    rate: float
    claimed_turn: float  # how fast gravity and the field should move in the body frame, by the gyro
    seen_turn: float  # and how fast they do
    accel: Array = zeros(3)
    mag: Array = zeros(3)


@kernel
def see_field(monitor: UnitMonitor, field: Vec) -> None:
    vec3.accumulate(monitor.window.mag, field, 1.0)


@kernel
def see_imu(monitor: UnitMonitor, health: Health, dt: float, gyro: Vec, accel: Vec) -> None:
    """One screened sample. A zero `accel` is no reading."""
    window, magnitude = monitor.window, vec3.norm(accel)
    window.duration += dt
    window.accel_duration += dt * (magnitude > 0.0)
    window.accel_norm += magnitude * dt
    vec3.accumulate(window.gyro, gyro, dt)
    vec3.accumulate(window.accel, accel, dt)
    if window.duration > WINDOW:
        _judge(monitor, health, window)
        window.duration = window.accel_duration = window.accel_norm = 0.0
        for total in (window.gyro, window.accel, window.mag):
            vec3.store(total, vec3.ZERO)


@kernel
def _judge(monitor: UnitMonitor, health: Health, window: Window) -> None:
    monitor.watched += window.duration
    fraction = min(window.duration / min(monitor.watched, MEMORY), 1.0)
    accel_norm = window.accel_norm / window.duration
    monitor.accel_norm += fraction * (accel_norm - monitor.accel_norm)
    monitor.accel_norm_squared += fraction * (accel_norm**2 - monitor.accel_norm_squared)

    gyro = vec3.scale(vec3.load(window.gyro), 1.0 / window.duration)
    claimed = seen = 0.0
    for total, previous in ((window.accel, monitor.accel), (window.mag, monitor.mag)):
        direction = vec3.unit(vec3.load(total))
        if vec3.norm(direction) > 0.0:
            claimed += vec3.norm(vec3.cross(gyro, direction))
            if vec3.norm(vec3.load(previous)) > 0.0:
                seen += vec3.norm(vec3.subtract(direction, vec3.load(previous))) / window.duration
            vec3.store(previous, direction)
    monitor.rate += fraction * (vec3.norm(gyro) - monitor.rate)
    monitor.claimed_turn += fraction * (claimed - monitor.claimed_turn)
    monitor.seen_turn += fraction * (seen - monitor.seen_turn)
    if monitor.watched < 1.0:
        return

    unconfirmed = monitor.claimed_turn > BRISK_RATE and monitor.claimed_turn > 15.0 * monitor.seen_turn
    if unconfirmed or monitor.rate > FASTEST_LASTING_RATE:
        note(health, Event.GYRO_IN_DEGREES.value, monitor.rate)
    variation = math.sqrt(max(monitor.accel_norm_squared - monitor.accel_norm**2, 0.0))
    if 0.9 < monitor.accel_norm < 1.1 + variation and variation < 0.25 * monitor.accel_norm:
        note(health, Event.ACCEL_IN_G.value, monitor.accel_norm)
    elif monitor.accel_norm < 5.0 and window.accel_duration > 0.0:
        note(health, Event.NO_GRAVITY.value, monitor.accel_norm)

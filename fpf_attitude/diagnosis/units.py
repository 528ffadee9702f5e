"""Noticing readings that are usable numbers, but in the wrong unit or without gravity.

Each sample is only added to a window. Every monitor of the readings is run from here when that is full.
"""

from __future__ import annotations

import math

from fpf_attitude.diagnosis import liveness, stillness
from fpf_attitude.diagnosis.cadence import SLOW_STEP
from fpf_attitude.diagnosis.health import Event, Health, note, withdraw
from fpf_attitude.diagnosis.liveness import Liveness
from fpf_attitude.diagnosis.stillness import Stillness
from fpf_attitude.diagnosis.window import LENGTH, MEMORY, Sums, Window, claimed_tilting, close
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

FASTEST_LASTING_RATE = 36.0  # rad/s: beyond the 2000°/s of most gyros
LONGEST_FLIGHT = 60.0  # s for which a sensor that has read gravity may read otherwise, as on a rocket
BRISK_RATE = 3.0  # rad/s, or a gentle 3°/s


class Turning(Struct):
    """How fast a vector that is fixed in the world moves in the sensor's axes, in rad/s."""

    claimed: float  # by the gyro
    seen: float


class UnitMonitor(Struct):
    sums: Sums
    window: Window
    rate: float
    tilting: float
    tilting_change: float
    gravity: Turning
    field: Turning
    field_stretching: float
    liveness: Liveness
    stillness: Stillness
    weighed_at: float = -math.inf  # when it last read gravity


@kernel
def see_field(monitor: UnitMonitor, field: Vec) -> None:
    monitor.sums.fields += 1
    vec3.accumulate(monitor.sums.mag, field, 1.0)


@kernel
def see_imu(monitor: UnitMonitor, health: Health, dt: float, gyro: Vec, accel: Vec) -> None:
    """One screened sample, before any calibration. A zero `accel` is no reading."""
    sums, squared = monitor.sums, vec3.dot(accel, accel)
    sums.samples += 1
    sums.duration += dt
    sums.gyro_squared += vec3.dot(gyro, gyro) * dt
    sums.accel_duration += dt * (squared > 0.0)
    sums.accel_squared += squared * dt
    vec3.accumulate(sums.gyro, gyro, dt)
    vec3.accumulate(sums.accel, accel, dt)
    if sums.duration > LENGTH:
        close(sums, monitor.window)
        if monitor.window.has_accel:
            _judge(monitor, health, gyro, accel)


@kernel
def _judge(monitor: UnitMonitor, health: Health, gyro: Vec, accel: Vec) -> None:
    window = monitor.window
    monitor.liveness.accel_is_frozen = liveness.judge(monitor.liveness, window, health, gyro, accel)
    if monitor.liveness.accel_is_frozen:
        # A reading that is only repeated contradicts every other, and is evidence of nothing more.
        monitor.gravity.claimed = monitor.field.claimed = monitor.rate = 0.0
        monitor.stillness.duration = 0.0
        return
    stillness.judge(monitor.stillness, window, health)
    _follow_turning(monitor, window)
    if window.watched >= 1.0:
        _judge_gravity(monitor, window, health)
        _judge_rate(monitor, window, health)


@kernel
def _judge_gravity(monitor: UnitMonitor, window: Window, health: Health) -> None:
    size, rate = window.usual_size, monitor.rate
    if 0.7 < size / STANDARD_GRAVITY < 1.4:
        if vec3.norm(vec3.load(window.turned)) > 0.7 * STANDARD_GRAVITY:
            monitor.weighed_at = window.watched
        return
    if window.watched - monitor.weighed_at < LONGEST_FLIGHT:
        return
    # The gyro may be in deg/s too. But a swinging arm's centripetal force also lasts if it is not turned.
    lasting, in_degrees = vec3.norm(vec3.load(window.turned)), vec3.norm(vec3.load(window.turned_in_degrees))
    if rate > 2.0 * BRISK_RATE or in_degrees > 0.85 * size:
        lasting = max(lasting, in_degrees)
    # Clipping shortens the mean of a brisk motion.
    if 0.55 < lasting < 1.4 and 0.7 < size < 4.0 * lasting:
        note(health, Event.ACCEL_IN_G.value, lasting)
    elif size < 0.7 or (size < STANDARD_GRAVITY and lasting < 0.7 * size):
        note(health, Event.NO_GRAVITY.value, lasting)
    elif abs(window.accel_size / size - 1.0) < 0.2:
        # A turn can press as hard as a wrong range, and a spin far harder. But their force stays put in the
        # sensor's axes, and gravity in the world's.
        in_own_axes = vec3.norm(vec3.load(window.unturned))
        is_at_rest = in_own_axes > 0.99 * size and rate < 0.1
        is_fixed_in_world = lasting > max(0.95 * size, 1.02 * in_own_axes) and window.watched > MEMORY
        is_beyond_any_turn = lasting > 8.0 * STANDARD_GRAVITY and rate < BRISK_RATE
        if size < 5.0 or is_at_rest or is_fixed_in_world or is_beyond_any_turn:
            note(health, Event.ACCEL_SCALE.value, lasting)


@kernel
def _follow_turning(monitor: UnitMonitor, window: Window) -> None:
    gyro, fraction, up = vec3.load(window.gyro), window.fraction, vec3.unit(vec3.load(window.accel))
    monitor.rate += fraction * (vec3.norm(gyro) - monitor.rate)
    _follow(monitor.gravity, claimed_tilting(window, gyro), window.accel_turning, fraction)
    monitor.tilting += fraction * (vec3.norm(vec3.cross(gyro, up)) - monitor.tilting)
    change = vec3.norm(vec3.cross(vec3.load(window.gyro_change), up))
    monitor.tilting_change += fraction * (change - monitor.tilting_change)
    if window.has_field:
        claimed = vec3.norm(vec3.cross(gyro, vec3.unit(vec3.load(window.field))))
        _follow(monitor.field, claimed, window.field_turning, fraction)
        monitor.field_stretching += fraction * (window.field_stretching - monitor.field_stretching)
    elif window.field_age > 1.0:
        monitor.field.claimed = monitor.field.seen = 0.0


@kernel
def _follow(turning: Turning, claimed: float, seen: float, fraction: float) -> None:
    turning.claimed += fraction * (claimed - turning.claimed)
    turning.seen += fraction * (seen - turning.seen)


@kernel
def _judge_rate(monitor: UnitMonitor, window: Window, health: Health) -> None:
    gravity, field, size = monitor.gravity, monitor.field, window.usual_size
    if window.duration > SLOW_STEP and health.count[Event.STAMPS_SLOW.value]:
        # Stamps in ms make the same motion seem a thousand times slower.
        if _refutes(gravity, 0.1, 10.0) or _refutes(field, 0.1, 10.0):
            note(health, Event.STAMP_UNIT.value, window.duration)
        return
    in_degrees = vec3.norm(vec3.load(window.turned_in_degrees))
    if in_degrees < 0.8 * min(size, window.gravity) and monitor.rate < 15.0 and size > 7.0:
        withdraw(health, Event.GYRO_IN_DEGREES.value)  # gravity moves far more than that reading allows
        return
    # Only a real spin presses outwards, or carries the field round with it.
    if size > 1.3 * window.gravity or (field.claimed > 0.5 and field.claimed < 4.0 * field.seen):
        return
    # Hard iron makes the field seem to turn less than it does, and changes its strength as much.
    field_refutes = _refutes(field, BRISK_RATE, 30.0) and monitor.field_stretching < 0.55 * field.seen
    is_refuted = field_refutes or _refutes(gravity, BRISK_RATE, 10.0) or _scatters_gravity(monitor, window)
    if is_refuted or monitor.rate > FASTEST_LASTING_RATE:
        note(health, Event.GYRO_IN_DEGREES.value, monitor.rate)


@kernel
def _refutes(turning: Turning, least_claim: float, ratio: float) -> bool:
    return turning.claimed > max(least_claim, ratio * turning.seen)


@kernel
def _scatters_gravity(monitor: UnitMonitor, window: Window) -> bool:
    """Vibration hides how little gravity moves, but not that the gyro's jitter would average it away."""
    in_degrees, jitter = vec3.norm(vec3.load(window.turned_in_degrees)), monitor.tilting_change
    if in_degrees < 0.9 * window.usual_size or jitter < max(0.4, 0.5 * monitor.tilting):
        return False
    left = vec3.norm(vec3.load(window.turned)) / in_degrees
    # A fast turn about the vertical steadies it, as it does a top.
    is_level_turn = monitor.rate > max(5.0, 7.0 * monitor.tilting) and jitter > monitor.gravity.seen
    return left < 0.999 if is_level_turn else left < 0.75 and jitter > 2.0 * monitor.gravity.seen

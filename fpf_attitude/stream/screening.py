"""Readings into SI units and the frame's axes, refusing those that no sensor could give."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.diagnosis import sizes
from fpf_attitude.diagnosis.health import Event, Health, note
from fpf_attitude.diagnosis.sizes import Sizes
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.settings.estimator import ACCEL_UNITS, GYRO_UNITS, Settings, axes_matrix

MAX_RATE = 125.0  # rad/s: the widest MEMS range, 4000°/s, on all three axes
MAX_ACCEL = 550.0  # m/s²: 32 g on all three axes
_FULL_SCALES = tuple(math.radians(degrees) for degrees in (125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0))
_SMALLEST_FULL_SCALE = 0.97 * _FULL_SCALES[0]
PEAK_MEMORY = 10.0  # s

# Steps of the rate from one sample to the next. A hard tap gives 5 rad/s, shared among the axes.
SPIKE = 10.0  # rad/s
SPIKE_ON_ONE_AXIS = 3.0
SPIKE_OVER_USUAL = 12.0


class Steps(Struct):
    """The gyro's changes from sample to sample. Their sizes are squared."""

    rate: Array = zeros(3)  # the latest taken
    latest: float
    usual: float = SPIKE**2
    held_back: float  # the step of the reading before, if that was skipped


class Screen(Struct):
    gyro_range: float
    gyro_matrix: Array = zeros(3, 3)
    accel_matrix: Array = zeros(3, 3)
    mag_matrix: Array = zeros(3, 3)
    mag_offset: Array = zeros(3)
    gyro: Array = zeros(3)  # the latest usable readings
    accel: Array = zeros(3)
    highest_rate: Array = zeros(3)  # lately
    plateau: Array = zeros(3)  # samples for which each axis has sat at its highest rate
    given_bias: Array = zeros(3)
    steps: Steps
    sizes: Sizes


def configure(screen: Screen, settings: Settings) -> None:
    screen.gyro_matrix[:] = axes_matrix(settings.gyro_axes) * GYRO_UNITS[settings.gyro_unit]
    screen.gyro_range = settings.gyro_range
    screen.given_bias[:] = settings.initial_gyro_bias
    screen.accel_matrix[:] = axes_matrix(settings.accel_axes) * ACCEL_UNITS[settings.accel_unit]
    screen.mag_matrix[:] = axes_matrix(settings.mag_axes) @ np.reshape(settings.mag_soft_iron, (3, 3))
    screen.mag_offset[:] = settings.mag_bias_x, settings.mag_bias_y, settings.mag_bias_z


@kernel
def _bounded(v: Vec) -> bool:
    """Finite, and safe to square."""
    return abs(v[0]) < 1e12 and abs(v[1]) < 1e12 and abs(v[2]) < 1e12


@kernel
def gyro(screen: Screen, health: Health, reading: Vec) -> tuple[Vec, bool]:
    if _bounded(reading):
        rate = vec3.transform(screen.gyro_matrix, reading)
        screen.sizes.gyro.latest_squared = squared = vec3.dot(rate, rate)
        if squared < MAX_RATE**2:
            return (vec3.ZERO, False) if _may_be_spike(screen.steps, health, rate) else (rate, True)
    note(health, Event.GYRO_REFUSED.value, 0.0)
    return vec3.ZERO, False


@kernel
def _may_be_spike(steps: Steps, health: Health, rate: Vec) -> bool:
    """Only the next reading tells a spike from a real step. It is always taken, and covers both intervals."""
    step = vec3.subtract(rate, vec3.load(steps.rate))
    squared = vec3.dot(step, step)
    if steps.held_back > 0.0:
        if squared < 0.1 * steps.held_back:
            note(health, Event.GYRO_REFUSED.value, 0.0)
            note(health, Event.GYRO_SPIKE.value, math.sqrt(steps.held_back))
        steps.held_back = 0.0
    elif squared > SPIKE_ON_ONE_AXIS**2 and squared > SPIKE_OVER_USUAL**2 * steps.usual:
        # A garbled word hits one axis of a real, noisy sensor.
        is_garbled = max(step[0] ** 2, step[1] ** 2, step[2] ** 2) > 0.999 * squared and steps.latest > 1e-12
        if is_garbled or squared > SPIKE**2:
            steps.held_back = squared
            return True
    vec3.store(steps.rate, rate)
    steps.latest = squared
    steps.usual += 0.2 * (squared + 1e-12 - steps.usual)  # never subnormal, which is slow
    return False


@kernel
def accel(screen: Screen, health: Health, reading: Vec) -> Vec:
    """A zero vector if refused."""
    if health.elapsed >= screen.sizes.next_look:
        vec3.store(health.given_bias, vec3.load(screen.given_bias))
        sizes.look(screen.sizes, health)
    if _bounded(reading):
        force = vec3.transform(screen.accel_matrix, reading)
        screen.sizes.accel.latest_squared = squared = vec3.dot(force, force)
        if 1e-24 < squared < MAX_ACCEL**2:
            return force
    note(health, Event.ACCEL_REFUSED.value, 0.0)
    return vec3.ZERO


@kernel
def mag(screen: Screen, health: Health, reading: Vec) -> Vec:
    """A zero vector if refused. Any unit will do, from tesla to counts."""
    if _bounded(reading) and vec3.dot(reading, reading) > 1e-24:
        screen.sizes.mag.latest_squared = vec3.dot(reading, reading)
        field = vec3.transform(screen.mag_matrix, vec3.subtract(reading, vec3.load(screen.mag_offset)))
        if _bounded(field) and vec3.dot(field, field) > 1e-24:
            return field
    note(health, Event.MAG_REFUSED.value, 0.0)
    return vec3.ZERO


@kernel
def clipped_rate(screen: Screen, rate: Vec, dt: float) -> float:
    """The rate at which an axis is stuck, or 0. Call it before `screen.gyro` takes the reading."""
    stuck = 0.0
    for axis in range(3):
        speed, highest = abs(rate[axis]), screen.highest_rate[axis]
        if highest > _SMALLEST_FULL_SCALE:
            screen.highest_rate[axis] = highest = highest * (1.0 - min(dt / PEAK_MEMORY, 1.0))
        if screen.gyro_range > 0.0:
            if speed >= 0.99 * screen.gyro_range:
                stuck = speed
        elif speed < max(_SMALLEST_FULL_SCALE, 0.999 * highest):
            screen.plateau[axis] = 0.0
        else:
            screen.highest_rate[axis] = max(
                highest, min(speed, abs(screen.gyro[axis]))
            )  # one may be a glitch
            screen.plateau[axis] = screen.plateau[axis] + 1.0 if rate[axis] == screen.gyro[axis] else 0.0
            usual = False
            for full_scale in _FULL_SCALES:
                usual |= abs(speed / full_scale - 1.0) < 0.025
            # A flat top is clipping if it is at a usual full scale, or if the other axes go on changing.
            others_change = vec3.norm(vec3.subtract(rate, vec3.load(screen.gyro))) > 0.0
            if screen.plateau[axis] >= (2.0 if usual else 4.0) and (usual or others_change):
                stuck = speed
    return stuck

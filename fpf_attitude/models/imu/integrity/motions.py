"""Comparing accelerations: what the IMU feels with the change of the wheels' or a receiver's velocity.

Each reading is paired with the IMU's velocity at the reading's own time. That velocity drifts without bound,
so only its change from step to step counts, and of that only what has not lasted.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths.plane import power, unit
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.integrity import comparison, fault
from fpf_attitude.models.imu.integrity.comparison import STEP, Comparison, Quantity

MEMORY = 4.0  # s: an acceleration that lasts longer may be a wrong tilt
ROTATION_MEMORY = 8.0  # s, for the angle between the IMU's level frame and the world
HARDEST = 20.0  # m/s²: a wilder value counts as this, so that it has faded within a quarter of a minute

IN_LEVEL_FRAME = Quantity(fault.ACCELERATION, 0.15, 0.2, 0.3, False)  # m/s²
IN_WORLD = Quantity(fault.ACCELERATION, 0.15, 0.2, 0.45, True)


class Means(Struct):
    """Over the readings of one step."""

    count: int
    time: float
    velocity: complex  # by the input
    felt: complex  # by the IMU
    swing: complex  # what an unknown lever arm may add to either


class Motion(Struct):
    collecting: Means
    latest: Means
    acceleration: complex  # by the input, since the step before
    steps: int  # in a row that had one
    lasting: complex  # of that acceleration
    lasting_felt: complex
    rotation: complex  # from the IMU's frame to the input's, times how sure that is
    comparison: Comparison


@kernel
def add(motion: Motion, time: float, velocity: complex, felt: complex, swing: complex) -> None:
    means = motion.collecting
    means.count += 1
    share, kept = 1.0 / means.count, 1.0 - 1.0 / means.count
    means.time, means.velocity = kept * means.time + share * time, kept * means.velocity + share * velocity
    means.felt, means.swing = kept * means.felt + share * felt, kept * means.swing + share * swing


@kernel
def compare(motion: Motion, quantity: Quantity, of_velocity: float, of_acceleration: float) -> None:
    """One step, with the variances of the input's velocity and of the IMU's acceleration."""
    now, before = motion.collecting, motion.latest
    if now.count == 0:
        comparison.idle(motion.comparison)
        return
    span = now.time - before.time
    if before.count > 0 and 0.2 * STEP < span < STEP + SILENCE:
        rate = 1.0 / span
        motion.acceleration = _bounded((now.velocity - before.velocity) * rate)
        variance = (2.0 * of_velocity + power(now.swing - before.swing)) * rate**2 + of_acceleration
        _compare(motion, quantity, _bounded((now.felt - before.felt) * rate), variance)
    else:
        motion.steps, motion.acceleration = 0, 0.0j
        comparison.idle(motion.comparison)
    before.count, before.time, before.velocity = now.count, now.time, now.velocity
    before.felt, before.swing, now.count = now.felt, now.swing, 0


@kernel
def _compare(motion: Motion, quantity: Quantity, felt: complex, variance: float) -> None:
    if motion.steps == 0:
        motion.lasting, motion.lasting_felt = motion.acceleration, felt
    motion.steps += 1
    fraction = max(STEP / MEMORY, 1.0 / motion.steps)
    motion.lasting += fraction * (motion.acceleration - motion.lasting)
    motion.lasting_felt += fraction * (felt - motion.lasting_felt)
    x, y = felt - motion.lasting_felt, motion.acceleration - motion.lasting
    expected = x
    if quantity.may_be_turned:
        weight = 1.0 / (4.0 * (quantity.floor**2 + variance) + power(x) + power(y))
        motion.rotation = math.exp(-STEP / ROTATION_MEMORY) * motion.rotation + weight * y * x.conjugate()
        expected = x * unit(motion.rotation)
    comparison.compare(motion.comparison, quantity, x, y, expected, variance)


@kernel
def _bounded(acceleration: complex) -> complex:
    return acceleration if abs(acceleration) < HARDEST else HARDEST * unit(acceleration)


@kernel
def interrupt(motion: Motion) -> None:
    """The next velocity is not compared with the last."""
    motion.collecting.count = motion.latest.count = 0


@kernel
def forget(motion: Motion) -> None:
    interrupt(motion)
    comparison.clear(motion.comparison)

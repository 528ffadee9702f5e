"""An aid's readings since the last cycle, as one mean reading, and how noisy they are."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec

LATEST = 1.2  # s behind the IMU
EARLIEST = 0.5  # s ahead of it
SILENCE = 2.5  # s without a reading, after which an aid is no longer in use
NOISE_READINGS = 20.0


class Reading(Struct):
    time: float  # on the model's clock
    value: Array = zeros(3)


class Inbox(Struct):
    count: int  # readings in this cycle
    time: float  # their mean
    value: Array = zeros(3)
    stddev: Array = zeros(3)  # of the latest reading; NaN if its sender gave none
    latest: Reading
    previous: Reading
    taken: int  # readings ever
    noise: float  # on each horizontal axis, from how far readings lie off the line through the last two
    heard_at: float = -math.inf
    refused: int  # readings that no such sensor could give
    skew: float  # s by which the latest reading was late, if that was too far
    skewed_at: float = -math.inf


@kernel
def is_current(age: float) -> bool:
    return -EARLIEST < age < LATEST


@kernel
def is_timely(inbox: Inbox, now: float, age: float) -> bool:
    inbox.heard_at = now
    if is_current(age):
        return True
    inbox.skew, inbox.skewed_at = age, now
    return False


@kernel
def add(inbox: Inbox, time: float, value: Vec, stddev: Vec) -> None:
    latest, previous = inbox.latest, inbox.previous
    step, before = time - latest.time, latest.time - previous.time
    if inbox.taken > 0 and step <= 1e-6:  # a repeat is no news
        return
    if inbox.taken > 1 and max(step, before) < SILENCE:
        last, ratio = vec3.load(latest.value), step / before
        line = vec3.add(last, vec3.subtract(last, vec3.load(previous.value)), ratio)
        # Unit noise on each axis of three readings gives a mean distance of about this root.
        off = math.hypot(value[0] - line[0], value[1] - line[1]) / math.sqrt(3.2 * (1.0 + ratio + ratio**2))
        # Bounded, so that one jump does not pass for noise.
        off = min(off, 3.0 * inbox.noise + 0.01) if inbox.taken > 2 else off
        inbox.noise += (off - inbox.noise) / min(inbox.taken - 1.0, NOISE_READINGS)
    previous.time, latest.time = latest.time, time
    vec3.store(previous.value, vec3.load(latest.value))
    vec3.store(latest.value, value)
    inbox.taken += 1
    inbox.count += 1
    if inbox.count == 1:
        inbox.time = time
        vec3.store(inbox.value, value)
    inbox.time += (time - inbox.time) / inbox.count
    vec3.follow(inbox.value, value, 1.0 / inbox.count)
    vec3.store(inbox.stddev, stddev)


@kernel
def stated(inbox: Inbox, axis: int) -> float:
    """The sender's own standard deviation, or 0."""
    return inbox.stddev[axis] if 0.0 < inbox.stddev[axis] < 1e9 else 0.0


@kernel
def covered(inbox: Inbox) -> float:
    """The time that this cycle's readings stand for. Beyond a second, one reading is just one reading."""
    return min(max(inbox.count * interval(inbox), 0.01), 1.0)


@kernel
def interval(inbox: Inbox) -> float:
    return min(inbox.latest.time - inbox.previous.time, SILENCE) if inbox.taken > 1 else 1.0

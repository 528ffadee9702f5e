"""An aid's readings since the last cycle, as one mean reading, and how noisy they are."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.aids import repeats

LATEST = 1.2  # s behind the IMU
EARLIEST = 0.5  # s ahead of it
SILENCE = 2.5  # s without a reading, after which an aid is no longer in use
NOISE_READINGS = 20.0
SHORTEST_STEP = 0.05  # s: between quicker readings as much change is allowed, for a sensor's own steps


class Reading(Struct):
    time: float = -math.inf  # on the model's clock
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
    latest_noise: float  # the same of the last few
    accepted: Array = zeros(3)  # the latest reading that was no spike
    is_held_back: bool  # the latest may be one
    has_stepped: bool  # in this cycle, to a value that has stayed
    repeats: repeats.Repeats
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
def add(inbox: Inbox, time: float, value: Vec, stddev: Vec, hardest: float) -> None:
    """A reading that changes by more than `hardest` a second is a spike, unless the next one bears it out."""
    latest, previous = inbox.latest, inbox.previous
    step, before = time - latest.time, latest.time - previous.time
    if step <= 1e-6:  # the same message again
        return
    allowed = hardest * max(step, SHORTEST_STEP) + 6.0 * inbox.noise
    from_accepted, from_latest = _distance(value, inbox.accepted), _distance(value, latest.value)
    if max(step, before) < SILENCE:
        from_latest = min(from_latest, _follow_noise(inbox, value, step / before))
    previous.time, latest.time = latest.time, time
    vec3.store(previous.value, vec3.load(latest.value))
    vec3.store(latest.value, value)
    if inbox.repeats.is_stuck:
        inbox.count = 0
    repeats.note(inbox.repeats, value)
    inbox.taken += 1
    was_held_back, inbox.is_held_back = inbox.is_held_back, min(from_accepted, from_latest) > allowed
    if inbox.is_held_back:
        return
    if was_held_back and from_accepted > allowed:
        inbox.has_stepped, inbox.count = True, 0
    vec3.store(inbox.accepted, value)
    inbox.count += 1
    if inbox.count == 1:
        inbox.time = time
        vec3.store(inbox.value, value)
    inbox.time += (time - inbox.time) / inbox.count
    vec3.follow(inbox.value, value, 1.0 / inbox.count)
    vec3.store(inbox.stddev, stddev)


@kernel
def _distance(value: Vec, other: Array) -> float:
    return math.hypot(value[0] - other[0], value[1] - other[1])


@kernel
def _follow_noise(inbox: Inbox, value: Vec, ratio: float) -> float:
    """`ratio` is this step in time over the one before. Returns how far the reading is off the line."""
    last = vec3.load(inbox.latest.value)
    line = vec3.add(last, vec3.subtract(last, vec3.load(inbox.previous.value)), ratio)
    # Unit noise on each axis of three readings gives a mean distance of about this root.
    distance = math.hypot(value[0] - line[0], value[1] - line[1])
    off = distance / math.sqrt(3.2 * (1.0 + ratio + ratio**2))
    inbox.latest_noise += (1.0 if inbox.taken == 2 else 0.5) * (off - inbox.latest_noise)
    if inbox.taken > 2:  # so that one jump does not pass for noise
        off = min(off, 3.0 * inbox.noise + 0.01)
    inbox.noise += (off - inbox.noise) / min(inbox.taken - 1.0, NOISE_READINGS)
    # The mean alone would take minutes to come down from garbage.
    inbox.noise = min(inbox.noise, 10.0 * inbox.latest_noise + 0.01)
    return distance


@kernel
def empty(inbox: Inbox) -> None:
    """At the end of a cycle."""
    inbox.count, inbox.has_stepped = 0, False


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

"""Field samples waiting for the gyro to pass their stamps, so that their order of arrival does not matter."""

from __future__ import annotations

import math

from fpf_attitude.diagnosis.health import Event, Health, note
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec

CAPACITY = 128
MAX_SKEW = 0.5  # s: a stamp further from the IMU's is on another clock
REPEAT_INTERVAL = 0.2  # s
REPEAT_MAX_RATE = 0.15  # rad/s


class FieldQueue(Struct):
    stamps: Array = zeros(CAPACITY)
    fields: Array = zeros(CAPACITY, 3)
    first: int
    length: int
    latest: Array = zeros(3)  # the latest sample offered
    taken: Array = zeros(3)  # the latest sample used, and when
    taken_at: float
    skewed_since: float = math.inf


@kernel
def offer(queue: FieldQueue, stamp: float, field: Vec) -> None:
    vec3.store(queue.latest, field)
    if queue.length == CAPACITY:
        # The oldest is due soonest, unless the IMU has fallen silent.
        if abs(stamp - queue.stamps[queue.first]) <= MAX_SKEW:
            return
        queue.first = (queue.first + 1) % CAPACITY
        queue.length -= 1
    slot = (queue.first + queue.length) % CAPACITY
    queue.stamps[slot] = stamp
    vec3.store(queue.fields[slot], field)
    queue.length += 1


@kernel
def take(queue: FieldQueue, health: Health, before: float) -> tuple[float, Vec]:
    """The oldest sample stamped before `before`, and its stamp: NaN if that is of no use.

    The field is a zero vector if none is due. With `before` NaN, every sample is.
    """
    stamp = queue.stamps[queue.first]
    skew = stamp - before
    if queue.length == 0 or 0.0 <= skew <= MAX_SKEW:
        return math.nan, vec3.ZERO
    field = vec3.load(queue.fields[queue.first])
    queue.first = (queue.first + 1) % CAPACITY
    queue.length -= 1
    if not abs(skew) > MAX_SKEW:
        queue.skewed_since = math.inf
        return (stamp if skew < 0.0 else math.nan), field
    queue.skewed_since = min(queue.skewed_since, health.elapsed)
    if health.elapsed - queue.skewed_since > MAX_SKEW:
        note(health, Event.MAG_STAMP_OFFSET.value, skew)
    return math.nan, field


@kernel
def is_news(queue: FieldQueue, field: Vec, now: float, rate: float) -> bool:
    """Drivers repeat a value until the next is ready. A repeat is news only from a body that barely turns."""
    last = queue.taken
    repeated = field[0] == last[0] and field[1] == last[1] and field[2] == last[2]
    if repeated and (now - queue.taken_at < 0.99 * REPEAT_INTERVAL or rate > REPEAT_MAX_RATE):
        return False
    vec3.store(queue.taken, field)
    queue.taken_at = now
    return True

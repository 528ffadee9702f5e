"""What an input's readings show by themselves: that they have stopped changing, or that one is an outlier."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.models.imu.aids.inbox import Inbox

STUCK_AFTER = 1.5  # s
NOISY = 0.15  # of `reversals`: white noise gives 2/3, and a smooth signal next to none
HARDEST = 8.0  # m/s²: a velocity that changes faster, and changes back, was an outlier


class Repeats(Struct):
    latest: complex
    heard_at: float = -math.inf
    changed_at: float
    change: complex
    reversals: float  # the share of changes that turn back from the one before, while every reading differs
    velocity_time: float = -math.inf
    velocity: complex  # the latest, and the latest that was no outlier
    accepted: complex


@kernel
def note(repeats: Repeats, readings: Inbox) -> None:
    latest = complex(readings.latest.value[0], readings.latest.value[1])
    if latest != repeats.latest:
        change, in_a_row = latest - repeats.latest, repeats.changed_at == repeats.heard_at
        turns_back = (change * repeats.change.conjugate()).real < 0.0
        repeats.reversals = (0.95 * repeats.reversals + 0.05 * turns_back) * in_a_row
        repeats.latest, repeats.change, repeats.changed_at = latest, change, readings.latest.time
    repeats.heard_at = readings.latest.time


@kernel
def is_stuck(repeats: Repeats, longer_than: float) -> bool:
    """That proves nothing by itself: a coarse encoder repeats too."""
    return repeats.heard_at - repeats.changed_at > max(longer_than, STUCK_AFTER)


@kernel
def is_frozen(repeats: Repeats) -> bool:
    """Noise does not stop all at once."""
    return repeats.reversals > NOISY and is_stuck(repeats, 0.0)


@kernel
def is_plausible(repeats: Repeats, time: float, velocity: complex, noise: float) -> bool:
    """The filter's gate copes with a lone outlier. A real step is taken one sample late."""
    allowed = HARDEST * min(time - repeats.velocity_time, 1.0) + 6.0 * noise
    plausible = min(abs(velocity - repeats.velocity), abs(velocity - repeats.accepted)) < allowed
    repeats.velocity_time, repeats.velocity = time, velocity
    if plausible:
        repeats.accepted = velocity
    return plausible

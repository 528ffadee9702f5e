"""A heading that is sent once, and stands until the body moves.

AMCL sends its pose again only after 0.25 m or 0.2 rad, or when the user sets it. A late subscriber gets the
last one, however old. So while the body stands, a heading that is not followed by another still holds.
It is taken even if it came before the tilt was known, has an old stamp, or is far from the estimate. A source
that goes on sending while the body stands is a stream, whose last reading counts no more than any other.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.models.imu.aids.inbox import LATEST

UNREPORTED_TURN = 0.2  # rad
STREAM = 4  # readings in a row with no motion


class Latch(Struct):
    came_at: float = math.inf  # infinite while nothing is kept
    stamp: float
    yaw: float
    stddev: float
    readings: int  # since the latest motion or silence
    innovation: float  # the largest of theirs, as the filter soon averages it away
    turn: float  # rad about the vertical, since the latest motion or heading
    moved_at: float = -math.inf
    overdue: float  # s of motion since the latest heading


@kernel
def offer(latch: Latch, now: float, age: float, yaw: float, stddev: float, ends_silence: bool) -> None:
    latch.readings = 1 if ends_silence else latch.readings + 1
    if latch.readings == 1:
        latch.innovation = 0.0
    latch.came_at = now if latch.readings < STREAM else math.inf
    latch.stamp, latch.yaw, latch.overdue = now - age, yaw, 0.0
    latch.stddev = math.hypot(stddev, UNREPORTED_TURN / 3.0)


@kernel
def is_pending(latch: Latch, now: float) -> bool:
    """Whether the latest heading came to a body that stands, and may prove to be the last."""
    return latch.came_at < math.inf and now - latch.moved_at > LATEST


@kernel
def take(latch: Latch, now: float) -> bool:
    """True, once, when the kept heading has proved to be the last."""
    is_due = now - latch.came_at > LATEST and latch.moved_at <= min(latch.stamp, latch.came_at)
    if is_due:
        latch.came_at = math.inf
    return is_due


@kernel
def follow_motion(latch: Latch, now: float, elapsed: float, turn: float, travels: bool) -> None:
    """In every cycle. The turns are summed with their signs, so that swaying on the spot is no motion."""
    latch.turn += turn
    if travels or abs(latch.turn) > UNREPORTED_TURN:
        latch.turn, latch.moved_at, latch.readings = 0.0, now, 0
    if now - latch.moved_at < LATEST:
        latch.overdue += elapsed

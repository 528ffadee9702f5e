"""A heading that is sent once, and stands until the body moves.

AMCL sends its pose again only after 0.25 m or 0.2 rad, and a late subscriber gets the last one, however old.
So a heading that ends a silence is kept if it cannot be used as it comes: before the tilt is known, with an
old stamp, or far from the estimate. It is taken after all if no other follows and the body has not turned.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.models.imu.aids.inbox import LATEST

UNREPORTED_TURN = 0.2  # rad


class Latch(Struct):
    came_at: float = math.inf  # infinite while nothing is kept
    stamp: float
    yaw: float
    stddev: float
    turn: float  # rad about the vertical, since `turned_at` or the latest heading
    turned_at: float = -math.inf  # when that last went beyond UNREPORTED_TURN
    overdue: float  # s of motion since the latest heading


@kernel
def keep(latch: Latch, now: float, age: float, yaw: float, stddev: float) -> None:
    latch.came_at, latch.stamp, latch.yaw = now, now - age, yaw
    latch.stddev = math.hypot(stddev, UNREPORTED_TURN / 3.0)


@kernel
def holds_one(latch: Latch) -> bool:
    return latch.came_at < math.inf


@kernel
def drop(latch: Latch) -> None:
    latch.came_at = math.inf


@kernel
def is_due(latch: Latch, now: float) -> bool:
    return now - latch.came_at > LATEST and latch.turned_at <= min(latch.stamp, latch.came_at)


@kernel
def follow_motion(latch: Latch, now: float, elapsed: float, turn: float, travels: bool) -> None:
    """In every cycle. The turns are summed with their signs, so that swaying on the spot is no motion."""
    latch.turn += turn
    if abs(latch.turn) > UNREPORTED_TURN:
        latch.turn, latch.turned_at = 0.0, now
    if travels or now - latch.turned_at < LATEST:
        latch.overdue += elapsed

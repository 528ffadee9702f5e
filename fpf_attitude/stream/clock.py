"""From stamps, which may repeat, freeze, jump or run backwards, to the time that each sample covers."""

from __future__ import annotations

import math

from fpf_attitude.diagnosis.cadence import Cadence, see_stamp
from fpf_attitude.diagnosis.health import Event, Health, note
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct

REFUSE = -1.0
RESTART = -2.0

SHORTEST_STEP = 1e-7  # s
LONGEST_PERIOD = 1.0  # s
LATEST_ARRIVAL = 1.0  # s: a message further behind than this belongs to another run
REPEATS_UNTIL_FROZEN = 10
STEPS_UNTIL_RESTART = 3


class Clock(Struct):
    constant_dt: float
    running: bool
    stamp: float = math.nan  # of the latest sample taken
    arrival: float = math.nan
    period: float = LONGEST_PERIOD
    steps: int
    repeats: int
    on_stamps: bool  # rather than on arrival times or a constant step
    ahead: float  # s counted from arrival times since the stamp last moved
    suspect: float = math.nan  # a stamp out of line: a wild one, or the first after a jump
    suspects: int
    cadence: Cadence


@kernel
def longest_step(clock: Clock) -> float:
    """A longer one is a gap."""
    return max(0.2, min(5.0 * clock.period, 1.5 * LONGEST_PERIOD))


@kernel
def advance(clock: Clock, health: Health, stamp: float, arrival: float) -> float:
    """The seconds since the last sample taken, 0 for the first, or REFUSE or RESTART."""
    dt = _step(clock, health, stamp, arrival)
    if dt == REFUSE:
        note(health, Event.STAMP_REFUSED.value, 0.0)
    if dt < 0.0:
        return dt
    clock.running = True
    clock.stamp, clock.arrival = stamp, arrival
    if dt > 0.0:
        if clock.steps > 10 and dt > 1.75 * clock.period and dt < 60.0:
            health.lost_samples += max(int(dt / clock.period - 0.5) - clock.suspects, 0)
        if dt <= longest_step(clock) or clock.steps == 0:
            health.elapsed += min(dt, LONGEST_PERIOD)
        clock.steps += 1
        clock.period += max(1.0 / clock.steps, 0.01) * (
            min(dt, longest_step(clock), LONGEST_PERIOD) - clock.period
        )
    clock.suspects = 0
    return dt


@kernel
def _step(clock: Clock, health: Health, stamp: float, arrival: float) -> float:
    if clock.constant_dt > 0.0:
        return clock.constant_dt if clock.running else 0.0
    see_stamp(clock.cadence, health, stamp, clock.period)
    if not abs(stamp) < 1e18:
        return REFUSE
    if not clock.running:
        clock.on_stamps = True
        clock.ahead = 0.0
        return 0.0

    if stamp == clock.stamp:
        clock.repeats += 1
        if stamp != 0.0 and clock.repeats < REPEATS_UNTIL_FROZEN and clock.on_stamps:
            return REFUSE
        waited = arrival - clock.arrival
        if clock.repeats >= REPEATS_UNTIL_FROZEN:
            note(health, Event.STAMPS_FROZEN.value, 1.0 if math.isfinite(arrival) else 0.0)
        if not SHORTEST_STEP < waited < 1e18:
            if not waited >= 0.0:
                clock.arrival = arrival
            return REFUSE
        clock.on_stamps = False
        clock.ahead += waited
        return waited

    dt = stamp - clock.stamp
    if 0.0 < dt <= longest_step(clock) + clock.ahead:
        clock.on_stamps = clock.repeats < REPEATS_UNTIL_FROZEN
        dt, clock.ahead, clock.repeats = max(dt - clock.ahead, SHORTEST_STEP), 0.0, 0
        return dt
    if -LATEST_ARRIVAL < dt < 0.0 and clock.steps > 1:
        return REFUSE
    # Only the next stamps can tell a jump from one wild stamp.
    follows = clock.suspects > 0 and 0.0 < stamp - clock.suspect < 2.0 * LONGEST_PERIOD
    clock.suspects = clock.suspects + 1 if follows else 1
    clock.suspect = stamp
    if not (follows if dt > 0.0 else clock.suspects >= STEPS_UNTIL_RESTART):
        return REFUSE
    # The jump is real, so the stamps that were held back were no fault of the driver's.
    health.count[Event.STAMP_REFUSED.value] -= clock.suspects - 1
    clock.ahead, clock.repeats, clock.suspects = 0.0, 0, 0
    return dt if dt > 0.0 else RESTART

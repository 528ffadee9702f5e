"""What the pattern of the stamps shows: a wrong unit, rounding, bursts, or samples that are lost."""

from __future__ import annotations

import math

from fpf_attitude.diagnosis.health import Event, Health, note, withdraw
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct

SLOW_STEP = 0.4  # s: 2 Hz, or 2 kHz in ms
ABSURD_STEP = 1.5  # s: every step would be a gap
FASTEST_STEP = 1e-5  # s
LATEST_DATE = 1e11  # s: in ms, any date after 1973 is beyond it
BLOCK = 50  # steps between judgements
MEMORY = 400 * BLOCK  # steps after which all counts are halved


class Cadence(Struct):
    """Counts of the steps between stamps as they came, whether the clock took them or not."""

    stamp: float = math.nan
    steps: int
    span: float  # s that they add up to
    repeats: int
    shared: int  # repeats of the latest stamp
    ticks: int  # steps that ended such a run
    round_ticks: int  # those of them that were one digit of a number
    early: int  # far sooner than the period
    missing: int  # periods with no sample
    slow: int
    slow_span: float


@kernel
def see_stamp(cadence: Cadence, health: Health, stamp: float, period: float) -> None:
    if not abs(stamp) < 1e30:
        return
    step, cadence.stamp = stamp - cadence.stamp, stamp
    if not 0.0 <= step < 1e12:
        return
    # After samples that shared a stamp, one step stands for all of them.
    shared, cadence.shared = cadence.shared, cadence.shared + 1 if step == 0.0 else 0
    if step > SLOW_STEP * (shared + 1):
        _see_slow_step(cadence, health, step)
        return
    cadence.steps += 1
    cadence.span += step
    if step == 0.0:
        cadence.repeats += 1
    elif shared > 0:
        cadence.ticks += 1
        cadence.round_ticks += _is_power(step, 10.0) or _is_power(step, 2.0)
    elif cadence.steps > 10 and step < 0.4 * period:
        cadence.early += 1
    elif step > 1.75 * period and step < 0.2:
        cadence.missing += int(step / period - 0.5)
    if cadence.steps % BLOCK == 0:
        _judge(cadence, health)
    if cadence.steps == MEMORY:
        _halve(cadence)


@kernel
def _halve(cadence: Cadence) -> None:
    cadence.steps, cadence.span = cadence.steps // 2, cadence.span / 2.0
    cadence.slow, cadence.slow_span = cadence.slow // 2, cadence.slow_span / 2.0
    cadence.ticks, cadence.round_ticks = cadence.ticks // 2, cadence.round_ticks // 2
    cadence.repeats //= 2
    cadence.early //= 2
    cadence.missing //= 2


@kernel
def _is_power(step: float, base: float) -> bool:
    exponent = math.log(step) / math.log(base)
    return abs(exponent - math.floor(exponent + 0.5)) < 1e-3


@kernel
def _see_slow_step(cadence: Cadence, health: Health, step: float) -> None:
    cadence.slow += 1
    cadence.slow_span += step
    usual = cadence.slow_span / (cadence.slow + cadence.steps)
    if cadence.slow >= 3 and _is_slow(cadence):
        if usual > ABSURD_STEP or abs(cadence.stamp) > LATEST_DATE:
            note(health, Event.STAMP_UNIT.value, usual)
        else:
            note(health, Event.STAMPS_SLOW.value, usual)


@kernel
def _is_slow(cadence: Cadence) -> bool:
    """Whether slow steps are the rule, rather than gaps or the ticks of a coarse clock."""
    return cadence.slow > cadence.steps - cadence.repeats and cadence.slow_span > SLOW_STEP * cadence.steps


@kernel
def _judge(cadence: Cadence, health: Health) -> None:
    if cadence.span == 0.0 or _is_slow(cadence):
        return
    usual = cadence.span / cadence.steps
    withdraw(health, Event.STAMPS_SLOW.value)
    is_enough = cadence.steps >= 4 * BLOCK
    _say(health, Event.STAMP_UNIT.value, usual < FASTEST_STEP and cadence.slow == 0 and is_enough, usual)
    if not is_enough:
        return
    is_rounded = cadence.repeats > 0.1 * cadence.steps and cadence.round_ticks > max(0.8 * cadence.ticks, 2.0)
    _say(health, Event.STAMPS_ROUNDED.value, is_rounded, usual)
    _say(health, Event.STAMPS_IN_BURSTS.value, cadence.early + cadence.repeats > 0.35 * cadence.steps, usual)
    # A late sample followed by an early one is jitter, and no loss.
    lost = max(cadence.missing - cadence.early - cadence.repeats, 0)
    is_uneven = lost >= 10 and lost > 0.02 * cadence.steps
    _say(health, Event.STAMPS_UNEVEN.value, is_uneven, lost / (lost + cadence.steps))


@kernel
def _say(health: Health, event: int, holds: bool, figure: float) -> None:
    """What the first samples suggested may have been chance. What held later did happen."""
    if holds:
        note(health, event, figure)
    elif health.latest[event] < health.elapsed * MEMORY / max(health.imu_samples, 1):
        withdraw(health, event)

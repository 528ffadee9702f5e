"""A position that goes on by dead reckoning and follows the fixes: the horizontal one, or the height.

A fix's error has two parts. Its scatter averages out. The rest lasts for minutes and does not, so it stays
in the variance however many fixes come. That part is what the receiver states, or more if the fixes are
seen to wander against the dead reckoning. Over a time T, an error σ that lasts for τ moves by σ √(2 T / τ).
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths.plane import power
from fpf_attitude.pose import spread
from fpf_attitude.pose.spread import Spread, Stretch

LASTING = 150.0  # s: τ
WATCHED_TIME, WATCHED_WAY = 20.0, 50.0  # s and m, over which dead reckoning is good enough to show a wander
WANDER_MEMORY = 25.0  # s
MOST_WANDER = 10.0  # m: more is a fault, which must be forgotten within two minutes
SMOOTHING = 3.0  # s over which wandering fixes are averaged
GATE = 5.0  # standard deviations
LEAST_ERROR = 0.2  # m added to the gate's σ, so that a miss under five times this is never an outlier
PATIENCE = 10.0  # s for which fixes that agree only with one another are held off


class Track(Struct):
    position: complex
    spread: Spread
    lasting: float  # σ that the fixes' lasting error has left in it
    has_fix: bool
    followed_for: float  # s since it was last reset to the fixes
    miss: complex  # of the latest fix, after it was used
    was_used: bool
    conflict_for: float
    strayed: complex  # how far the fixes have lately moved against the dead reckoning
    way: float  # m since the latest fix
    wander: float  # the variance that `strayed` implies
    # For the smoother: this cycle's correction, and the share of it that held in the cycle before too.
    correction: complex
    carried: float


@kernel
def advance(track: Track, stretch: Stretch) -> None:
    """In every cycle. The position itself moves with every sample."""
    before = track.spread.even
    spread.grow(track.spread, stretch)
    track.way += abs(stretch.way)
    track.correction, track.carried = 0.0j, min(0.5 + 0.5 * before / (track.spread.even + 1e-12), 1.0)


class Fix(NamedTuple):
    miss: complex  # its place less the position
    waited: float  # s since the one before
    stddev: float  # as stated
    scatter: float  # as measured
    shows_wander: bool  # the dead reckoning since the one before was sound, and did not rest on the fixes
    may_reset: bool


@kernel
def update(track: Track, fix: Fix) -> bool:
    """True if it was used."""
    miss, waited, scatter = fix.miss, fix.waited, fix.scatter
    change, track.miss = miss - track.miss, miss
    lasting = max(fix.stddev**2, track.wander)
    expected = spread.largest(track.spread) + track.lasting**2 + lasting + scatter**2 + LEAST_ERROR**2
    is_outlier = power(miss) > GATE**2 * expected
    agrees_with_last = is_outlier and abs(change) < 0.25 * abs(miss)
    track.conflict_for = track.conflict_for + waited if agrees_with_last else 0.0
    follows_on, track.was_used = track.was_used, not is_outlier
    has_lost = fix.may_reset and track.conflict_for > min(track.followed_for, PATIENCE)
    if has_lost or not track.has_fix:
        _move(track, 1.0, scatter**2, lasting)
        track.has_fix, track.followed_for, track.conflict_for, track.carried = True, 0.0, 0.0, 0.0
        return True
    if is_outlier:
        return False
    if fix.shows_wander and follows_on:
        _watch_wander(track, change, waited, scatter)
    prior, rate = track.spread.even, 2.0 * lasting / LASTING
    track.spread.even += rate * waited
    track.carried *= prior / (track.spread.even + 1e-12)
    noise = scatter**2 + rate * SMOOTHING**2 / waited + 1e-12
    _move(track, track.spread.even / (track.spread.even + noise), noise, lasting)
    track.followed_for += waited
    return True


@kernel
def _move(track: Track, gain: float, noise: float, lasting: float) -> None:
    track.correction = gain * track.miss
    track.position += track.correction
    track.miss -= track.correction
    track.lasting += gain * (math.sqrt(lasting) - track.lasting)
    track.way = 0.0
    spread.correct(track.spread, gain, noise)


@kernel
def _watch_wander(track: Track, change: complex, waited: float, scatter: float) -> None:
    leak = waited / WATCHED_TIME + track.way / WATCHED_WAY
    gain = LASTING * leak / waited
    track.strayed = (track.strayed + change) * math.exp(-leak)
    longest = math.sqrt(2.0) * (MOST_WANDER / math.sqrt(gain) + scatter)
    track.strayed *= min(longest / (abs(track.strayed) + 1e-12), 1.0)
    variance = gain * (0.5 * power(track.strayed) - scatter**2)
    fraction = waited / min(WANDER_MEMORY, track.followed_for + waited)
    track.wander = min(max(track.wander + fraction * (variance - track.wander), 0.0), MOST_WANDER**2)


@kernel
def covariance(track: Track, least: float) -> tuple[float, float, float]:
    """xx, xy and yy, with a lasting σ of at `least` this. Fixes that are held off lie at 2σ."""
    doubt = 0.5 * track.miss * (track.conflict_for > 0.0)
    even, oval = track.spread.even + max(track.lasting, least) ** 2, track.spread.oval
    return (
        even + oval.real + doubt.real**2,
        oval.imag + doubt.real * doubt.imag,
        even - oval.real + doubt.imag**2,
    )

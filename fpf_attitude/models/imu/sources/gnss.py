"""GNSS, from a little while ago:

    Rz(ψ + θ) v = velocity + noise

θ is the ring: until the two accelerations have shown the heading, it may be anything. With no sound velocity,
fixes take its place through `position`. Either applies only while it is precise, or small beside the speed.
"""

from __future__ import annotations

import math

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import MOVES_ALL, MOVES_UNGUARDED, Belief, add_observation, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process
from fpf_attitude.models.imu.aids import agreement, anchor, inbox, track
from fpf_attitude.models.imu.aids.agreement import SOUND, Agreement
from fpf_attitude.models.imu.aids.fixes import Fixes
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.aids.track import Track
from fpf_attitude.models.imu.sources import position
from fpf_attitude.models.imu.sources.report import GATE, NO_GATE, Report, in_use
from fpf_attitude.models.imu.state import GNSS_DELAY, HEADING, RING, VELOCITY, Source
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

FASTEST = 600.0  # m/s: receivers stop short of this
USUAL_DELAY = 0.08  # s
PRECISE = 0.35  # m/s
REVERSING = 2.5  # m/s: the spread of speeds at which wheeled vehicles reverse
PATIENCE = 2.0  # s of rejection before the velocity begins again, and thrice that for the heading


class Tuning(Struct):
    density: float = 0.15  # m/s/√Hz at best
    antenna: float = 0.049  # m from the IMU
    closing: float = 0.3  # rad: the ring's spread at which the heading counts as found


class GnssSource(Struct):
    tuning: Tuning
    report: Report
    velocities: Inbox
    fixes: Fixes
    agreement: Agreement
    anchor: anchor.Anchor
    position: position.PositionSource
    speed: float
    by_fixes: bool
    too_noisy: bool
    trouble: float  # s of rejection, less a share of those without


@kernel
def plan(
    source: GnssSource, belief: Belief, sensor: Strapdown, past: Track, north_known: bool, keep_velocity: bool
) -> bool:
    """`keep_velocity` says that the wheels know it already. True if the heading is now sought afresh."""
    window, velocities, report = sensor.window, source.velocities, source.report
    now, delay = sensor.time + window.duration, belief.parameters.values[GNSS_DELAY]
    anchor.plan(source.anchor, belief)
    position.plan_motion(source.position, belief, sensor)
    if velocities.count > 0:
        imu = vec3.subtract(vec3.load(past.total), track.since(past, now - velocities.time + delay)[0])
        agreement.compare(source.agreement, velocities.time, vec3.load(velocities.value), imu, False)
    silent = velocities.taken == 0 or now - velocities.latest_time[0] > SILENCE
    by_fixes = silent or source.agreement.verdict != SOUND
    readings = source.fixes.inbox if by_fixes else velocities
    if readings.count == 0 or not _is_precise(source, by_fixes, north_known):
        return False

    source.trouble = max(
        source.trouble + (1.0 if report.rejected_for > 0.0 else -0.5) * inbox.covered(readings), 0.0
    )
    fresh = not (north_known or belief.ring.is_open) or source.trouble > 3.0 * PATIENCE
    restart = fresh or report.rejected_for > PATIENCE or report.since_offered > 4.0 * SILENCE
    if fresh:
        ring.begin(belief, source.tuning.closing**2)
        forget(belief, HEADING, 1, 1e-4)
        source.trouble = 0.0
    if restart:
        report.rejected_for = 0.0
        if not keep_velocity:
            velocity = vec3.ZERO if belief.ring.is_open else vec3.load(belief.states[VELOCITY:])
            process.restart_velocity(belief, velocity, 3.0 * source.speed + 5.0, 2.0)
    lag, swing = now - readings.time + delay, source.tuning.antenna**2 * window.squared_rate / window.duration
    moves = MOVES_UNGUARDED if belief.ring.is_open else MOVES_ALL
    if by_fixes:
        restart |= report.rejected_for > 0.0 or not source.by_fixes
        position.plan(source.position, belief, readings, past, lag, swing, report.inflation, restart, moves)
    else:
        variance = (
            max(inbox.stated(readings, 0), inbox.stated(readings, 1), readings.noise) ** 2 / readings.count
        )
        variance += (source.tuning.density**2 + swing) / inbox.covered(readings)
        _observe_velocity(readings, belief, past, lag, report.inflation * variance, moves)
    source.by_fixes = by_fixes
    return fresh


@kernel
def _is_precise(source: GnssSource, by_fixes: bool, north_known: bool) -> bool:
    velocities, fixes = source.velocities, source.fixes.inbox
    if by_fixes:
        source.speed = source.fixes.speed
        noise = math.sqrt(fixes.noise**2 * inbox.interval(fixes) + position.wander(fixes))
    else:
        source.speed = math.hypot(velocities.value[0], velocities.value[1])
        noise = max(inbox.stated(velocities, 0), inbox.stated(velocities, 1), 0.5 * velocities.noise)
    # Once it is in use, a stop or a noisy spell is weighed rather than left out.
    going = in_use(source.report, SILENCE) and north_known
    source.too_noisy = noise > max(PRECISE, 0.25 * source.speed) * (3.0 if going else 1.0)
    return not (source.too_noisy or (by_fixes and fixes.taken < 3))


@kernel
def _observe_velocity(
    readings: Inbox, belief: Belief, past: Track, lag: float, variance: float, moves: int
) -> None:
    gained, _, acceleration, _ = track.since(past, lag)
    velocity, measured = vec3.subtract(vec3.load(belief.states[VELOCITY:]), gained), vec3.load(readings.value)
    mean, per_cosine, per_sine = anchor.to_level(belief, measured)
    for axis in range(2 + (abs(measured[2]) < FASTEST)):
        innovation = (measured[2] if axis == 2 else mean[axis]) - velocity[axis]
        own = max(4.0 * variance, inbox.stated(readings, 2) ** 2) if axis == 2 else variance
        row = add_observation(belief, Source.GNSS.value, innovation, own, GATE, moves)
        process.relate_velocity(belief, row, vec3.axis(axis), (0.0, 0.0, STANDARD_GRAVITY), lag)
        belief.observations.per_state[row, HEADING] = vec3.cross(vec3.UP, velocity)[axis]
        per_parameter = belief.observations.per_parameter[row]
        per_parameter[GNSS_DELAY] = -acceleration[axis]
        if belief.ring.is_open:
            per_parameter[RING], per_parameter[RING + 1] = -per_cosine[axis], -per_sine[axis]


@kernel
def prefer_forwards(source: GnssSource, belief: Belief, forward: Vec, elapsed: float) -> None:
    """For a wheeled platform whose ring is open: the faster it goes, the less likely that it reverses."""
    if source.speed > REVERSING:
        variance = source.speed**2 * (1.0 + (REVERSING / (source.speed - REVERSING)) ** 2 / elapsed)
        innovation = source.speed - vec3.dot(forward, vec3.load(belief.states[VELOCITY:]))
        row = add_observation(belief, Source.GROUND.value, innovation, variance, NO_GATE, MOVES_UNGUARDED)
        vec3.store(belief.observations.per_state[row][VELOCITY:], forward)


@kernel
def absorb(source: GnssSource, belief: Belief) -> bool:
    """True if the ring has just closed."""
    anchor.absorb(source.anchor, belief, in_use(source.report, SILENCE))
    closes = belief.ring.closes
    if closes:
        ring.end(belief, True)
    return closes

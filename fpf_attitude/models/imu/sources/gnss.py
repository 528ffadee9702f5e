"""GNSS velocity, which is in the world's axes and some `lag` seconds old:

    Rz(−ψ − θ) velocity = (v + L (ω × antenna))(t − lag) + noise

θ is the angle of the ring (`filters/ring.py`). Until the accelerations of GNSS and of the IMU have shown the
heading it may be anything, and after that it is 0. With no valid velocity, fixes take its place through
`position`. Either applies only while it is precise, or small beside the speed.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import MOVES_ALL, MOVES_UNGUARDED, Belief, add_observation
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import process, strapdown
from fpf_attitude.models.imu.aids import anchor, history, inbox
from fpf_attitude.models.imu.aids.fixes import Fixes
from fpf_attitude.models.imu.aids.history import History
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.integrity import life
from fpf_attitude.models.imu.integrity.state import Integrity
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.sources import position
from fpf_attitude.models.imu.sources.report import GATE, REJECTED, Report, in_use
from fpf_attitude.models.imu.state import GNSS_DELAY, HEADING, RING, VELOCITY, Source
from fpf_attitude.models.imu.strapdown import Strapdown

FASTEST = 600.0  # m/s: no receiver reports a higher speed
USUAL_DELAY = 0.08  # s
PRECISE = 0.35  # m/s
NOISIEST = 5.0  # m/s
HARDEST = 6.0  # m/s²
OUTAGE = 4.0 * SILENCE  # s after which the IMU's velocity is too stale to go on from
ANTENNA = 0.05  # m by which its place beside the IMU is unknown, even where the two share a housing
ANTENNA_SHARE = 0.05  # of a distance that is given


class Tuning(Struct):
    density: float = 0.15  # m/s/√Hz at best


class GnssSource(Struct):
    tuning: Tuning
    report: Report
    velocities: Inbox
    fixes: Fixes
    anchor: anchor.Anchor
    position: position.PositionSource
    speed: float  # horizontal, by the latest reading
    by_fixes: bool  # the latest observation was a fix
    too_noisy: bool


@kernel
def predict(source: GnssSource, belief: Belief, sensor: Strapdown) -> None:
    anchor.predict(source.anchor, belief)
    position.predict(source.position, belief, sensor)


@kernel
def observe(
    source: GnssSource,
    belief: Belief,
    sensor: Strapdown,
    past: History,
    north: owner.North,
    integrity: Integrity,
    keep_velocity: bool,
) -> None:
    """`keep_velocity` says that the wheels know it already."""
    window, report = sensor.window, source.report
    now, delay = strapdown.now(sensor), belief.parameters.values[GNSS_DELAY]
    by_fixes = uses_fixes(source, now, integrity)
    readings = source.fixes.inbox if by_fixes else source.velocities
    own = integrity.gnss_fixes if by_fixes else integrity.gnss_velocity
    source.too_noisy &= life.is_allowed(own)
    if readings.count == 0 or not life.is_allowed(own):
        return
    _assess_noise(source, by_fixes, north.state == owner.TRUE)
    if source.too_noisy or (by_fixes and readings.taken < 3):  # it takes three fixes to show a noise
        return

    restarts = life.take_reset(own) or report.since_offered > OUTAGE
    if not owner.is_aided(north):
        owner.search(north, belief)
        restarts = True
    if restarts and not keep_velocity:
        velocity = vec3.ZERO if belief.ring.is_open else vec3.load(belief.states[VELOCITY:])
        process.restart_velocity(belief, velocity, 3.0 * source.speed + 5.0, 2.0)

    lag = now - readings.time + delay
    misplaced = ANTENNA + ANTENNA_SHARE * vec3.norm(vec3.load(past.antenna))
    swing = misplaced**2 * window.squared_rate / window.duration  # (m/s)², about the IMU
    # While the ring is open it takes what is said of the heading, which must not be counted twice.
    moves = MOVES_UNGUARDED if belief.ring.is_open else MOVES_ALL
    if by_fixes:
        # One rejected fix is enough: after a jump, the next fixes go on from the new place. The fix that
        # restarts has no innovation, and so counts as accepted.
        restarts |= report.ratio > REJECTED or source.fixes.has_jumped or not source.by_fixes
        source.fixes.has_jumped = False
        position.observe(
            source.position, belief, readings, past, lag, swing, report.inflation, restarts, moves
        )
    else:
        stddev = velocity_stddev(readings)
        variance = stddev**2 / readings.count + (source.tuning.density**2 + swing) / inbox.covered(readings)
        _observe_velocity(readings, belief, past, lag, report.inflation * variance, moves)
    source.by_fixes = by_fixes


@kernel
def uses_fixes(source: GnssSource, now: float, integrity: Integrity) -> bool:
    """Whether the fixes stand in for the receiver's velocity, because that is silent or rejected."""
    has_velocity = now - source.velocities.latest.time < SILENCE and life.is_allowed(integrity.gnss_velocity)
    return not has_velocity and now - source.fixes.inbox.latest.time < SILENCE


@kernel
def velocity_stddev(readings: Inbox) -> float:
    return max(inbox.stated(readings, 0), inbox.stated(readings, 1), readings.noise)


@kernel
def _assess_noise(source: GnssSource, by_fixes: bool, true_north: bool) -> None:
    """Sets `speed` and `too_noisy`."""
    velocities, fixes = source.velocities, source.fixes.inbox
    if by_fixes:
        source.speed = source.fixes.speed
        scatter = max(
            fixes.noise, 0.5 * source.fixes.velocities.noise * inbox.interval(fixes)
        )  # with any jumps
        noise = math.sqrt(scatter**2 * inbox.interval(fixes) + position.wander(fixes))
    else:
        source.speed = math.hypot(velocities.value[0], velocities.value[1])
        noise = max(inbox.stated(velocities, 0), inbox.stated(velocities, 1), 0.5 * velocities.noise)
    # Once it is in use, a stop or a noisy spell is weighed rather than left out.
    going = in_use(source.report, SILENCE) and true_north
    source.too_noisy = noise > min(max(PRECISE, 0.25 * source.speed), NOISIEST) * (3.0 if going else 1.0)


@kernel
def _observe_velocity(
    readings: Inbox, belief: Belief, past: History, lag: float, variance: float, moves: int
) -> None:
    """The reading is turned by ψ and θ, so it has derivatives too. They enter with the opposite sign."""
    since, measured = history.since(past, lag), vec3.load(readings.value)
    _, swing, swinging_up = history.antenna_at(past, lag)
    predicted = vec3.add(vec3.subtract(vec3.load(belief.states[VELOCITY:]), since.gained), swing, 1.0)
    level = anchor.from_world(belief, measured)
    for axis in range(2 if math.isnan(measured[2]) else 3):
        reading, noise = level.expected[axis], variance
        if axis == 2:
            reading, noise = measured[2], max(4.0 * variance, inbox.stated(readings, 2) ** 2)
        row = add_observation(belief, Source.GNSS.value, reading - predicted[axis], noise, GATE, moves)
        process.relate_velocity(belief, row, vec3.axis(axis), vec3.subtract(since.impulse, swing))
        # With the prediction in place of the reading, whose noise would correlate with the innovation.
        belief.observations.per_state[row, HEADING] = vec3.cross(vec3.UP, predicted)[axis]
        per_parameter = belief.observations.per_parameter[row]
        per_parameter[GNSS_DELAY] = -since.acceleration[axis] - swinging_up[axis]
        if belief.ring.is_open:
            per_parameter[RING], per_parameter[RING + 1] = -level.per_cosine[axis], -level.per_sine[axis]


@kernel
def resume(source: GnssSource, belief: Belief, north: owner.North) -> None:
    """After the update, which may have found north."""
    anchor.resume(source.anchor, belief, in_use(source.report, SILENCE))
    if belief.ring.closes:
        owner.reset(north, belief, owner.TRUE, owner.BY_GNSS, 0.0, 0.0)

"""GNSS velocity, which is in the world's axes and some `lag` seconds old:

    Rz(−ψ − θ) velocity = (v + L (ω × antenna))(t − lag) + noise

θ is the angle of the ring (`filters/ring.py`). Until the accelerations of GNSS and of the IMU have shown the
heading it may be anything, and after that it is 0. With no valid velocity, fixes take its place through
`position`. Either applies only while it is precise, or small beside the speed.
"""

from __future__ import annotations

import math

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import MOVES_ALL, MOVES_UNGUARDED, Belief, add_observation, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import process
from fpf_attitude.models.imu.aids import anchor, history, inbox
from fpf_attitude.models.imu.aids.fixes import Fixes
from fpf_attitude.models.imu.aids.history import History
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.integrity import inputs
from fpf_attitude.models.imu.sources import position
from fpf_attitude.models.imu.sources.report import GATE, Report, in_use
from fpf_attitude.models.imu.state import GNSS_DELAY, HEADING, RING, VELOCITY, Source
from fpf_attitude.models.imu.strapdown import Strapdown

FASTEST = 600.0  # m/s: receivers stop short of this
USUAL_DELAY = 0.08  # s
PRECISE = 0.35  # m/s
VELOCITY_PATIENCE = 2.0  # s of rejection before the velocity begins again
HEADING_PATIENCE = 6.0  # s of `net_rejection` before north is sought again
OUTAGE = 4.0 * SILENCE  # s after which the IMU's velocity is too stale to go on from
ANTENNA = 0.05  # m by which its place beside the IMU is unknown, even where the two share a housing
ANTENNA_SHARE = 0.05  # of a distance that is given


class Tuning(Struct):
    density: float = 0.15  # m/s/√Hz at best
    closing: float = 0.3  # rad: the ring's spread at which the heading counts as found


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
    jumped: bool  # the latest fix lies further on than any vehicle could have gone
    net_rejection: float  # s of rejection, less half of those without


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
    true_north: bool,
    keep_velocity: bool,
    left_out: int,
) -> bool:
    """`keep_velocity` says that the wheels know it already. True if north is now sought afresh."""
    window, report, velocities = sensor.window, source.report, source.velocities
    now, delay = sensor.time + window.duration, belief.parameters.values[GNSS_DELAY]
    silent = velocities.taken == 0 or now - velocities.latest.time > SILENCE
    by_fixes = silent or left_out & inputs.VELOCITY != 0
    readings = source.fixes.inbox if by_fixes else velocities
    if readings.count == 0 or (by_fixes and left_out & inputs.FIXES):
        return False
    _assess_noise(source, by_fixes, true_north)
    if source.too_noisy or (by_fixes and readings.taken < 3):  # it takes three fixes to show a noise
        return False

    opened = _open_ring_if_due(source, belief, inbox.covered(readings), true_north)
    restarts = opened or report.rejected_for > VELOCITY_PATIENCE or report.since_offered > OUTAGE
    if restarts:
        report.rejected_for = 0.0
        if not keep_velocity:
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
        restarts |= report.rejected_for > 0.0 or source.jumped or not source.by_fixes
        position.observe(
            source.position, belief, readings, past, lag, swing, report.inflation, restarts, moves
        )
    else:
        stddev = max(inbox.stated(readings, 0), inbox.stated(readings, 1), readings.noise)
        variance = stddev**2 / readings.count + (source.tuning.density**2 + swing) / inbox.covered(readings)
        _observe_velocity(readings, belief, past, lag, report.inflation * variance, moves)
    source.by_fixes = by_fixes
    return opened


@kernel
def _assess_noise(source: GnssSource, by_fixes: bool, true_north: bool) -> None:
    """Sets `speed` and `too_noisy`."""
    velocities, fixes = source.velocities, source.fixes.inbox
    if by_fixes:
        source.speed = source.fixes.speed
        noise = math.sqrt(fixes.noise**2 * inbox.interval(fixes) + position.wander(fixes))
    else:
        source.speed = math.hypot(velocities.value[0], velocities.value[1])
        noise = max(inbox.stated(velocities, 0), inbox.stated(velocities, 1), 0.5 * velocities.noise)
    # Once it is in use, a stop or a noisy spell is weighed rather than left out.
    going = in_use(source.report, SILENCE) and true_north
    source.too_noisy = noise > max(PRECISE, 0.25 * source.speed) * (3.0 if going else 1.0)


@kernel
def _open_ring_if_due(source: GnssSource, belief: Belief, covered: float, true_north: bool) -> bool:
    """Seek north if nothing has yet, or if GNSS has long been rejected."""
    change = covered if source.report.rejected_for > 0.0 else -0.5 * covered
    source.net_rejection = max(source.net_rejection + change, 0.0)
    if (true_north or belief.ring.is_open) and source.net_rejection <= HEADING_PATIENCE:
        return False
    ring.begin(belief, source.tuning.closing**2)
    forget(belief, HEADING, 1, 1e-4)  # θ now holds all that is unknown, and ψ only what drifts from here
    source.net_rejection = 0.0
    return True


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
def resume(source: GnssSource, belief: Belief) -> bool:
    """After the update. True if it has found north, so that θ has just joined ψ."""
    anchor.resume(source.anchor, belief, in_use(source.report, SILENCE))
    source.velocities.count = source.fixes.inbox.count = 0
    found = belief.ring.closes
    if found:
        ring.end(belief, True)
    return found

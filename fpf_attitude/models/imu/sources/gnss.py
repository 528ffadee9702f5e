"""GNSS, as a velocity or as fixes, each from a little while ago:

    Rz(ψ + θ) v = velocity + noise        Rz(ψ + θ) p = fix − previous fix + noise,   ṗ = v

θ is the ring: until the two accelerations have shown the heading, it may be anything. Velocity is preferred.
Either applies only while it is precise, or small beside the speed.
"""

from __future__ import annotations

import math

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import MOVES_ALL, MOVES_UNGUARDED, Belief, forget, observe, widen
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process, strapdown
from fpf_attitude.models.imu.aids import agreement, inbox, track
from fpf_attitude.models.imu.aids.agreement import SOUND, Agreement
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.aids.track import Track
from fpf_attitude.models.imu.sources.report import GATE, NO_GATE, Report, in_use
from fpf_attitude.models.imu.state import (
    BIAS,
    DIMENSION,
    GNSS_DELAY,
    HEADING,
    POSITION,
    RING,
    TILT,
    VELOCITY,
    Source,
)
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

FASTEST = 600.0  # m/s: receivers stop short of this
USUAL_DELAY = 0.08  # s
PRECISE = 0.35  # m/s
REVERSING = 2.5  # m/s: the spread of speeds at which wheeled vehicles reverse
WANDER_TIME = 60.0  # s in which a fix's stated error renews itself
PATIENCE = 2.0  # s of rejection before the velocity begins again, and thrice that for the heading
EQUATOR, FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84


class Tuning(Struct):
    velocity_noise: float = 0.05  # m/s at best
    fix_noise: float = 0.03  # m at best
    fix_walk: float = 0.04  # m/√s at best
    antenna: float = 0.3  # m from the IMU
    closing: float = 0.25  # rad: the ring's spread at which the heading counts as found
    curvature: float = 2.0  # s for which the products of errors, which the linear model leaves out, last
    trend: float = 1.5  # s: corrections that go on for this long are acceleration after all
    memory: float = 0.3  # s: readings closer together share their error


class GnssSource(Struct):
    tuning: Tuning
    report: Report
    velocities: Inbox
    fixes: Inbox  # in m east and north, along the way from the first
    agreement: Agreement
    latest_fix: Array = zeros(2) + math.nan  # rad
    travelled: Array = zeros(3)
    origin: Array = zeros(3)  # the fix that the position is counted from
    origin_time: float = -math.inf
    trail: Array = zeros(3)  # the fixes, smoothed
    trail_time: float = -math.inf
    speed: float
    by_fixes: bool
    too_noisy: bool
    trouble: float  # s of rejection, less a share of those without
    corrected: Array = zeros(2, 3)  # the latest correction of velocity and position
    trend: Array = zeros(3)
    anchored: bool


@kernel
def add_fix(source: GnssSource, time: float, fix: Vec, stddev: Vec) -> None:
    latitude, longitude = math.radians(fix[0]), math.radians(fix[1])
    if not math.isnan(source.latest_fix[0]):
        eccentricity = FLATTENING * (2.0 - FLATTENING)
        squeeze = 1.0 - eccentricity * math.sin(latitude) ** 2
        across = EQUATOR / math.sqrt(squeeze)
        source.travelled[0] += so3.wrap(longitude - source.latest_fix[1]) * across * math.cos(latitude)
        source.travelled[1] += (latitude - source.latest_fix[0]) * across * (1.0 - eccentricity) / squeeze
    source.latest_fix[0], source.latest_fix[1] = latitude, longitude
    inbox.add(source.fixes, time, vec3.load(source.travelled), stddev)


@kernel
def plan(
    source: GnssSource, belief: Belief, sensor: Strapdown, past: Track, north_known: bool, keep_velocity: bool
) -> bool:
    """`keep_velocity` says that the wheels know it already. True if the heading is now sought afresh."""
    window, tuning, velocities, fixes = sensor.window, source.tuning, source.velocities, source.fixes
    now = sensor.time + window.duration
    _plan_motion(source, belief, sensor)
    if velocities.count > 0:
        gained = track.since(past, now - velocities.time + belief.parameters.values[GNSS_DELAY])[0]
        imu = vec3.subtract(vec3.load(past.total), gained)
        agreement.compare(source.agreement, velocities.time, vec3.load(velocities.value), imu, False)
    by_fixes = (
        source.agreement.verdict != SOUND
        or now - velocities.latest_time[0] > SILENCE
        or velocities.taken == 0
    )
    readings = fixes if by_fixes else velocities
    if readings.count == 0:
        return False
    stated = 0.5 * (inbox.stated(readings, 0) + inbox.stated(readings, 1))
    if by_fixes:
        _follow_trail(source)
        noise = math.hypot(
            fixes.noise * math.sqrt(inbox.interval(fixes)), stated * math.sqrt(2.0 / WANDER_TIME)
        )
    else:
        source.speed, noise = (
            math.hypot(velocities.value[0], velocities.value[1]),
            max(stated, 0.5 * velocities.noise),
        )
    # Once it is in use, a stop or a noisy spell is weighed rather than left out.
    going = in_use(source.report, SILENCE) and north_known
    source.too_noisy = noise > max(PRECISE, 0.25 * source.speed) * (3.0 if going else 1.0)
    if source.too_noisy or (by_fixes and fixes.taken < 3):
        return False

    source.trouble = max(
        source.trouble
        + (1.0 if source.report.rejected_for > 0.0 else -0.5) * inbox.interval(readings) * readings.count,
        0.0,
    )
    fresh = not (north_known or belief.ring.is_open) or source.trouble > 3.0 * PATIENCE
    restart = fresh or source.report.rejected_for > PATIENCE or source.report.since_offered > 4.0 * SILENCE
    if fresh:
        ring.begin(belief)
        belief.ring.closing_variance = tuning.closing**2
        forget(belief, HEADING, 1, 1e-4)
        source.trouble = 0.0
    if restart:
        source.report.rejected_for = 0.0
        if not keep_velocity:
            velocity = vec3.ZERO if belief.ring.is_open else vec3.load(belief.states[VELOCITY:])
            process.restart_velocity(belief, velocity, 2.0 * source.speed + 5.0, 2.0)
    lag = now - readings.time + belief.parameters.values[GNSS_DELAY]
    swing = tuning.antenna**2 * window.squared_rate / window.duration
    shared = max(tuning.memory / max(inbox.interval(readings) * readings.count, 1e-3), 1.0)
    if by_fixes:
        jumped = source.report.rejected_for > 0.0
        _observe_fix(
            source, belief, past, lag, stated, swing, shared, restart or jumped or not source.by_fixes
        )
    else:
        variance = (
            max(stated, velocities.noise) ** 2 / readings.count + (tuning.velocity_noise**2 + swing) * shared
        )
        _observe_velocity(source, belief, past, lag, source.report.inflation * variance)
    source.by_fixes = by_fixes
    return fresh


@kernel
def _follow_trail(source: GnssSource) -> None:
    """The speed, from how far the fixes run ahead of their own average."""
    fixes, step = source.fixes, source.fixes.time - source.trail_time
    if step > SILENCE:
        vec3.store(source.trail, vec3.load(fixes.value))
    else:
        ahead = vec3.norm(vec3.subtract(vec3.load(fixes.value), vec3.load(source.trail)))
        source.speed = max(ahead - 2.0 * fixes.noise, 0.0) / max(step, SILENCE)
        vec3.follow(source.trail, vec3.load(fixes.value), step / SILENCE)
    source.trail_time = fixes.time


@kernel
def _to_level(belief: Belief, world: Vec) -> tuple[Vec, Vec, Vec]:
    """A horizontal vector in the level frame: its mean, and its parts for the ring's cosine and sine."""
    x, y, _ = so3.rotate(so3.about_z(-belief.states[HEADING]), (world[0], world[1], 0.0))
    values = belief.parameters.values
    return (
        vec3.add(vec3.scale((x, y, 0.0), values[RING]), (y, -x, 0.0), values[RING + 1]),
        (x, y, 0.0),
        (y, -x, 0.0),
    )


@kernel
def _observe_velocity(source: GnssSource, belief: Belief, past: Track, lag: float, variance: float) -> None:
    gained, _, acceleration, _ = track.since(past, lag)
    velocity, measured = (
        vec3.subtract(vec3.load(belief.states[VELOCITY:]), gained),
        vec3.load(source.velocities.value),
    )
    mean, per_cosine, per_sine = _to_level(belief, measured)
    sideways, moves = vec3.cross(vec3.UP, velocity), MOVES_UNGUARDED if belief.ring.is_open else MOVES_ALL
    for axis in range(2 + (abs(measured[2]) < FASTEST)):
        innovation = (measured[2] if axis == 2 else mean[axis]) - velocity[axis]
        own = max(4.0 * variance, inbox.stated(source.velocities, 2) ** 2) if axis == 2 else variance
        row = observe(belief, Source.GNSS.value, innovation, own, GATE, moves)
        process.relate_velocity(belief, row, vec3.axis(axis), (0.0, 0.0, STANDARD_GRAVITY), lag)
        belief.rows.per_state[row, HEADING] = sideways[axis]
        per_parameter = belief.rows.per_parameter[row]
        per_parameter[GNSS_DELAY] = -acceleration[axis]
        if belief.ring.is_open:
            per_parameter[RING], per_parameter[RING + 1] = -per_cosine[axis], -per_sine[axis]


@kernel
def _observe_fix(
    source: GnssSource,
    belief: Belief,
    past: Track,
    lag: float,
    stated: float,
    swing: float,
    shared: float,
    restart: bool,
) -> None:
    """The position is counted from this fix from now on, so it was zero `lag` seconds ago."""
    fixes, motion, tuning = source.fixes, belief.motion, source.tuning
    gained, integral, _, _ = track.since(past, lag)
    velocity = vec3.load(belief.states[VELOCITY:])
    covered = vec3.add(vec3.scale(velocity, lag), integral, -1.0)
    step, per_cosine, per_sine = _to_level(
        belief, vec3.subtract(vec3.load(fixes.value), vec3.load(source.origin))
    )
    waited = min(fixes.time - source.origin_time, SILENCE)
    vec3.store(source.origin, vec3.load(fixes.value))
    source.origin_time = fixes.time
    variance = source.report.inflation * (fixes.noise**2 / fixes.count + tuning.fix_noise**2 * shared)
    if restart or belief.dimension < DIMENSION:
        belief.dimension = DIMENSION
        forget(belief, POSITION, 2, 1e4 * (variance + 1.0))
        belief.states[POSITION], belief.states[POSITION + 1] = covered[0], covered[1]
    else:
        widen(
            belief,
            POSITION,
            2,
            (tuning.fix_walk**2 + 2.0 * stated**2 / WANDER_TIME + swing * waited) * waited,
        )
        sideways = vec3.cross(vec3.UP, step)
        for axis in range(2):
            belief.states[POSITION + axis] -= step[axis]
            motion.transition[POSITION + axis, HEADING] += sideways[axis]
            if belief.ring.is_open:
                motion.per_parameter[POSITION + axis, RING] = -per_cosine[axis]
                motion.per_parameter[POSITION + axis, RING + 1] = -per_sine[axis]
    position = (belief.states[POSITION] - covered[0], belief.states[POSITION + 1] - covered[1], 0.0)
    sideways, moves = vec3.cross(vec3.UP, position), MOVES_UNGUARDED if belief.ring.is_open else MOVES_ALL
    for axis in range(2):
        row = observe(belief, Source.GNSS.value, -position[axis], variance, GATE, moves)
        process.relate_velocity(
            belief, row, vec3.scale(vec3.axis(axis), -lag), (0.0, 0.0, STANDARD_GRAVITY), 0.5 * lag
        )
        belief.rows.per_state[row, POSITION + axis] = 1.0
        belief.rows.per_state[row, HEADING] = sideways[axis]
        belief.rows.per_parameter[row, GNSS_DELAY] = gained[axis] - velocity[axis]


@kernel
def _plan_motion(source: GnssSource, belief: Belief, sensor: Strapdown) -> None:
    """ṗ = v. A correction is no acceleration, and must not seem to show the heading as one would."""
    motion, window = belief.motion, sensor.window
    if source.anchored:
        heading, tilt = belief.covariance[HEADING, HEADING], belief.covariance[0, 0] + belief.covariance[1, 1]
        x, y, _ = strapdown.mean_force(window)
        products = heading * (STANDARD_GRAVITY**2 * tilt + 0.5 * heading * (x * x + y * y))
        widen(belief, VELOCITY, 2, source.tuning.curvature * min(abs(products), 4.0) * window.duration)
        for axis in range(2):
            motion.transition[VELOCITY + axis, HEADING] = -vec3.cross(
                vec3.UP, vec3.load(source.corrected[0])
            )[axis]
    if belief.dimension < DIMENSION:
        return
    mean = vec3.subtract(vec3.load(belief.states[VELOCITY:]), strapdown.velocity_beyond_mean(window))
    for axis in range(2):
        belief.states[POSITION + axis] += mean[axis] * window.duration
    sideways = (-belief.states[POSITION + 1], belief.states[POSITION], 0.0)
    for axis in range(2):
        transition = motion.transition[POSITION + axis]
        transition[VELOCITY + axis] = window.duration
        for col in (TILT, TILT + 1, BIAS, BIAS + 1, BIAS + 2):
            transition[col] = 0.5 * window.duration * motion.transition[VELOCITY + axis, col]
            transition[col] -= sideways[axis] * motion.transition[HEADING, col]
        if source.anchored:
            transition[HEADING] = window.duration * motion.transition[VELOCITY + axis, HEADING]
            transition[HEADING] -= vec3.cross(vec3.UP, vec3.load(source.corrected[1]))[axis]
    if sensor.time - source.origin_time > 4.0 * SILENCE:
        forget(belief, POSITION, 2, 1.0)
        belief.states[POSITION] = belief.states[POSITION + 1] = 0.0


@kernel
def prefer_forwards(source: GnssSource, belief: Belief, forward: Vec, elapsed: float) -> None:
    """For a wheeled platform whose ring is open: the faster it goes, the less likely that it reverses."""
    if source.speed > REVERSING:
        variance = (
            source.speed**2 * REVERSING**2 / ((source.speed - REVERSING) ** 2 * elapsed) + source.speed**2
        )
        velocity = vec3.load(belief.states[VELOCITY:])
        row = observe(
            belief,
            Source.GROUND.value,
            source.speed - vec3.dot(forward, velocity),
            variance,
            NO_GATE,
            MOVES_UNGUARDED,
        )
        vec3.store(belief.rows.per_state[row][VELOCITY:], forward)


@kernel
def absorb(source: GnssSource, belief: Belief, elapsed: float) -> bool:
    """True if the ring has just closed."""
    source.anchored = belief.ring.is_open or in_use(source.report, SILENCE)
    turn = belief.correction[HEADING]
    for index, first in enumerate((VELOCITY, POSITION)):
        # The level frame has turned under both; done exactly, as 20 m/s leaves little room for rounding off.
        change = (belief.correction[first], belief.correction[first + 1], 0.0)
        before = vec3.subtract((belief.states[first], belief.states[first + 1], 0.0), change)
        change = vec3.add(change, vec3.cross(vec3.UP, before), turn)
        vec3.store(source.corrected[index], change)
        if belief.ring.is_open or index > 0:
            vec3.store(source.trend, vec3.ZERO if belief.ring.is_open else vec3.load(source.trend))
        else:
            vec3.follow(source.trend, change, min(elapsed / source.tuning.trend, 1.0))
            vec3.accumulate(source.corrected[0], vec3.load(source.trend), -1.0)
        if source.anchored:
            x, y, _ = so3.rotate(so3.about_z(-turn), vec3.add(before, change, 1.0))
            belief.states[first], belief.states[first + 1] = x, y
    if not (belief.ring.is_open and belief.ring.variance < belief.ring.closing_variance):
        return False
    ring.end(belief, True)
    return True

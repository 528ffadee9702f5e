"""One cycle of the `imu` model: from a window of samples to the filter's next motion and observations."""

from __future__ import annotations

import math

from fpf_attitude.filters import cycle, ring
from fpf_attitude.filters.belief import Belief, observe_direction, widen
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import guard, learning, output, process, recovery, strapdown, vehicle
from fpf_attitude.models.imu.aids import track
from fpf_attitude.models.imu.aids.agreement import SOUND
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.magnetometer import fit, readings
from fpf_attitude.models.imu.magnetometer.disturbance import has_heading
from fpf_attitude.models.imu.sources import (
    constraint,
    drag,
    field,
    gnss,
    ground,
    heading,
    report,
    rest,
    velocity,
    wheels,
)
from fpf_attitude.models.imu.sources.report import in_use
from fpf_attitude.models.imu.state import (
    BIAS,
    FIELD_OFFSET,
    HEADING,
    TILT,
    VELOCITY,
    Source,
)
from fpf_attitude.settings.estimator import PLATFORMS, STANDARD_GRAVITY

# A little under 0.2 s, so that rounding in the stamps cannot move a cycle by a sample.
CYCLE = 0.1987
WIDE_TILT = 0.25  # rad: beyond it the velocity does not respond linearly
SEARCH_DENSITY = 0.2  # rad/√Hz of gravity as a plain direction
LOST_HEADING = 0.6  # rad: beyond it, true north must be sought afresh
RECOVERING_TIME = 3.0  # s
REVEALING_SPEED = 3.0  # m/s: from here the pull in a bend shows the rate of turn
WHEELED, MULTIROTOR = map(PLATFORMS.index, ("wheeled", "multirotor"))


class Tuning(Struct):
    steady_time: float = 0.39  # s of steady readings, after which nothing shakes
    aided_bias: float = 0.04  # rad/s more doubt of a bias that no rest has shown, once an aid can
    tilt_floor: float = 0.003  # rad added to the published covariance, for what averaging cannot remove
    heading_floor: float = 0.01


class ImuModel(Struct):
    tuning: Tuning
    platform: int
    expects_heading: bool  # until one comes, the yaw means nothing
    learning: learning.Learning
    strapdown: strapdown.Strapdown
    process: process.Process
    vertical: guard.Vertical
    recovery: recovery.Recovery
    vehicle: vehicle.Vehicle
    track: track.Track
    output: output.Output
    rest: rest.RestSource
    velocity: velocity.VelocitySource
    field: field.FieldSource
    wheels: wheels.WheelSource
    constraint: constraint.ConstraintSource
    ground: ground.GroundSource
    drag: drag.DragSource
    gnss: gnss.GnssSource
    heading: heading.HeadingSource
    was_measured: bool
    has_aids: bool
    true_north: bool
    tracking: bool  # this cycle is an ordinary one
    unseen_rotation: float  # rad that gaps and clipping may have hidden in this window
    misfits: int  # times that an aid has been found wrong


@kernel
def begin(model: ImuModel, belief: Belief, accel: Vec, mag: Vec, given: bool) -> None:
    """Plan the first cycle. Unless the attitude was `given`, it comes from this sample."""
    strapdown.resume(model.strapdown, belief)
    force = strapdown.corrected_force(model.strapdown, accel)
    vec3.store(model.strapdown.accel, accel)
    velocity.restart(model.velocity, belief)
    recovery.begin(model.recovery)
    if given:
        model.recovery.aligning = False
        if _contradicts(belief, accel):
            _recover(model, belief)
    else:
        so3.store(belief.quat, recovery.level_from(vec3.unit(force)))
        seen = so3.rotate(so3.load(belief.quat), mag)
        if has_heading(seen):
            field.take_heading(model.field, belief, seen, False)


@kernel
def _contradicts(belief: Belief, accel: Vec) -> bool:
    """Whether what looks like plain gravity lies far outside a narrow belief."""
    stddev = math.sqrt(belief.attitude_covariance[0, 0])
    error = vec3.angle(so3.rotate(so3.load(belief.quat), accel), vec3.UP)
    plain = abs(vec3.norm(accel) / STANDARD_GRAVITY - 1.0) < 0.15
    return plain and stddev <= WIDE_TILT and error > 2.0 * stddev + recovery.LOST_ANGLE


@kernel
def add_sample(model: ImuModel, dt: float, gyro: Vec, accel: Vec, unseen: float) -> bool:
    """`unseen` is the rotation that the gyro may have missed. True if a cycle is due."""
    strapdown.integrate(model.strapdown, dt, gyro, accel)
    output.advance(model.output, dt)
    model.unseen_rotation += unseen
    cycle_time = 0.25 * CYCLE if model.recovery.aligning else CYCLE
    return model.strapdown.window.duration > cycle_time or unseen > WIDE_TILT


@kernel
def add_field(model: ImuModel, mag: Vec, age: float) -> None:
    offset = vec3.load(model.field.calibrator.used.values[fit.HARD :])
    readings.add(model.field.readings, model.strapdown, mag, age, offset)


@kernel
def plan(model: ImuModel, belief: Belief) -> None:
    window = model.strapdown.window
    cycle.clear_plan(belief)
    model.recovery.since_lost += window.duration
    up = so3.unrotate(so3.load(model.strapdown.level), vec3.UP)
    process.plan_rotation(model.process, model.strapdown, belief)
    _account_for_unseen_rotation(model, belief)
    readings.average(model.field.readings)
    mag = vec3.ZERO
    if model.field.readings.count > 0:
        mag = fit.corrected(model.field.calibrator.used, vec3.load(model.field.readings.body))
    rest.watch(model.rest, window, mag, up, field.in_use(model.field))

    tilt_variance = 0.5 * (belief.covariance[0, 0] + belief.covariance[1, 1])
    aligning = model.recovery.aligning
    model.tracking = (
        not aligning and tilt_variance <= max(WIDE_TILT, model.recovery.tuning.align_stddev * 1.2) ** 2
    )
    if model.tracking:
        _track(model, belief, up, tilt_variance)
        return
    velocity.restart(model.velocity, belief)
    model.wheels.report.since_used = model.gnss.report.since_offered = math.inf
    if aligning:
        briefly = (
            model.rest.steady_for > model.tuning.steady_time or model.has_aids or model.recovery.count > 0
        )
        turn = recovery.align(model.recovery, belief, window, briefly)
        field.align(model.field, belief, turn, _has_own_north(model, belief))
        velocity.relate_to_alignment(model.velocity, belief)
    else:
        _search(model, belief)


@kernel
def _track(model: ImuModel, belief: Belief, up: Vec, tilt_variance: float) -> None:
    sensor, window, body = model.strapdown, model.strapdown.window, model.vehicle
    by_wheels, by_gnss = wheels.is_sound(model.wheels), in_use(model.gnss.report, SILENCE)
    standing = by_wheels and abs(model.wheels.speed) < wheels.STANDING
    moving = (by_wheels and not standing) or (by_gnss and model.gnss.speed > 1.0)
    if not moving:
        rest.plan(model.rest, belief, window.duration, up, model.process.gyro_noise_density, standing)
    steady, resting = model.rest.steady_for > model.tuning.steady_time, model.rest.resting
    flying = model.platform == MULTIROTOR and not (by_gnss or resting) and strapdown.has_force(window)
    measured = by_wheels or by_gnss or (flying and in_use(model.drag.report, 1.0))

    if (by_wheels or by_gnss) and not model.was_measured:
        model.was_measured = True
        widen(
            belief,
            BIAS,
            3,
            model.tuning.aided_bias**2
            * (model.rest.report.since_used == math.inf and not model.learning.done),
        )
    force = velocity.force_without_bend(window, belief)
    process.plan_velocity(model.process, sensor, belief, by_wheels or by_gnss)
    velocity.plan(model.velocity, belief, window, tilt_variance, steady, measured)
    if model.has_aids or model.platform > 0:
        vehicle.locate(body, belief, window)
        _plan_aids(model, belief, resting)
    speed = math.hypot(belief.states[VELOCITY], belief.states[VELOCITY + 1])
    if flying and body.toppled_for < 1.0:
        drag.plan(model.drag, belief, sensor, body)
    if (model.platform == WHEELED or by_wheels) and body.toppled_for == 0.0:
        _plan_wheeled(model, belief, speed, by_wheels, by_gnss)
    field.plan(model.field, belief, window, up, tilt_variance, _has_own_north(model, belief))

    observed = (
        field.in_use(model.field) or in_use(model.heading.report, SILENCE) or (by_gnss and model.true_north)
    )
    revealed = max(speed * by_wheels, model.gnss.speed * by_gnss) > REVEALING_SPEED
    guard.plan(model.vertical, belief, up, window.duration, observed or revealed)
    never_rested = model.rest.report.since_used == math.inf
    doubts = 0.0 if measured or model.platform > 0 else model.velocity.travel
    learning.plan(model.learning, belief, window.duration, doubts, tilt_variance, steady and never_rested)
    if strapdown.has_force(window):
        _check_gravity(model, belief, force, tilt_variance, measured)


@kernel
def _plan_aids(model: ImuModel, belief: Belief, resting: bool) -> None:
    sensor, body, past = model.strapdown, model.vehicle, model.track
    track.push(past, sensor.window)
    wheels.plan(model.wheels, belief, sensor, body, past, resting)
    if heading.plan(model.heading, belief, sensor, body, past, model.true_north):
        model.true_north = True
    model.true_north &= belief.covariance[HEADING, HEADING] < LOST_HEADING**2
    keep_velocity = wheels.is_sound(model.wheels) or model.wheels.restarted
    if gnss.plan(model.gnss, belief, sensor, past, model.true_north, keep_velocity):
        model.true_north = False
    misfits = (model.wheels.agreement.verdict != SOUND) + (model.gnss.agreement.verdict != SOUND)
    misfits += model.heading.verdict != SOUND
    if misfits > model.misfits:
        # The filter has been believing it, so what it has learnt meanwhile is suspect.
        model.true_north = False
        if belief.ring.is_open:
            ring.end(belief, False)
        widen(belief, TILT, 2, (0.5 * model.recovery.tuning.align_stddev) ** 2)
        widen(belief, BIAS, 3, 0.01**2)
        velocity.restart(model.velocity, belief)
        model.field.north_known, belief.states[FIELD_OFFSET] = False, 0.0
    model.misfits = misfits


@kernel
def _plan_wheeled(model: ImuModel, belief: Belief, speed: float, by_wheels: bool, by_gnss: bool) -> None:
    window, body = model.strapdown.window, model.vehicle
    unknown = 0.0
    if not by_wheels and belief.ring.is_open:
        unknown = model.gnss.speed
        gnss.prefer_forwards(model.gnss, belief, vec3.load(body.axes[vehicle.FORWARD]), window.duration)
    elif not (by_wheels or by_gnss):
        unknown = math.sqrt(
            abs(belief.covariance[VELOCITY, VELOCITY] + belief.covariance[VELOCITY + 1, VELOCITY + 1])
        )
        speed = 0.0 if model.rest.resting else max(speed, model.ground.tuning.least_speed)
    constraint.plan(model.constraint, belief, window, body, unknown)
    ground.plan(model.ground, belief, window.duration, body, max(speed, unknown * by_gnss))


@kernel
def _check_gravity(model: ImuModel, belief: Belief, force: Vec, tilt_variance: float, measured: bool) -> None:
    elapsed = model.strapdown.window.duration
    if recovery.is_lost(model.recovery, force, elapsed):
        _recover(model, belief)
        # The filter has been blaming the gyro for this, so what it has learnt is suspect too.
        widen(belief, BIAS, 3, (0.5 * vec3.norm(vec3.load(model.strapdown.bias))) ** 2)
    elif not measured:
        error = recovery.lasting_error(model.recovery, elapsed, tilt_variance, model.rest.resting)
        if error > 0.0:
            widen(belief, TILT, 2, error**2)
            model.velocity.travel = 0.0


@kernel
def _search(model: ImuModel, belief: Belief) -> None:
    """With so wide a belief, gravity as a plain direction is accurate enough."""
    window = model.strapdown.window
    field.restart(model.field)
    model.expects_heading = True
    if strapdown.has_force(window):
        force = so3.unrotate(so3.load(model.strapdown.level), strapdown.mean_force(window))
        seen = vec3.scale(force, 1.0 / max(STANDARD_GRAVITY, 0.5 * vec3.norm(force)))
        observe_direction(belief, seen, vec3.UP, SEARCH_DENSITY**2 / window.duration)


@kernel
def _account_for_unseen_rotation(model: ImuModel, belief: Belief) -> None:
    unseen, model.unseen_rotation = min(model.unseen_rotation, math.pi), 0.0
    widen(belief, HEADING, 1, unseen**2)
    if unseen > WIDE_TILT:
        _recover(model, belief)
        vec3.store(model.strapdown.window.force, vec3.ZERO)
        readings.clear(model.field.readings)
    else:
        widen(belief, TILT, 2, unseen**2)


@kernel
def _recover(model: ImuModel, belief: Belief) -> None:
    model.recovery.count += model.recovery.since_lost > recovery.SHORTEST_ALIGNMENT
    model.recovery.since_lost = 0.0
    recovery.begin(model.recovery)
    field.restart(model.field)
    widen(belief, HEADING, 1, WIDE_TILT**2)
    if belief.ring.is_open:
        ring.end(belief, False)
    model.true_north &= (
        belief.covariance[HEADING, HEADING] + belief.motion.noise[HEADING, HEADING] < LOST_HEADING**2
    )


@kernel
def _has_own_north(model: ImuModel, belief: Belief) -> bool:
    """Whether the heading belongs to an aid, so that the field can only say where it points itself."""
    return model.true_north or belief.ring.is_open


@kernel
def absorb(model: ImuModel, belief: Belief) -> None:
    """Go on from the corrected belief."""
    elapsed = model.strapdown.window.duration
    shown = attitude(model)
    report.update(model.rest.report, belief, Source.REST.value, elapsed)
    report.update(model.velocity.report, belief, Source.VELOCITY.value, elapsed)
    report.update(model.field.report, belief, Source.FIELD.value, elapsed)
    if model.has_aids or model.platform > 0:
        report.update(model.wheels.report, belief, Source.WHEELS.value, elapsed)
        report.update(model.constraint.report, belief, Source.CONSTRAINT.value, elapsed)
        report.update(model.ground.report, belief, Source.GROUND.value, elapsed)
        report.update(model.drag.report, belief, Source.DRAG.value, elapsed)
        report.update(model.gnss.report, belief, Source.GNSS.value, elapsed)
        report.update(model.heading.report, belief, Source.HEADING.value, elapsed)
        track.correct(model.track, (belief.correction[0], belief.correction[1], 0.0))
        model.true_north |= gnss.absorb(model.gnss, belief, elapsed)
        for emptied in (model.wheels.inbox, model.gnss.velocities, model.gnss.fixes, model.heading.inbox):
            emptied.count = 0
    if model.tracking:
        process.watch_corrections(model.process, belief, elapsed)
    if field.in_use(model.field) or model.true_north:
        model.rest.doubted_turn = model.rest.doubted_rate = 0.0
    model.expects_heading &= not (model.field.north_known or model.true_north)
    strapdown.resume(model.strapdown, belief)
    field.resume(model.field)
    may_jump = not model.tracking or model.recovery.since_lost < RECOVERING_TIME
    output.take(model.output, shown, published_heading(model, belief), so3.load(belief.quat), CYCLE, may_jump)


@kernel
def published_heading(model: ImuModel, belief: Belief) -> float:
    """While GNSS seeks true north, magnetic north serves."""
    magnetic = belief.ring.is_open and model.field.north_known
    return belief.states[HEADING] + belief.states[FIELD_OFFSET] * magnetic


@kernel
def attitude(model: ImuModel) -> Quat:
    return output.attitude(model.output, so3.load(model.strapdown.level))


@kernel
def added_variance(model: ImuModel, belief: Belief) -> tuple[float, float]:
    """For tilt and heading, what the filter cannot see, and averaging cannot remove."""
    heading_variance = model.rest.doubted_turn**2 / 4.0
    if model.true_north:
        return model.tuning.tilt_floor**2, heading_variance + model.tuning.tilt_floor**2
    heading_variance += model.tuning.heading_floor**2 + model.field.misfit**2
    if model.field.north_known and model.field.readings.unit > 0.0:
        heading_variance += model.field.calibrator.heading_variance
    elif model.expects_heading or belief.ring.is_open:
        heading_variance += ring.UNIFORM_VARIANCE
    return model.tuning.tilt_floor**2, heading_variance


@kernel
def write_covariance(model: ImuModel, belief: Belief, covariance: Array) -> None:
    """About the world's axes, with the correction that is still to be applied."""
    so3.rotate_covariance(so3.load(model.output.heading), belief.attitude_covariance, covariance)
    if belief.ring.is_open:
        for axis in range(2):
            covariance[axis, HEADING] = covariance[HEADING, axis] = 0.0
        if model.field.north_known:
            covariance[HEADING, HEADING] = field.pointing_variance(belief)
    tilt, yaw = added_variance(model, belief)
    pending = vec3.scale(vec3.load(model.output.axis), model.output.angle)
    for row in range(3):
        vec3.accumulate(covariance[row], pending, pending[row])
        covariance[row, row] += yaw if row == HEADING else tilt
    # Beyond the whole circle more variance means nothing.
    shrink = min(2.0 * math.pi / math.sqrt(abs(covariance[HEADING, HEADING])), 1.0)
    for axis in range(3):
        covariance[axis, HEADING] *= shrink
        covariance[HEADING, axis] *= shrink

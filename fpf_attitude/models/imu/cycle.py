"""One cycle of the `imu` model, from its samples to the corrected output.

Samples are only summed, into a window. When that is full, `run` takes three steps:

    1. `prepare`   predict the mean, and give the filter the motion and each source's observations
    2. the filter  predict the covariance, and update
    3. `resume`    go on from the updated belief, with an empty window
"""

from __future__ import annotations

import math

from fpf_attitude.filters import step
from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import guard, gyro_trust, process, recovery, strapdown, tilt_monitor, vehicle
from fpf_attitude.models.imu.aids import history, inbox, latched
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.calibration import ageing, inertial, warming
from fpf_attitude.models.imu.integrity import life, monitor
from fpf_attitude.models.imu.model import ANY, MULTIROTOR, WHEELED, ImuModel, reports
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.output import attitude, correction
from fpf_attitude.models.imu.recovery import WIDE_TILT
from fpf_attitude.models.imu.sources import (
    constraint,
    drag,
    field,
    gnss,
    ground,
    heading,
    report,
    rest,
    standstill,
    velocity,
    wheels,
    yaw_rate,
)
from fpf_attitude.models.imu.sources.report import in_use
from fpf_attitude.models.imu.state import VELOCITY

PERIOD = 0.1987  # s: a little under 0.2, so that rounding in the stamps cannot move a cycle by a sample
AID_MEMORY = 60.0  # s after an aid's last reading: by then its comparisons have settled, and are spared
BRIDGED = 0.05  # rad of unseen rotation, across which inputs are still compared
MOVING = 0.5  # m/s by GNSS
REVEALING_SPEED = 3.0  # m/s: from here the pull in a bend shows the rate of turn


@kernel
def add_sample(model: ImuModel, dt: float, gyro: Vec, accel: Vec, unseen: float) -> bool:
    """`unseen` is the rotation that the gyro may have missed. True if a cycle is due."""
    strapdown.integrate(model.strapdown, dt, gyro, accel)
    attitude.advance(model.output, dt)
    model.unseen_rotation += unseen
    period = 0.25 * PERIOD if model.alignment.active else PERIOD
    return model.strapdown.window.duration > period or unseen > WIDE_TILT


@kernel
def run(model: ImuModel, belief: Belief, storage: Array, markov: Array) -> bool:
    """`storage` and `markov` are the filter's own. False if the belief overflows."""
    if model.strapdown.window.duration > 0.0:  # the first cycle has no window, only `recovery.begin`
        prepare(model, belief)
    if not step.run(belief, storage, markov):
        return False
    resume(model, belief)
    return True


@kernel
def prepare(model: ImuModel, belief: Belief) -> None:
    window, conditions = model.strapdown.window, model.conditions
    up = so3.unrotate(so3.load(model.strapdown.level), vec3.UP)  # in the sensor's axes
    step.clear(belief)
    process.predict_attitude(model.process, model.strapdown, belief, model.rest.resting)
    gyro_trust.predict(model.trust, belief, window)
    conditions.has_aids = model.strapdown.time - model.aided_at < AID_MEMORY
    if model.unseen_rotation > BRIDGED:
        monitor.interrupt(model, model.unseen_rotation)
    recovery.allow_for_unseen_rotation(model, belief)
    recovery.check_gyro(model, belief)
    field.average(model.field, model.north, window.duration)
    rest.watch(model.rest, model.strapdown, field.in_body(model.field), up, field.in_use(model.field))
    _follow_latch(model)
    conditions.tilt_variance = 0.5 * (belief.covariance[0, 0] + belief.covariance[1, 1])
    conditions.steady = model.rest.steady_for > model.tuning.steady_time
    model.tracking = not model.alignment.active and conditions.tilt_variance <= WIDE_TILT**2
    if not model.tracking:
        monitor.interrupt(model, 0.0)
        recovery.seek_tilt(model, belief)
    else:
        _track(model, belief, up)


@kernel
def _track(model: ImuModel, belief: Belief, up: Vec) -> None:
    """The sources, in their order. A state that only one of them needs is predicted just before it."""
    sensor, window, body, conditions = (
        model.strapdown,
        model.strapdown.window,
        model.vehicle,
        model.conditions,
    )
    _assess_inputs(model)
    _observe_rest(model, belief, up)  # first, as the conditions depend on it
    _assess_conditions(model)

    force = velocity.force_without_bend(model.velocity, sensor, belief)
    process.predict_velocity(model.process, sensor, belief, conditions.aided)
    velocity.predict(model.velocity, belief, window, conditions)
    velocity.observe(model.velocity, belief, window, force, conditions)
    if conditions.has_aids or model.platform != ANY:
        vehicle.locate(body, belief, window)
        history.push(model.history, sensor, vec3.load(body.antenna))
    monitor.run(model, belief, up)
    _assess_inputs(model)
    if conditions.has_aids:
        _observe_aids(model, belief)
    if conditions.flying and body.toppled_for < 1.0:
        drag.observe(model.drag, belief, sensor, body)
    if (conditions.platform == WHEELED or conditions.by_wheels) and body.toppled_for == 0.0:
        _observe_ground_contact(model, belief)
    field.predict(model.field, belief, window, up, model.trust.turn_variance, model.north)
    field.observe(model.field, belief, window, up, conditions, model.north, model.integrity.magnetometer)

    # What the update may move, and whether the tilt that all this rests on still holds.
    guard.set_up(model.vertical, belief, up, window.duration, _heading_is_observed(model, belief))
    bias_is_seen = (
        belief.guard.strength < 1.0
        or in_use(model.rest.report, 1.0)
        or in_use(model.yaw_rate.report, SILENCE)
    )
    warming.predict(model.warming, belief, up, bias_is_seen)
    travel = 0.0 if conditions.velocity_measured or conditions.platform != ANY else model.velocity.travel
    ageing.advance(model.ageing, belief, window.duration, conditions.tumbling > 0.0, model.vertical.usual)
    inertial.pace_learning(model.inertial, belief, travel, conditions)
    if belief.ring.is_open and (conditions.by_wheels or model.wheels.restarted):
        # The ring's mean shortens the GNSS velocity. What the wheels' scale may not take up, the tilt would.
        belief.parameters.inflation = 1.0
    if conditions.platform == WHEELED or conditions.by_wheels:  # a misfit is no evidence of a calibration
        belief.parameters.inflation *= model.constraint.report.inflation
    if model.integrity.is_imu_outvoted:
        belief.parameters.inflation = inertial.FROZEN
    if strapdown.has_force(window):
        recovery.check_tilt(model, belief, velocity.with_felt_pull(window, force))


@kernel
def resume(model: ImuModel, belief: Belief) -> None:
    elapsed = model.strapdown.window.duration
    for source, each in enumerate(reports(model)):
        report.update(each, belief, source, elapsed)
    if model.conditions.has_aids or model.platform != ANY:
        history.correct(model.history, (belief.correction[0], belief.correction[1], 0.0))
        gnss.resume(model.gnss, belief, model.north)
        for box in (
            model.wheels.inbox,
            model.yaw_rate.inbox,
            model.heading.inbox,
            model.gnss.velocities,
            model.gnss.fixes.inbox,
            model.gnss.fixes.velocities,
        ):
            inbox.empty(box)
    if field.in_use(model.field) or model.north.state == owner.TRUE:
        model.rest.ambiguous_turn = model.rest.ambiguous_rate = 0.0
    monitor.resume(model, belief)
    correction.apply(model, belief, PERIOD)
    strapdown.resume(model.strapdown, belief)
    field.resume(model.field)


@kernel
def _follow_latch(model: ImuModel) -> None:
    latch, window, conditions = model.heading.latch, model.strapdown.window, model.conditions
    speed = max(
        model.wheels.speed if conditions.by_wheels else 0.0, model.gnss.speed if conditions.by_gnss else 0.0
    )
    now = strapdown.now(model.strapdown)
    latched.follow_motion(latch, now, window.duration, strapdown.turned(window)[2], speed > MOVING)


@kernel
def _assess_inputs(model: ImuModel) -> None:
    conditions = model.conditions
    conditions.by_field, conditions.by_heading = (
        field.in_use(model.field),
        in_use(model.heading.report, SILENCE),
    )
    conditions.by_wheels, conditions.by_gnss = (
        wheels.is_valid(model.wheels),
        in_use(model.gnss.report, SILENCE),
    )
    conditions.aided = conditions.by_wheels or conditions.by_gnss
    conditions.platform = model.platform if life.is_allowed(model.integrity.platform) else ANY


@kernel
def _observe_rest(model: ImuModel, belief: Belief, up: Vec) -> None:
    """Unless an aid says that the vehicle moves."""
    conditions, window, density = model.conditions, model.strapdown.window, model.process.gyro_noise_density
    if conditions.has_aids:
        yaw_rate.watch(model.yaw_rate, belief, model.strapdown, up, model.rest.steady_for)
    has_yaw_rate = conditions.has_aids and life.is_allowed(model.integrity.yaw_rate)
    moves = has_yaw_rate and model.yaw_rate.turns
    moves |= conditions.by_wheels and wheels.shows_travel(model.wheels, model.wheels.speed)
    moves |= conditions.by_gnss and model.gnss.speed > MOVING
    conditions.wheels_stand = conditions.by_wheels and model.wheels.speed < wheels.STANDING
    conditions.wheels_deny_turn = (
        conditions.wheels_stand and has_yaw_rate and yaw_rate.reads_no_turn(model.yaw_rate)
    )
    if not moves:
        rest.observe(model.rest, belief, window.duration, up, density, model.velocity.travel, conditions)
    is_blind = not (conditions.by_heading or conditions.by_field)
    stands = conditions.by_wheels and is_blind and not moves
    standstill.watch(model.standstill, belief, window, up, stands)
    if stands and not model.rest.resting:
        standstill.observe(model.standstill, belief, window.duration, up, density)
    elif is_blind and not (moves or rest.has_rested(model.rest)):
        rest.observe_idling(model.rest, belief, up)


@kernel
def _assess_conditions(model: ImuModel) -> None:
    conditions = model.conditions
    conditions.never_rested = not rest.has_rested(model.rest)
    conditions.roughness, conditions.tumbling = model.rest.roughness, model.vertical.tumbling
    conditions.falls_or_climbs = tilt_monitor.is_far_from_gravity(model.tilt_monitor)
    airborne = conditions.platform == MULTIROTOR and not model.rest.resting
    conditions.flying = airborne and not conditions.by_gnss and strapdown.has_force(model.strapdown.window)
    # Through a short fault the IMU carries the velocity better than any assumption would.
    conditions.velocity_measured = conditions.by_gnss or in_use(model.wheels.report, 2.0 * SILENCE)
    conditions.velocity_measured |= conditions.flying and in_use(model.drag.report, 1.0)


@kernel
def _observe_aids(model: ImuModel, belief: Belief) -> None:
    sensor, body, past, integrity = model.strapdown, model.vehicle, model.history, model.integrity
    model.wheels.restarted = False
    if life.is_allowed(integrity.wheels):
        wheels.observe(model.wheels, belief, sensor, body, past, integrity.wheels, model.conditions.by_gnss)
    if life.is_allowed(integrity.wheels) and life.is_allowed(integrity.yaw_rate):
        yaw_rate.observe(
            model.yaw_rate, belief, body, vec3.load(model.wheels.inbox.value), integrity.yaw_rate
        )
    if life.is_allowed(integrity.heading):
        heading.observe(model.heading, belief, sensor, body, past, model.north, integrity.heading)
    gnss.predict(model.gnss, belief, sensor)
    wheels_give_velocity = wheels.is_valid(model.wheels) or model.wheels.restarted
    gnss.observe(model.gnss, belief, sensor, past, model.north, integrity, wheels_give_velocity)


@kernel
def _observe_ground_contact(model: ImuModel, belief: Belief) -> None:
    """What holds for a wheeled vehicle. Both sources weigh by its speed, which may itself be unknown."""
    window, body = model.strapdown.window, model.vehicle
    by_wheels, by_gnss = model.conditions.by_wheels, model.conditions.by_gnss
    speed, unknown, rolls = _speed(belief), 0.0, not wheels.is_holonomic(model.wheels)
    if not by_wheels and belief.ring.is_open:
        unknown = model.gnss.speed
        ground.prefer_forwards(belief, window.duration, body, model.gnss.speed * rolls)
    elif not model.conditions.aided:
        variance = belief.covariance[VELOCITY, VELOCITY] + belief.covariance[VELOCITY + 1, VELOCITY + 1]
        unknown = math.sqrt(abs(variance))
        speed = 0.0 if model.rest.resting else max(speed, ground.LEAST_SPEED)
    if rolls:
        constraint.observe(model.constraint, belief, window, body, unknown)
    # What measures a vertical velocity walks or swims, and need not be level.
    if model.conditions.platform == WHEELED or not wheels.measures(model.wheels, vehicle.UP):
        ground.observe(model.ground, belief, window.duration, body, max(speed, unknown * by_gnss))


@kernel
def _heading_is_observed(model: ImuModel, belief: Belief) -> bool:
    """Whether any source in use observes the heading, or its rate."""
    conditions = model.conditions
    if conditions.by_field or conditions.by_heading:
        return True
    if conditions.by_gnss:
        wheeled = conditions.by_wheels or conditions.platform == WHEELED
        return model.north.state == owner.TRUE or model.gnss.speed > (MOVING if wheeled else REVEALING_SPEED)
    return conditions.by_wheels and _speed(belief) > REVEALING_SPEED


@kernel
def _speed(belief: Belief) -> float:
    return math.hypot(belief.states[VELOCITY], belief.states[VELOCITY + 1])

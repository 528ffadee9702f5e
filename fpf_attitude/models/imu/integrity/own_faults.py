"""What an input shows by itself, with no vote: that it is absent, stuck, or cannot be right."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import state, strapdown, vehicle
from fpf_attitude.models.imu.aids import repeats
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.aids.repeats import Repeats
from fpf_attitude.models.imu.integrity import copies, fault, life, pairs
from fpf_attitude.models.imu.integrity.comparison import LEAK, MOST, STEP
from fpf_attitude.models.imu.integrity.life import Life
from fpf_attitude.models.imu.integrity.state import lives
from fpf_attitude.models.imu.magnetometer import readings
from fpf_attitude.models.imu.model import ANY, ImuModel
from fpf_attitude.models.imu.sources import heading, yaw_rate
from fpf_attitude.models.imu.sources.report import Report

PATIENCE = 3.0  # s of outliers, of a disturbance or of a stuck reading, before an input is rejected


@kernel
def drop_repeats(model: ImuModel) -> None:
    """In every cycle. What is stuck, or what the smoother leaves out, reaches no comparison and no source."""
    window, rests = model.strapdown.window, model.rest.resting
    turn = strapdown.turned(window)
    # A turn that could be the gyro's bias proves nothing.
    bias = 3.0 * math.sqrt(model.integrity.comparisons.felt.vertical_bias) * window.duration
    turn = vec3.scale(turn, 0.0 if rests else max(1.0 - bias / (vec3.norm(turn) + 1e-12), 0.0))
    repeats.follow_direction(model.field.repeats, turn, window.duration, rests)
    if _is_dropped(model, life.MAGNETOMETER, model.field.repeats):
        readings.clear(model.field.readings)
    if not model.conditions.has_aids:
        return

    repeats.follow_direction(model.heading.inbox.repeats, (0.0, 0.0, turn[2]), window.duration, rests)
    gained, forward = strapdown.velocity_gained(window), vec3.load(model.vehicle.axes[vehicle.FORWARD])
    noise_density = math.sqrt(strapdown.squared_accel_noise(model.strapdown))
    feigned = repeats.feigned_velocity(model.conditions.tilt_variance, noise_density)
    along = (vec3.dot(gained, forward), 0.0, 0.0)
    repeats.follow_velocity(model.wheels.inbox.repeats, along, turn, window.duration, feigned, rests)
    for box in (model.gnss.velocities, model.gnss.fixes.velocities):
        repeats.follow_velocity(
            box.repeats, (gained[0], gained[1], 0.0), turn, window.duration, feigned, rests
        )
    for input in (life.WHEELS, life.YAW_RATE, life.VELOCITY, life.FIXES, life.HEADING):
        if _is_dropped(model, input, _repeats_of(model, input)):
            _inbox_of(model, input).count = 0


@kernel
def _is_dropped(model: ImuModel, input: int, each: Repeats) -> bool:
    if each.is_stuck:  # so that it is back as soon as it changes, and that jump is no new fault
        pairs.forget(model.integrity.comparisons, input)
    return each.is_stuck or lives(model.integrity)[input].is_excluded


@kernel
def _inbox_of(model: ImuModel, input: int) -> Inbox:
    if input in (life.WHEELS, life.PLATFORM):
        return model.wheels.inbox
    if input == life.YAW_RATE:
        return model.yaw_rate.inbox
    if input == life.VELOCITY:
        return model.gnss.velocities
    return model.gnss.fixes.inbox if input == life.FIXES else model.heading.inbox


@kernel
def _repeats_of(model: ImuModel, input: int) -> Repeats:
    if input == life.MAGNETOMETER:
        return model.field.repeats
    return model.gnss.fixes.velocities.repeats if input == life.FIXES else _inbox_of(model, input).repeats


@kernel
def is_present(model: ImuModel, input: int) -> bool:
    now, patience = model.strapdown.time, 2.0 * SILENCE
    if input == life.MAGNETOMETER:
        return now - model.field.heard_at < patience
    if input == life.PLATFORM and model.platform != ANY:  # otherwise wheels imply one
        return True
    if input == life.YAW_RATE and not yaw_rate.is_filled_in(model.yaw_rate, now):
        return False
    return now - _inbox_of(model, input).latest.time < patience


@kernel
def report_of(model: ImuModel, input: int) -> Report:
    """The report of the source that uses this input."""
    return (
        model.field.report,
        model.wheels.report,
        model.yaw_rate.report,
        model.constraint.report,
        model.gnss.report,
        model.gnss.report,
        model.heading.report,
    )[input]


@kernel
def was_used(model: ImuModel, input: int) -> bool:
    """Whether its source has lately made an observation from it."""
    if input in (life.VELOCITY, life.FIXES) and model.gnss.by_fixes != (input == life.FIXES):
        return False
    return report_of(model, input).since_offered < 2.0 * SILENCE


@kernel
def parameters_of(input: int) -> tuple[int, int]:
    """The first of those that only this input teaches, and how many they are."""
    if input == life.WHEELS:
        return state.WHEEL_SCALE, 2
    if input == life.YAW_RATE:
        return state.WHEEL_YAW_SCALE, 2
    if input == life.PLATFORM:
        return state.MOUNTING, 4
    if input in (life.VELOCITY, life.FIXES):
        return state.GNSS_DELAY, 1
    return 0, 0


@kernel
def add_objections(model: ImuModel, belief: Belief) -> None:
    """After the vote, whose objections are more telling than outliers."""
    integrity = model.integrity
    for input in (life.MAGNETOMETER, life.WHEELS, life.VELOCITY, life.FIXES, life.HEADING):
        if is_present(model, input):
            _object_if_stuck(lives(integrity)[input], _repeats_of(model, input))
    if integrity.comparisons.handedness.is_wrong and not integrity.is_imu_outvoted:
        _object(integrity.magnetometer, fault.MIRRORED_FIELD)
        integrity.magnetometer.fault.is_shared = not integrity.comparisons.field_turn.is_input_outvoted
    if heading.is_in_degrees(model.heading, model.strapdown.time):
        _object(integrity.heading, fault.IN_DEGREES)
    if model.field.monitor.rejected_for > PATIENCE and integrity.magnetometer.objection == fault.NONE:
        integrity.magnetometer.objection = fault.DISTURBED

    for input, own in enumerate(lives(integrity)):
        if life.is_allowed(own) and was_used(model, input) and not integrity.is_imu_outvoted:
            _object_if_misfitting(model, belief, input)
    _keep_objections(model)


@kernel
def _keep_objections(model: ImuModel) -> None:
    """Continue the rejections that last for a fixed time, and reject the wheels along with the platform."""
    integrity = model.integrity
    for own in lives(integrity):
        own.held_out_for = max(own.held_out_for - STEP, 0.0)
        # Without GNSS, a doubtful assumption is better than none.
        stands = own.held_out_for > 0.0 and (own.reason == fault.IMPLAUSIBLE or model.conditions.by_gnss)
        if stands and own.objection == fault.NONE:
            own.objection, own.fault.is_seen = own.reason, True
    is_off_axis = integrity.platform.objection not in (fault.NONE, fault.OUTLIERS)
    if is_off_axis and integrity.wheels.objection == fault.NONE and is_present(model, life.WHEELS):
        integrity.wheels.objection = fault.OFF_AXIS


@kernel
def _object_if_stuck(own: Life, each: Repeats) -> None:
    """One that has lost a vote while it repeats stays out until it changes."""
    has_just_lost = own.objection != fault.NONE and own.state != life.REJECTED
    if each.count > 0 and each.unchanged_for > STEP and has_just_lost:
        repeats.stick(each)
    if each.is_stuck and (each.unchanged_for > PATIENCE or own.objection != fault.NONE):
        _object(own, fault.STUCK)


@kernel
def _object_if_misfitting(model: ImuModel, belief: Belief, input: int) -> None:
    own, (first, count) = lives(model.integrity)[input], parameters_of(input)
    index = copies.implausible(model.integrity.copies, belief, first, count, 1.0)
    if index >= 0:
        _object(own, fault.IMPLAUSIBLE)
        own.held_out_for = MOST / LEAK * STEP
        own.fault.parameter, own.fault.amount = index, belief.parameters.values[index]
    elif report_of(model, input).outlying_for > PATIENCE:
        own.objection = fault.OUTLIERS


@kernel
def _object(own: Life, reason: int) -> None:
    own.objection = reason
    fault.note(own.fault, reason, 0.0)

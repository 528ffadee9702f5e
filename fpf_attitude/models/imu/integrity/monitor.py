"""The integrity monitor. About once a second it takes these steps:

    notice    `measuring` says what each input shows, and `pairs` compares those that show the same
    isolate   `isolation` blames the inputs that explain the conflicts
    exclude   by the `verdict` they are left out, or the gyro is trusted less, until they agree again
    undo      in `undoing`, the belief goes back to a `checkpoint` from before the fault

An input that is left out is still compared, which is how it is tried again. Meanwhile `doubt` widens the
published covariance by whatever is not yet decided.
"""

from __future__ import annotations

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import state, strapdown
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.integrity import (
    checkpoint,
    comparison,
    exclusions,
    measuring,
    north,
    pairs,
    undoing,
    verdict,
    witness,
)
from fpf_attitude.models.imu.integrity.comparison import CONFLICT, MOST, PARAMETER, REPETITION, REPORTED, TURN
from fpf_attitude.models.imu.integrity.inputs import (
    AIDS,
    FIELD,
    FIXES,
    GNSS,
    GYRO,
    HEADING,
    MOUNTING,
    PLATFORM,
    VELOCITY,
    WHEELS,
)
from fpf_attitude.models.imu.integrity.measure import slope
from fpf_attitude.models.imu.integrity.state import Integrity, checkpoints
from fpf_attitude.models.imu.model import ANY, ImuModel
from fpf_attitude.models.imu.sources import field, wheels
from fpf_attitude.models.imu.sources.report import in_use

MOVING = 0.1  # m/s
FIELD_NORTH = 0.2  # rad from true north, as a standard deviation
BIAS_STDDEV = 0.02  # rad/s, where only GNSS has spoken of it


@kernel
def collect(model: ImuModel, belief: Belief, up: Vec) -> None:
    """In every ordinary cycle, before the aids' sources."""
    integrity, three = model.integrity, checkpoints(model.integrity)
    is_aided = model.has_aids or model.platform != ANY
    if three[integrity.proven].time < 0.0 or is_aided != integrity.is_aided:
        integrity.is_aided, integrity.recent, integrity.older = is_aided, integrity.proven, integrity.proven
        undoing.take_checkpoint(model, belief, integrity.proven, up)
    extra = checkpoint.extra_turn(three[integrity.older], model.strapdown)[2] if is_aided else 0.0
    witness.advance(integrity.witness, model.strapdown.window, extra)
    measuring.collect(model, three[integrity.proven])
    # A north that may be only noise is better than none, but not better than the field's.
    by_field = FIELD_NORTH**2 if model.field.calibrator.tested else ring.ONE_PEAK
    belief.ring.held_open = model.field.north_known and integrity.bound.heading > by_field


@kernel
def watch(model: ImuModel, belief: Belief, up: Vec) -> None:
    """In every ordinary cycle, after the sources."""
    integrity, sensor = model.integrity, model.strapdown
    if not measuring.is_due(integrity.pairs, sensor.time + sensor.window.duration):
        return
    step, three = integrity.pairs.turning.weight, checkpoints(integrity)
    drift = three[integrity.older].heading_drift
    witness.assess(integrity.witness, sensor, belief, up, drift, model.conditions.never_rested, step)
    measuring.close(model, belief, three[integrity.proven])
    pairs.compare_field(integrity.pairs, step)
    if model.has_aids:
        pairs.compare_aids(integrity.pairs, step)
        _check_repeats(model, step)
        _bound_north(model, belief, up, step)
        if not integrity.has_moved and max(model.wheels.speed, model.gnss.speed) > MOVING:
            undoing.set_off(integrity)
    _check_parameters(integrity, belief, step)
    verdict.weigh_field(model, step)
    is_unsettled = integrity.suspected != 0 or integrity.unresolved_turn > 0.0
    if integrity.is_aided or integrity.pairs.field.with_gyro.conflict or is_unsettled:
        verdict.judge(model, step)
    if not integrity.to_undo:
        exclusions.note(integrity.exclusions, sensor.time, integrity.excluded, 0, 0.0)
    undoing.renew_checkpoints(model, belief, up)


@kernel
def _check_repeats(model: ImuModel, step: float) -> None:
    each, frozen = model.integrity.pairs.frozen, measuring.frozen(model.integrity.pairs, model.rest.resting)
    each.kind, each.inputs, each.confirmed = REPETITION, frozen or each.inputs, True
    comparison.weigh(each, CONFLICT + 1.0 if frozen else -MOST, step)


@kernel
def _check_parameters(integrity: Integrity, belief: Belief, step: float) -> None:
    """A parameter far beyond its prior conflicts with it, and accuses the inputs that taught it."""
    each, evidence = integrity.pairs.parameters, 0.0
    each.kind = PARAMETER
    # It has been undone, so only their other comparisons can clear them. None sees a mounting that is tipped.
    if each.conflict:
        for other in pairs.comparisons(integrity.pairs):
            if other.live and other.inputs & each.blamed & AIDS & ~MOUNTING and other.kind != TURN.kind:
                evidence += 0.5 * other.latest * (abs(other.latest) > 1.0)
    for index in range(state.GYRO_MATRIX, state.HEIGHT * (integrity.used & AIDS and not belief.ring.is_open)):
        value, inputs = belief.parameters.values[index], _teachers(index, integrity.used)
        if inputs and abs(value - integrity.given[index]) > integrity.plausible[index]:
            integrity.implausible, integrity.implausible_value = index, value
            each.inputs, evidence = inputs, REPORTED + 1.0
    comparison.weigh(each, evidence, step)


@kernel
def _teachers(index: int, used: int) -> int:
    if index < state.MOUNTING:
        return GYRO | used & AIDS & ~MOUNTING
    if index < state.LEVER_ARM:
        return used & MOUNTING
    return used & (PLATFORM if index == state.LEVER_ARM else GNSS if index == state.GNSS_DELAY else WHEELS)


@kernel
def _bound_north(model: ImuModel, belief: Belief, up: Vec, step: float) -> None:
    integrity, heading = model.integrity, belief.states[state.HEADING]
    bound, bias = integrity.bound, integrity.witness.vertical_bias
    unchecked = (BIAS_STDDEV * (witness.UNRESTED if model.conditions.never_rested else 1.0)) ** 2
    filter_bias = vec3.dot(up, vec3.load(belief.states[state.BIAS :]))
    north.predict(bound, step, filter_bias, model.process.turn_error, model.process.gyro_bias_walk)
    if in_use(model.heading.report, SILENCE):
        north.follow(bound, 0.0, bias, heading)
    elif not (model.true_north or belief.ring.is_open):
        north.follow(bound, ring.UNIFORM_VARIANCE, bias + unchecked * model.conditions.never_rested, heading)
    north.limit_bias(bound, bias + unchecked * (not (model.rest.resting or field.in_use(model.field))))
    receiver = integrity.pairs.fixes if model.gnss.by_fixes else integrity.pairs.velocity
    turning = slope(integrity.pairs.turn).real
    for each in (receiver.north, receiver.course.north):
        if each.inputs and not each.inputs & integrity.left_out:
            north.update(bound, each, each.inputs & (PLATFORM | WHEELS) == PLATFORM, turning)
    bound.shown = (bound.shown and model.true_north) or bound.heading < ring.ONE_PEAK


@kernel
def resume(model: ImuModel, belief: Belief) -> None:
    """After every update, before the strapdown resumes."""
    integrity, sensor = model.integrity, model.strapdown
    if integrity.is_aided:  # or else only their calibration is needed
        for each in checkpoints(integrity):
            checkpoint.coast(each, belief, sensor, strapdown.turned(sensor.window))
    if model.has_aids and model.tracking:
        witness.discount_update(integrity.witness, sensor, belief)
    for inputs, report in (
        (FIELD, model.field.report),
        (WHEELS, model.wheels.report),
        (WHEELS, model.yaw_rate.report),
        (PLATFORM | MOUNTING, model.constraint.report),
        (PLATFORM | MOUNTING, model.drag.report),
        (FIXES if model.gnss.by_fixes else VELOCITY, model.gnss.report),
        (HEADING, model.heading.report),
    ):
        integrity.used |= inputs * (report.since_offered == 0.0)
    if wheels.is_holonomic(model.wheels) and model.wheels.report.since_offered == 0.0:
        integrity.used |= PLATFORM | MOUNTING
    # What a plan leaves out has taught nothing since before its fault.
    planned = exclusions.by_plan(integrity.exclusions, sensor.time + sensor.window.duration)
    integrity.left_out = integrity.excluded | planned
    integrity.used, integrity.to_undo = integrity.used & ~planned, integrity.to_undo & ~planned


@kernel
def interrupt(model: ImuModel, unseen: float) -> None:
    """The gyro may have missed this much."""
    measuring.restart(model.integrity.pairs)
    model.process.tilt_error = 0.0
    for each in checkpoints(model.integrity):
        each.tilt_stddev += unseen
        each.heading_stddev += unseen

"""The integrity monitor. Once a second it takes these steps:

    compare   `comparing` sets inputs that show the same quantity beside each other
    object    `vote` picks the faulty one of two that conflict, and `own_faults` adds what one shows by itself
    advance   each input's `life` takes its next state
    respond   `response` takes back what a rejected input has taught, and `north_review` what it did to north

A rejected input is still compared. When the evidence against it has gone there is no objection, so it is on
probation again, and its source resets to it.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.integrity import (
    comparing,
    fault,
    felt,
    life,
    log,
    north_review,
    own_faults,
    probation,
    response,
    vote,
)
from fpf_attitude.models.imu.integrity.comparison import STEP, Comparison, is_suspicious
from fpf_attitude.models.imu.integrity.state import Comparisons, lives
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import gnss_north, owner

MEMORY = 10.0  # s for which a correction may be a fault's doing
CREDIT = 6.0  # s of probation that are served by each unit of evidence for agreement


@kernel
def run(model: ImuModel, belief: Belief, up: Vec) -> None:
    """In every ordinary cycle, before the sources of the inputs."""
    integrity = model.integrity
    own_faults.drop_repeats(model)
    comparing.collect(model, belief)
    integrity.waited += model.strapdown.window.duration
    if integrity.waited < 0.95 * STEP:  # which five cycles fall just short of
        return
    integrity.waited, was_imu_outvoted = 0.0, integrity.is_imu_outvoted
    if integrity.is_reconfigured:
        _start_afresh(model, belief)

    comparing.compare(model, belief, up)
    vote.hold(integrity)
    own_faults.add_objections(model, belief)
    for input in range(len(life.INPUTS)):
        _advance(model, belief, input)

    if (integrity.is_imu_outvoted and not was_imu_outvoted) or response.is_imu_bent(model, belief):
        response.to_imu_fault(model, belief)
    response.allow_for_imu_errors(model, belief, up)
    north_review.run(model, belief, up)
    _review_calibration(model, belief)
    for own in lives(integrity):
        fault.age(own.fault)
    fault.age(integrity.imu_fault)


@kernel
def _start_afresh(model: ImuModel, belief: Belief) -> None:
    """A new setting may cure any conflict, and may move north."""
    model.integrity.is_reconfigured = False
    for input, own in enumerate(lives(model.integrity)):
        comparing.forget(model.integrity.comparisons, input)
        own.waits = 0.0
    if owner.is_aided(model.north):
        owner.give_up(model.north, belief, True)


@kernel
def _advance(model: ImuModel, belief: Belief, input: int) -> None:
    integrity, own = model.integrity, lives(model.integrity)[input]
    before, was_used = own.state, own_faults.was_used(model, input)
    if life.is_in_use(own):
        own.has_moved_north |= was_used
        if not model.rest.resting:  # standing tests nothing
            agreement = -_confirming(integrity.comparisons, input).latest
            if own.is_misaligned and input == life.HEADING and own.reason == fault.NORTH:
                agreement = -integrity.comparisons.heading_north.latest
            if own.is_misaligned and input in (life.VELOCITY, life.FIXES):  # only a turn shows a mirror
                agreement = -integrity.comparisons.course_turn.comparison.latest
            own.served += CREDIT * agreement if agreement > 1.0 else STEP
    life.advance(own, own_faults.is_present(model, input), STEP)
    if own.state == before:
        return
    held_up_to = integrity.probation.held_up.time
    log.write(integrity.log, model.strapdown.time, input, own.state, own.reason, held_up_to)
    if own.state == life.REJECTED and was_used:
        own.has_moved_north = True
        response.to_rejection(model, belief, input)


@kernel
def _confirming(each: Comparisons, input: int) -> Comparison:
    """The input's own comparison with the IMU."""
    return (
        each.field_turn.comparison,
        each.wheel_motion.comparison,
        each.wheel_turn.comparison,
        each.wheel_motion.comparison,
        each.velocity.motion.comparison,
        each.fixes.motion.comparison,
        each.heading_turn.comparison,
    )[input]


@kernel
def _review_calibration(model: ImuModel, belief: Belief) -> None:
    """The field has no say here: magnets are common, and it can move only the heading and its drift."""
    integrity, now, is_on_trial = model.integrity, model.strapdown.time, False
    each = integrity.comparisons
    integrity.is_suspicious = False
    for input, own in enumerate(lives(integrity)):
        if life.is_in_use(own) and input != life.MAGNETOMETER:
            integrity.is_suspicious |= is_suspicious(_confirming(each, input))
            is_on_trial |= own.state == life.PROBATION and own.served > 0.0
    for other in (each.velocity.speed, each.fixes.speed, each.course_turn.comparison, each.course_north):
        integrity.is_suspicious |= is_suspicious(other) and not other.is_conflict  # the vote is still to come
    if integrity.is_suspicious or integrity.is_imu_outvoted or integrity.imu_fault.is_current:
        integrity.probation.doubted_at = now
    probation.check_moves(integrity.probation, belief, now)
    probation.renew(integrity.probation, belief, now, is_on_trial)


@kernel
def resume(model: ImuModel, belief: Belief) -> None:
    """After every update, before the strapdown resumes."""
    integrity, sensor = model.integrity, model.strapdown
    if model.tracking:
        vec3.follow(integrity.corrected, vec3.ZERO, min(sensor.window.duration / MEMORY, 1.0))
        vec3.accumulate(integrity.corrected, vec3.load(belief.correction), 1.0)
        if model.conditions.aided:
            felt.discount_update(integrity.comparisons.felt, sensor, belief)
    now = sensor.time + sensor.window.duration
    for row in range(integrity.planned):
        if integrity.plan[row, 0] <= now:
            lives(integrity)[int(integrity.plan[row, 1])].is_excluded = integrity.plan[row, 2] > 0.0


@kernel
def interrupt(model: ImuModel, unseen: float) -> None:
    """The gyro may have missed this much."""
    comparing.interrupt(model)
    model.process.tilt_error = model.process.turn_error = 0.0
    gnss_north.widen(model.north.by_gnss, unseen**2)


@kernel
def doubt(model: ImuModel, belief: Belief) -> tuple[float, float]:
    """For the published variances of the tilt and the heading. An answer that may be right lies at 2σ."""
    integrity = model.integrity
    tilt, turn = 0.0, math.hypot(integrity.undecided_turn, model.north.field_step)
    for own in (integrity.heading, integrity.gnss_velocity, integrity.gnss_fixes):
        if own.is_misaligned and own.state == life.PROBATION and own.has_moved_north:
            turn = math.pi  # until a turn has shown that its sign is right now
    if integrity.is_suspicious:
        x, y, z = vec3.load(integrity.corrected)
        tilt, turn = min(math.hypot(x, y), response.MOST_TILT_ERROR), math.hypot(turn, z)
    return 0.25 * tilt**2, 0.25 * turn**2 + owner.unshown_variance(model.north, belief)

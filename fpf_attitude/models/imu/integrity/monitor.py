"""The integrity monitor. Once a second it takes these steps:

    compare   `pairs` sets inputs that show the same quantity beside each other
    object    `vote` picks the faulty one of two that conflict, and `own_faults` adds what one shows by itself
    advance   each input's `life` takes its next state
    respond   `response` takes back what a rejected input has taught, and `north_review` what it did to north

A rejected input is still compared. When the evidence against it has gone, or it has won a tie with the gyro,
there is no objection. So it is on probation again, and its source in `sources/` resets the state to it.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.integrity import (
    copies,
    fault,
    felt,
    life,
    log,
    north_review,
    own_faults,
    pairs,
    response,
    vote,
)
from fpf_attitude.models.imu.integrity.comparison import STEP, Comparison, is_suspicious
from fpf_attitude.models.imu.integrity.state import Comparisons, Integrity, lives
from fpf_attitude.models.imu.model import ANY, ImuModel
from fpf_attitude.models.imu.north import gnss_north, owner

MEMORY = 10.0  # s for which a correction may be a fault's doing
CREDIT = 6.0  # s by which each unit of evidence that an input agrees with the IMU shortens its probation


@kernel
def run(model: ImuModel, belief: Belief, up: Vec) -> None:
    """In every ordinary cycle, before the sources of the inputs."""
    integrity = model.integrity
    own_faults.drop_repeats(model)
    pairs.collect(model, belief)
    integrity.waited += model.strapdown.window.duration
    if integrity.waited < 0.95 * STEP:  # which five cycles fall just short of
        return
    integrity.waited, was_imu_outvoted = 0.0, integrity.is_imu_outvoted
    if integrity.is_reconfigured:
        _start_afresh(model, belief)

    pairs.compare(model, belief, up)
    vote.decide(integrity, model.platform == ANY and integrity.yaw_rate.state == life.ABSENT)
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
        pairs.forget(model.integrity.comparisons, input)
        own.held_out_for = 0.0
    if owner.is_aided(model.north):
        owner.give_up(model.north, belief, True)


@kernel
def _advance(model: ImuModel, belief: Belief, input: int) -> None:
    integrity, own = model.integrity, lives(model.integrity)[input]
    before, was_used = own.state, own_faults.was_used(model, input)
    if life.is_in_use(own):
        own.may_have_set_north |= was_used
        if not model.rest.resting:  # standing tests nothing
            own.served += _credit(integrity.comparisons, own, input)
    life.advance(own, own_faults.is_present(model, input), STEP)
    if own.state == before:
        return
    held_up_to = integrity.copies.held_up.time
    log.write(integrity.log, model.strapdown.time, input, own.state, own.reason, held_up_to)
    if own.state == life.REJECTED and was_used:
        own.may_have_set_north = True
        response.to_rejection(model, belief, input)


@kernel
def _credit(each: Comparisons, own: life.Life, input: int) -> float:
    """The seconds of probation that this step counts for. GNSS that had a wrong sign is tested by turns."""
    test = _confirming(each, input)
    if own.is_misaligned and input in (life.VELOCITY, life.FIXES):
        test = each.course_turn.comparison
    return -CREDIT * test.step_evidence if test.step_evidence < -1.0 else STEP


@kernel
def _confirming(each: Comparisons, input: int) -> Comparison:
    """The input's own comparison with the IMU."""
    if input == life.MAGNETOMETER:
        return each.field_turn.comparison
    if input == life.YAW_RATE:
        return each.wheel_turn.comparison
    if input == life.HEADING:
        return each.heading_turn.comparison
    if input in (life.WHEELS, life.PLATFORM):
        return each.wheel_motion.comparison
    return (each.fixes if input == life.FIXES else each.velocity).motion.comparison


@kernel
def _review_calibration(model: ImuModel, belief: Belief) -> None:
    """Check and renew the calibration's copies.

    The magnetometer raises no suspicion, as magnets are common, and it moves only the heading and its drift.
    """
    integrity, now, is_on_trial = model.integrity, model.strapdown.time, False
    each = integrity.comparisons
    integrity.is_suspicious = False
    for input, own in enumerate(lives(integrity)):
        if life.is_in_use(own) and input != life.MAGNETOMETER:
            integrity.is_suspicious |= is_suspicious(_confirming(each, input))
            is_on_trial |= own.state == life.PROBATION and own.served > 0.0
    if integrity.is_suspicious or integrity.is_imu_outvoted or integrity.imu_fault.is_current:
        integrity.copies.doubted_at = now
    copies.check_moves(integrity.copies, belief, now)
    copies.renew(integrity.copies, belief, now, is_on_trial)


@kernel
def resume(model: ImuModel, belief: Belief) -> None:
    """After every update, before the strapdown resumes."""
    integrity, sensor = model.integrity, model.strapdown
    if model.tracking:
        vec3.follow(integrity.corrected, vec3.ZERO, min(sensor.window.duration / MEMORY, 1.0))
        vec3.accumulate(integrity.corrected, vec3.load(belief.correction), 1.0)
        if model.conditions.aided:
            felt.discount_update(integrity.comparisons.felt, sensor, belief)
    _follow_plan(integrity, strapdown.now(sensor))


@kernel
def _follow_plan(integrity: Integrity, now: float) -> None:
    """In a run of the smoother, exclude each input for the times in which an earlier run found it faulty."""
    for row in range(integrity.planned):
        time, input, is_excluded = vec3.load(integrity.plan[row])
        if time <= now:
            lives(integrity)[int(input)].is_excluded = is_excluded > 0.0


@kernel
def interrupt(model: ImuModel, unseen: float) -> None:
    """Break off the comparisons, as the gyro may have missed a rotation of `unseen` rad."""
    pairs.interrupt(model)
    model.process.tilt_error = model.process.turn_error = 0.0
    gnss_north.widen(model.north.by_gnss, unseen**2)


@kernel
def doubt(model: ImuModel, belief: Belief) -> tuple[float, float]:
    """The variances to add to the tilt and the heading, so that the other possible answer lies at 2σ."""
    integrity = model.integrity
    tilt, turn = 0.0, math.hypot(integrity.undecided_turn, model.north.field_step)
    for own in (integrity.heading, integrity.gnss_velocity, integrity.gnss_fixes):
        if own.is_misaligned and own.state == life.PROBATION and own.may_have_set_north:
            turn = math.pi  # until a turn has shown that its sign is right now
    if integrity.is_suspicious:
        x, y, z = vec3.load(integrity.corrected)
        tilt, turn = min(math.hypot(x, y), response.MOST_TILT_ERROR), math.hypot(turn, z)
    return 0.25 * tilt**2, 0.25 * turn**2 + owner.unshown_variance(model.north, belief)

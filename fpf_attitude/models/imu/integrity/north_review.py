"""Whether north still holds, after each step of the monitor."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, add_noise, add_noise_along
from fpf_attitude.filters.ring import ONE_PEAK, UNIFORM_VARIANCE
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.plane import phase
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.integrity import comparison, fault, life, response, turns
from fpf_attitude.models.imu.integrity.comparison import STEP
from fpf_attitude.models.imu.integrity.state import lives
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import gnss_north, owner
from fpf_attitude.models.imu.sources import field
from fpf_attitude.models.imu.state import BIAS, HEADING, TILT, VELOCITY

ROUGH_NORTH = 0.2  # rad: as a standard deviation, how far magnetic north is from true north
FIELD_STEP = 0.4  # rad: a room's field differs by less from place to place
FIELD_STEP_MEMORY = 1800.0  # s


@kernel
def run(model: ImuModel, belief: Belief, up: Vec) -> None:
    north, integrity = model.north, model.integrity
    for input, own in enumerate(lives(integrity)):
        if own.state == life.REJECTED and own.may_have_set_north and _is_made_void(model, belief, input):
            own.may_have_set_north = False
            owner.give_up(north, belief, True)
            if input != life.HEADING:
                gnss_north.widen(north.by_gnss, UNIFORM_VARIANCE)
    if integrity.magnetometer.objection == fault.MIRRORED_FIELD:  # iron fitted to a mirrored field is wrong
        field.forget_iron(model.field, north)
        north.is_awaited |= north.state != owner.TRUE
    if north.state == owner.TRUE:
        if integrity.north_is_wrong and not model.conditions.by_heading:
            _reset_to_gnss(model, belief, up)
        elif belief.covariance[HEADING, HEADING] > owner.LOST_STDDEV**2:
            owner.give_up(north, belief, False)
    north.is_shown |= north.state == owner.TRUE and north.by_gnss.variance < ONE_PEAK
    # A north that may be only noise is better than none, but not better than the field's.
    by_field = ROUGH_NORTH**2 if model.field.calibrator.tested else ONE_PEAK
    belief.ring.held_open = north.has_field and north.by_gnss.variance > by_field
    _follow_field_step(model)


@kernel
def _is_made_void(model: ImuModel, belief: Belief, input: int) -> bool:
    """Whether north must be given up with this input. A north from before its fault began is kept."""
    north, own = model.north, lives(model.integrity)[input]
    was_wrong_all_along = own.is_misaligned or own.objection == fault.NORTH or not own.was_active
    if input == life.HEADING:
        is_borne_out = gnss_north.least_variance(north.by_gnss, belief.states[HEADING]) < ROUGH_NORTH**2
        return north.state == owner.TRUE and was_wrong_all_along and not is_borne_out
    if input == life.PLATFORM:  # a vehicle that moves sideways may have done so before
        return north.rests_on_gnss and (was_wrong_all_along or own.reason != fault.OUTLIERS)
    each = model.integrity.comparisons
    is_contradicted = comparison.is_suspicious(each.velocity.speed) or comparison.is_suspicious(
        each.fixes.speed
    )
    if input == life.WHEELS and own.was_active and is_contradicted:  # so north does not follow from the fault
        return False
    return north.rests_on_gnss and was_wrong_all_along and input in (life.WHEELS, life.VELOCITY, life.FIXES)


@kernel
def _reset_to_gnss(model: ImuModel, belief: Belief, up: Vec) -> None:
    """The filter has settled on a wrong north, which has bent its tilt and its calibration too."""
    each, by_gnss = model.integrity.comparisons.estimated_north, model.north.by_gnss
    turn = so3.wrap(phase(each.reference) - belief.states[HEADING])
    response.restore_calibration(model, belief)
    owner.take_true(model.north, belief, owner.BY_GNSS, turn, each.noise)
    moving = so3.rotate(so3.about_z(-turn), vec3.load(belief.states[VELOCITY:]))
    process.restart_velocity(belief, moving, vec3.norm(moving) + 1.0, 1.0)
    model.gnss.fixes.has_jumped = True
    add_noise(belief, TILT, 2, response.MOST_TILT_ERROR**2)
    add_noise_along(belief, BIAS, up, by_gnss.drift_variance + by_gnss.drift**2)
    comparison.clear(each)
    model.integrity.norths_lost += 1


@kernel
def _follow_field_step(model: ImuModel) -> None:
    """A field that leaves the gyro and stays there is followed, but the north that it left may be right."""
    north, integrity, turn = model.north, model.integrity, model.integrity.comparisons.field_turn
    if turn.absent_for > SILENCE or model.field.monitor.disturbed:
        integrity.field_stood_for = 0.0
    if turn.comparison.is_conflict:
        # A north that has stood for less than a probation may itself have been a fault's.
        had_stood = integrity.field_stood_for > life.PROBATION_TIME
        is_step = had_stood and turns.is_step_of_input(turn) and abs(turn.gap) > FIELD_STEP
        is_return = abs(north.field_step + turn.gap) < abs(north.field_step)
        integrity.open_field_step = turn.gap if is_step or is_return else 0.0
    else:
        north.field_step = so3.wrap(north.field_step + integrity.open_field_step)
        integrity.open_field_step, integrity.field_stood_for = 0.0, integrity.field_stood_for + STEP
    north.field_step *= math.exp(-STEP / FIELD_STEP_MEMORY)
    if north.state == owner.TRUE or abs(north.field_step) < 0.5 * FIELD_STEP:
        north.field_step = 0.0
    step = abs(so3.wrap(north.field_step + integrity.open_field_step))
    has_stayed = turn.comparison.step_evidence <= 0.0
    if step > 0.5 * FIELD_STEP and north.state != owner.TRUE and has_stayed:
        fault.note(integrity.magnetometer.fault, fault.STEPPED, step)

"""What follows from the blame: which inputs to leave out, how far to trust the gyro, and what to report."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import so3
from fpf_attitude.models.imu.integrity import comparison, isolation, measuring, pairs
from fpf_attitude.models.imu.integrity.comparison import ACCELERATION, REPORTED, SUSPICIOUS, TURN, Comparison
from fpf_attitude.models.imu.integrity.fit import ERRATIC
from fpf_attitude.models.imu.integrity.inputs import (
    AIDS,
    FIELD,
    GNSS,
    GYRO,
    HEADING,
    MOUNTING,
    NORTH,
    PLATFORM,
    VEHICLE,
    WHEELS,
)
from fpf_attitude.models.imu.integrity.state import Integrity
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.sources import field
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

DISTRUST_MEMORY = 20.0  # s
MOST_TILT_ERROR = 0.05  # rad/√s: with more the tilt would be lost
DOUBT_MEMORY = 180.0  # s, unless something resolves it sooner
LASTING = 48.0  # s without an input, which the user must hear of however slight the evidence
FIELD_MEMORY = 60.0  # s
BACK = 0.3  # rad from where it was
ALIKE = 0.5  # rad by which a room's field may differ from the gyro through half a turn
NO_MAGNET = 1.0  # rad: one that turns the field further also changes its strength or its dip


@kernel
def judge(model: ImuModel, step: float) -> None:
    integrity = model.integrity
    comparisons = pairs.comparisons(integrity.pairs)
    # A reading that stopped changing only after its input was blamed is not the cause.
    stuck = measuring.stuck(integrity.pairs, integrity.blamed_for - 2.0)
    _pardon(integrity, comparisons, stuck)
    before = integrity.convicted
    integrity.convicted, integrity.suspected = isolation.blame(
        comparisons, (stuck, before, integrity.suspected)
    )
    integrity.stuck = (integrity.stuck | integrity.convicted) & stuck
    integrity.convicted |= integrity.stuck
    integrity.blamed_for = (integrity.blamed_for + step) * (
        (integrity.convicted | integrity.suspected) & AIDS != 0
    )
    _exclude(integrity, comparisons, before, model.true_north)
    for each in comparisons:
        is_out = each.inputs & integrity.excluded & (GNSS | HEADING) != 0
        each.accused = each.inputs & (integrity.convicted | integrity.suspected) != 0
        each.out_for = (each.out_for + step) * (is_out and model.true_north)
    _weigh_gyro(model, comparisons, step)
    _keep_accounts(integrity, comparisons, stuck)


@kernel
def _pardon(integrity: Integrity, comparisons: tuple[Comparison, ...], stuck: int) -> None:
    """The jump from a stuck reading is no new fault, and a new setting may have cured any."""
    freed = AIDS if integrity.reconfigured else integrity.stuck & ~stuck
    if freed:
        measuring.restart(integrity.pairs)
        for each in comparisons:
            if each.inputs & freed:
                comparison.clear(each)
                each.steps, each.relapses, each.out_for = 0, 0, 0.0
    integrity.reconfigured = False


@kernel
def _exclude(
    integrity: Integrity, comparisons: tuple[Comparison, ...], before: int, true_north: bool
) -> None:
    blamed = integrity.convicted | integrity.suspected
    # Under true north a field that points elsewhere does no harm, as its offset is free.
    excluded = integrity.convicted & ~(FIELD * true_north)
    for each in comparisons:
        # Where the course leaves the gyro, the vehicle's own sources would do no harm without GNSS.
        spared = VEHICLE if each.kind == TURN.kind else FIELD
        excluded |= each.blamed & blamed & ~spared * each.conflict
    excluded &= ~(GYRO | NORTH)
    excluded |= PLATFORM * (excluded & MOUNTING != 0) | HEADING * (integrity.convicted & MOUNTING != 0)
    integrity.excluded = excluded = excluded | WHEELS * (excluded & PLATFORM != 0)
    integrity.to_undo = (
        (excluded & integrity.used) | (blamed & NORTH) | (integrity.convicted & GYRO & ~before)
    )

    integrity.suspicious = integrity.is_new = False
    backwards = 0
    for each in comparisons:
        integrity.suspicious |= each.evidence > SUSPICIOUS and not each.blamed and each.inputs & AIDS != 0
        if each.conflict and not isolation.is_disturbance(each):
            integrity.is_new |= each.confirmed
            backwards |= each.blamed & excluded * comparison.is_backwards(each.pattern, each.confirmed)
    backwards |= integrity.convicted & MOUNTING
    if backwards & ~integrity.backwards:  # such a fault has no beginning, however well it seemed to agree
        integrity.to_undo, integrity.is_new = integrity.to_undo | backwards, False
    integrity.backwards = (integrity.backwards | backwards) & blamed


@kernel
def _weigh_gyro(model: ImuModel, comparisons: tuple[Comparison, ...], step: float) -> None:
    """If it is convicted, its error is process noise. If it may be right, the covariance covers both."""
    integrity, process = model.integrity, model.process
    kept = math.exp(-step / DISTRUST_MEMORY) * (integrity.convicted & GYRO != 0)
    process.turn_error, process.tilt_error = kept * process.turn_error, kept * process.tilt_error
    turn, resolving = 0.0, -step / DOUBT_MEMORY
    for each in comparisons:
        if (
            each.inputs & NORTH and each.noise < integrity.unresolved_turn**2 / 4.0
        ):  # the accelerations bear out the filter's north
            resolving += 0.2 * min(each.latest, 0.0)
        if not (each.conflict and each.blamed & GYRO) or isolation.is_disturbance(each):
            continue
        if each.kind == TURN.kind and each.blamed == GYRO:
            process.turn_error = max(process.turn_error, 2.0 * abs(each.residual) / TURN.slow)
        elif each.kind == TURN.kind:
            turn = max(turn, abs(each.drift))
        elif each.kind == ACCELERATION.kind and each.blamed == GYRO:
            error = 2.0 * abs(each.residual) / (STANDARD_GRAVITY * ACCELERATION.slow)
            process.tilt_error = min(max(process.tilt_error, error), MOST_TILT_ERROR)
    # A conflict that ends leaves the gap that it ended with.
    integrity.past_turn = max(integrity.past_turn * math.exp(resolving), integrity.open_turn * (turn == 0.0))
    integrity.open_turn = min(turn, math.pi)
    integrity.unresolved_turn = max(integrity.open_turn, integrity.past_turn)


@kernel
def weigh_field(model: ImuModel, step: float) -> None:
    """A field that is not left out may still have misled the heading by as much as it left the gyro."""
    integrity, each = model.integrity, model.integrity.pairs.field.with_gyro
    tested, gap = model.field.calibrator.tested, comparison.gap_of(each)
    # While the iron seems false the raw field is compared, so the way back from that is a refit too.
    fits = (model.field.calibrator.replacements + tested) * (not integrity.pairs.iron_is_false)
    refitted = fits != integrity.iron_fits
    was_iron = refitted and not integrity.pairs.iron_is_false
    # A magnet that passes can take the field through a whole turn.
    is_back = each.pattern == ERRATIC and abs(each.drift) > math.pi and gap < BACK
    if was_iron or is_back:
        comparison.clear(each)
        each.steps, integrity.field_turn = 0, 0.0
    _acquit_signs(integrity, refitted)
    integrity.iron_fits = fits
    integrity.field_turn *= math.exp(0.2 * min(each.latest, 0.0) * (not each.conflict) - step / FIELD_MEMORY)
    if not each.conflict:  # that both turn alike again does not say which of them took the step
        integrity.field_step *= math.exp(-step / DOUBT_MEMORY)
        integrity.past_field_step = integrity.field_step
    elif each.live and isolation.may_be_magnet(each):
        is_gross = tested and max(abs(each.residual), min(integrity.field_turn, gap)) > NO_MAGNET
        turn = abs(each.drift) if is_gross else abs(each.residual) * field.in_use(model.field)
        integrity.field_turn = min(max(integrity.field_turn, turn), math.pi)
        stays = is_gross and gap > NO_MAGNET and each.charge > 2.0 * REPORTED and each.lasted > 0.25 * LASTING
        integrity.field_step = so3.wrap(integrity.past_field_step + each.drift * stays)
        if stays:
            comparison.keep_account(each, 0)
            integrity.has_reported = True


@kernel
def _acquit_signs(integrity: Integrity, refitted: bool) -> None:
    """Iron can turn the field backwards, and a fit of iron can hide a wrong sign, but not for half a turn."""
    each = integrity.pairs.field.with_gyro
    turns = complex(integrity.pairs.turn.value.real, integrity.pairs.field.turn.value.real)
    turned = turns - integrity.agreed_since
    if refitted or each.conflict or not each.live or abs(turned.imag - turned.real) > ALIKE:
        integrity.agreed_since = turns
    elif abs(turned.real) > math.pi:
        integrity.agreed_since = turns
        if comparison.is_backwards(each.account.pattern, each.account.had_agreed):
            each.account.blamed = 0
        if not integrity.is_aided:  # or else the doubt may be another input's
            integrity.unresolved_turn = integrity.past_turn = integrity.open_turn = 0.0


@kernel
def _keep_accounts(integrity: Integrity, comparisons: tuple[Comparison, ...], stuck: int) -> None:
    """Of the conflicts that have lasted, and of whatever else says more about their culprits."""
    reported = 0
    for each in comparisons:
        lasting = each.lasted > (LASTING if each.confirmed else 0.25 * LASTING)
        if each.conflict and (each.charge > REPORTED or lasting) and not isolation.may_be_magnet(each):
            reported |= each.blamed
    integrity.has_reported |= reported != 0
    for each in comparisons:
        explains = each.blamed & reported == each.blamed and isolation.suspects(each) & each.blamed != 0
        if explains and each.evidence > SUSPICIOUS and not isolation.may_be_magnet(each):
            comparison.keep_account(each, stuck)
        each.account.active |= each.account.stuck & integrity.stuck != 0
        # North is about to be sought afresh, so it was the gyro that took a step against GNSS.
        stepped = each.kind == TURN.kind and each.inputs & GNSS and comparison.is_step(each)
        if each.blamed & NORTH or (integrity.convicted & NORTH and stepped):
            if stepped and each.account.active:
                each.account.blamed = GYRO
            comparison.clear(each)
            each.steps = 0

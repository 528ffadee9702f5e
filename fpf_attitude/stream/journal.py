"""What the smoother keeps of each cycle, and its two passes over that: backwards, then onto the samples.

It is Rauch, Tung and Striebel's recursion on the filter's own covariances. With x the smoothed state less the
filter's, c the cycle's correction, and G = P Φᵀ P⁻⁻¹ from the cycle before:

    x⁻ = x + c        x_before = G x⁻        Pˢ_before = (P − G P⁻ Gᵀ) + G Pˢ Gᵀ
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import ATTITUDE, HEADING, Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.models.imu import model as imu
from fpf_attitude.models.imu import state
from fpf_attitude.models.imu.output import covariance as published
from fpf_attitude.models.imu.state import DIMENSION
from fpf_attitude.stream.rows import BIAS, COVARIANCE, OUTPUT_WIDTH, QUAT, RATE

# A page: these, then the correction, G and P − G P⁻ Gᵀ for so many states.
FIRST, SPLIT, DURATION, YAW, LEVEL, TURN, ADDED, FILTERED, ARRAYS = 0, 1, 2, 3, 4, 8, 12, 21, 30
# A row of the table that `backward` makes: the turn to the smoothed attitude before and after the cycle's
# correction, then what to add to the bias, the covariance, and the smoothed attitude itself.
BEFORE, AFTER, BIAS_CHANGE, SMOOTHED, ATTITUDE_THEN, SPAN, TABLE_WIDTH = 0, 4, 8, 11, 20, 24, 25
SETTLING = 150  # cycles of the lead-in after its heading was last unsure
# Smoothing averages the noise away, but not the `imu` model's own errors. They add this share of variance.
MODEL_ERROR, MOST_MODEL_ERROR = 1.5, 0.07  # and rad
TILT_CARRIED = 0.99  # a cycle: the rest is the filter's own
LONGEST = 4.0  # s: no window is as long


def page_width(size: int) -> int:
    return ARRAYS + size * (1 + 2 * size)


class Journal(Struct):
    states: int  # in a page
    written: int  # pages in this call
    cycles: int
    lead_in: bool  # write pages only until the start is known well enough
    seeks_true_north: bool
    sure_for: int  # cycles
    continues: bool  # the last page was of this run
    quat: Array = identity_quat()  # as predicted
    heading: float
    duration: float
    was_aligning: bool
    was_open: bool
    north_was_known: bool
    was_true_north: bool
    covariance: Array = zeros(DIMENSION, DIMENSION)  # after the last cycle
    gain: Array = zeros(DIMENSION, DIMENSION)  # Gᵀ
    product: Array = zeros(DIMENSION, DIMENSION)
    factor: Array = zeros(DIMENSION, DIMENSION)


@kernel
def note_prediction(journal: Journal, belief: Belief, model: imu.ImuModel) -> None:
    so3.store(journal.quat, so3.load(model.strapdown.level if belief.split_heading else belief.quat))
    journal.duration = model.strapdown.window.duration


@kernel
def place(journal: Journal, model: imu.ImuModel, started: bool) -> float:
    """The latest cycle's number, and as a fraction the time since."""
    return journal.cycles - 1 + min(model.strapdown.window.duration / LONGEST, 0.99) if started else -1.0


@kernel
def write(journal: Journal, belief: Belief, model: imu.ImuModel, shown: Array, pages: Array) -> None:
    if journal.lead_in and _is_past_lead_in(journal, model):
        return
    page, size = pages[journal.written], belief.dimension
    linalg.fill(page, 0.0)
    heading = published.yaw(model, belief) if belief.split_heading else 0.0
    page[FIRST], page[SPLIT], page[DURATION] = not journal.continues, belief.split_heading, journal.duration
    page[YAW] = heading
    so3.store(page[LEVEL:], so3.load(belief.quat))
    so3.store(page[TURN:], so3.multiply(so3.load(belief.quat), so3.inverse(so3.load(journal.quat))))
    for index in range(ATTITUDE, size):
        page[ARRAYS + index] = belief.correction[index]
    page[ARRAYS + HEADING] = heading - journal.heading
    if journal.continues:
        _write_gain(journal, belief, page)
        if belief.ring.is_open or journal.was_open:
            _carry_by_gyro(journal, belief, page)
        elif belief.split_heading:
            _carry_back(journal, model, page)

    for row in range(size):
        linalg.set_scaled(journal.covariance[row], belief.covariance[row], 1.0)
        linalg.add_scaled(journal.covariance[row], belief.deferred[row], 1.0)
    so3.rotate_covariance(so3.about_z(heading), journal.covariance, journal.factor)
    for row in range(3):
        for col in range(3):
            page[FILTERED + 3 * row + col] = journal.covariance[row, col]
            page[ADDED + 3 * row + col] = shown[row, col] - journal.factor[row, col]
    journal.heading, journal.continues = heading, True
    journal.was_aligning, journal.was_true_north = not model.tracking, model.true_north
    journal.north_was_known = (model.field.monitor.proved and not model.has_aids) or model.true_north
    journal.was_open = belief.ring.is_open
    journal.written += 1
    journal.cycles += 1


@kernel
def _is_past_lead_in(journal: Journal, model: imu.ImuModel) -> bool:
    calibrator = model.field.calibrator
    unsure = model.expects_heading or (journal.seeks_true_north and not model.true_north)
    unsure |= calibrator.begun and (calibrator.settling or not calibrator.tested)
    journal.sure_for = 0 if unsure and journal.sure_for <= SETTLING else journal.sure_for + 1
    return journal.sure_for > SETTLING


@kernel
def _write_gain(journal: Journal, belief: Belief, page: Array) -> None:
    size, room, gain, product, factor = (
        belief.dimension,
        journal.states,
        journal.gain,
        journal.product,
        journal.factor,
    )
    guarded = _guarded_part(belief, journal.covariance)
    linalg.cholesky(belief.predicted_covariance, factor, size)
    for row in range(size):  # W = L⁻¹ Φ P, so that G P⁻ Gᵀ = Wᵀ W
        linalg.fill(product[row], 0.0)
        linalg.add_combination(product[row], belief.motion.transition[row], journal.covariance, size)
        for col in range(row):
            linalg.add_scaled(product[row], product[col], -factor[row, col])
        linalg.set_scaled(product[row], product[row], 1.0 / factor[row, row])
    for row in range(size - 1, -1, -1):
        linalg.set_scaled(gain[row], product[row], 1.0)
        for col in range(row + 1, size):
            linalg.add_scaled(gain[row], gain[col], -factor[col, row])
        linalg.set_scaled(gain[row], gain[row], 1.0 / factor[row, row])
        linalg.add_outer(journal.covariance, product[row], -1.0)
    if belief.guard.strength > 0.0:
        _guard_gain(journal, belief, guarded)
    for row in range(size):
        for col in range(size):
            page[ARRAYS + room * (1 + row) + col] = gain[col, row]
            page[ARRAYS + room * (1 + room + row) + col] = journal.covariance[row, col]


@kernel
def _guard_gain(journal: Journal, belief: Belief, own: tuple[float, float, float]) -> None:
    """What the guard kept from the heading and the vertical bias must not reach them backwards.

    So the two are smoothed on their own. `own` is their covariance after the cycle before.
    """
    size, guard, gain, predicted = belief.dimension, belief.guard, journal.gain, belief.predicted_covariance
    ahead = _guarded_part(belief, predicted)
    kept, drift = (
        belief.motion.transition[HEADING, HEADING],
        linalg.inner(belief.motion.transition[HEADING], guard.state),
    )
    inverse, changes = 1.0 / max(ahead[0] * ahead[2] - ahead[1] ** 2, 1e-60), journal.product
    for part, (with_heading, with_bias) in enumerate(((own[0], own[1]), (own[1], own[2]))):
        shared = kept * with_heading + drift * with_bias
        linalg.set_scaled(changes[part], guard.state, inverse * (with_bias * ahead[0] - shared * ahead[1]))
        changes[part, HEADING] = inverse * (shared * ahead[2] - with_bias * ahead[1])
    for col in range(size):
        changes[0, col] = guard.strength * (changes[0, col] - gain[col, HEADING])
        changes[1, col] = guard.strength * (changes[1, col] - linalg.inner(gain[col], guard.state))
        gain[col, HEADING] += changes[0, col]
        linalg.add_scaled(gain[col], guard.state, changes[1, col])
    linalg.fill(changes[2], 0.0)
    linalg.add_combination(changes[2], changes[0], predicted, size)
    journal.covariance[HEADING, HEADING] += abs(linalg.inner(changes[0][:size], changes[2]))


@kernel
def _guarded_part(belief: Belief, covariance: Array) -> tuple[float, float, float]:
    """The heading's variance, its covariance with the vertical bias, and that bias's variance."""
    direction, variance = belief.guard.state, 0.0
    for row in range(belief.dimension):
        if direction[row] != 0.0:
            variance += direction[row] * linalg.inner(covariance[row], direction)
    return covariance[HEADING, HEADING], linalg.inner(covariance[HEADING], direction), variance


@kernel
def _carry_by_gyro(journal: Journal, belief: Belief, page: Array) -> None:
    """While the ring is open no covariance describes the belief, so the gyro carries the attitude back."""
    room = journal.states
    linalg.fill(page[ARRAYS + room :], 0.0)
    for row in range(state.BIAS + 3):
        gain, kept = page[ARRAYS + room * (1 + row) :], TILT_CARRIED if row < HEADING else 1.0
        for col in range(state.BIAS, state.BIAS + 3):
            gain[col] = -kept * belief.motion.transition[row, col]
        gain[row] = kept
        if row < HEADING:
            page[ARRAYS + room * (1 + room + row) + row] = (1.0 - kept**2) * belief.attitude_covariance[
                row, row
            ]
    page[FIRST] = -1.0


@kernel
def _carry_back(journal: Journal, model: imu.ImuModel, page: Array) -> None:
    """An attitude that was only a placeholder takes on the one found later, carried back by the gyro."""
    room = journal.states
    retaken = abs(page[ARRAYS + room * (1 + HEADING) + HEADING]) < 0.01
    lost = model.tilt_monitor.since_lost < 1e-9 or (not model.tracking and not journal.was_aligning)
    found = (model.true_north and not journal.was_true_north) or (retaken and not journal.north_was_known)
    for row in range(ATTITUDE):
        if not lost and ((journal.was_aligning and not model.tracking) or (row == HEADING and found)):
            for col in range(room):
                page[ARRAYS + room * (1 + row) + col] = 1.0 * (row == col)
                page[ARRAYS + room * (1 + room + row) + col] = page[
                    ARRAYS + room * (1 + room + col) + row
                ] = 0.0
            if row == HEADING:
                page[FIRST] = -1.0


def backward(pages: Array, table: Array, change: Array, covariance: Array, spare: Array) -> int:
    """Fill a row of `table` for each page, last first. The other three carry over to the pages before.

    `change` holds x, then room for x⁻, then a flag that is 0 at the end of a run, and what is added to the
    heading's variance.
    """
    room = len(covariance)
    after, before = change[0], change[1]
    for index in range(len(pages) - 1, -1, -1):
        page, row, split = pages[index], table[index], pages[index, SPLIT] != 0.0
        if change[2, 0] == 0.0:
            linalg.fill(after, 0.0)
            linalg.clear(covariance)
            for axis in range(3):
                vec3.store(covariance[axis], vec3.load(page[FILTERED + 3 * axis :]))
            change[2, 0], change[2, 1] = 1.0, math.inf
        yaw, turn = so3.about_z(page[YAW]), _as_turn(after, split)
        so3.store(row[AFTER:], so3.multiply(yaw, so3.multiply(turn, so3.inverse(yaw))))
        so3.store(row[ATTITUDE_THEN:], so3.multiply(yaw, so3.multiply(turn, so3.load(page[LEVEL:]))))
        vec3.store(row[BIAS_CHANGE:], vec3.load(after[state.BIAS :]) if split else vec3.ZERO)
        so3.rotate_covariance(yaw, covariance, spare)
        # What was added for a heading not yet found goes, once it has been carried back.
        added = min(page[ADDED + 8], change[2, 1])
        for axis in range(3):
            for col in range(3):
                own = page[ADDED + 3 * axis + col] * (axis < HEADING and col < HEADING)
                row[SMOOTHED + 3 * axis + col] = spare[axis, col] + own
        row[SMOOTHED + 8] = min(abs(row[SMOOTHED + 8]), page[FILTERED + 8]) + max(added, 0.0)
        for axis in range(3 * split):
            row[SMOOTHED + 4 * axis] += min(MODEL_ERROR * row[SMOOTHED + 4 * axis], MOST_MODEL_ERROR**2)
        change[2, 1] = added if page[FIRST] < 0.0 or change[2, 1] < math.inf else math.inf
        row[SPAN] = page[DURATION]

        turn = so3.multiply(turn, so3.load(page[TURN:]))
        linalg.set_scaled(before, after, 1.0)
        linalg.add_scaled(before, page[ARRAYS:], 1.0)
        if split:
            x, y, twist = so3.split(
                so3.multiply(so3.from_mrp((after[0], after[1], 0.0)), so3.load(page[TURN:]))
            )
            vec3.store(before, (x, y, before[HEADING] + 4.0 * math.atan(0.25 * twist)))
        else:
            vec3.store(before, so3.log(turn))
        earlier = so3.about_z(page[YAW] - page[ARRAYS + HEADING])
        so3.store(
            row[BEFORE:], so3.multiply(earlier, so3.multiply(_as_turn(before, split), so3.inverse(earlier)))
        )
        if page[FIRST] > 0.0:
            change[2, 0], row[SPAN] = 0.0, -1.0
            continue
        _step_back(page, before, after, covariance, spare, room)
    return len(pages)


@kernel
def _step_back(page: Array, before: Array, after: Array, covariance: Array, spare: Array, room: int) -> None:
    for row in range(room):
        gain = page[ARRAYS + room * (1 + row) :][:room]
        after[row] = linalg.inner(gain, before)
        linalg.fill(spare[row], 0.0)
        linalg.add_combination(spare[row], gain, covariance, room)
    for row in range(room):
        for col in range(row + 1):
            total = linalg.inner(spare[row], page[ARRAYS + room * (1 + col) :])
            covariance[row, col] = covariance[col, row] = total + page[ARRAYS + room * (1 + room + row) + col]


@kernel
def _as_turn(deviation: Array, split: bool) -> Quat:
    if split:
        return so3.multiply(so3.about_z(deviation[HEADING]), so3.from_mrp((deviation[0], deviation[1], 0.0)))
    return so3.exp(vec3.load(deviation))


def apply(outputs: Array, table: Array) -> int:
    """Turn each of the filter's outputs to the smoothed attitude, evenly over its window."""
    for index in range(len(outputs)):
        output = outputs[index]
        cycle = math.floor(output[OUTPUT_WIDTH])
        if cycle < 0:
            continue
        row, following = table[cycle], table[min(cycle + 1, len(table) - 1)]
        turn = so3.load(row[AFTER:])
        if cycle + 1 < len(table) and following[SPAN] > 0.0:
            share, end = (
                min((output[OUTPUT_WIDTH] - cycle) * LONGEST / following[SPAN], 1.0),
                so3.load(following[BEFORE:]),
            )
            kept, share = 1.0 - share, math.copysign(share, so3.dot(turn, end))
            if abs(so3.dot(turn, end)) > 0.99:  # or else the attitude was lost in between
                turn = so3.normalise(
                    (
                        kept * turn[0] + share * end[0],
                        kept * turn[1] + share * end[1],
                        kept * turn[2] + share * end[2],
                        kept * turn[3] + share * end[3],
                    )
                )
        so3.store(output[QUAT:], so3.multiply(turn, so3.load(output[QUAT:])))
        for entry in range(9):
            output[COVARIANCE + entry] = row[SMOOTHED + entry]
        vec3.accumulate(output[BIAS:], vec3.load(row[BIAS_CHANGE:]), 1.0)
        vec3.accumulate(output[RATE:], vec3.load(row[BIAS_CHANGE:]), -1.0)
    return len(outputs)

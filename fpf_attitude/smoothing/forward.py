"""Recording each cycle while the filter runs, with the two matrices that `backward` needs:

    G = P Φᵀ (P⁻)⁻¹        C = P − G P⁻ Gᵀ

P is the covariance after the cycle before, Φ this cycle's transition, and P⁻ = Φ P Φᵀ + Q. The particles'
own P⁻ differs from that in the second order, which is enough to make the recursion diverge while Q is small.
Where those do not describe what the filter did, G and C are amended.
"""

from __future__ import annotations

from collections.abc import Sequence

from fpf_attitude.filters.belief import ATTITUDE, HEADING, Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.models.imu.calibration.magnetometer import STDDEV_TO_CONFIRM
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north.owner import TRUE, claims_true
from fpf_attitude.models.imu.output.covariance import yaw
from fpf_attitude.models.imu.state import BIAS, DIMENSION
from fpf_attitude.pose.map import Map
from fpf_attitude.smoothing.records import Filtered

SETTLING = 150  # cycles that the first run goes on recording once its heading is sure
FORGOTTEN = 0.01  # a smoother gain below this shows that the filter has reset the heading
TILT_CARRIED = 0.99  # share of the tilt's correction that is carried back a cycle while north is unknown


class Previous(Struct):
    """After the cycle before."""

    exists: bool
    yaw: float
    aligning: bool
    ring_open: bool
    heading_proved: bool  # by an aid, or by a field that has held through a turn
    true_north: bool
    north_claimed: bool
    covariance: Array = zeros(DIMENSION, DIMENSION)  # P


class Recorder(Struct):
    written: int  # records in the caller's buffer
    cycles: int  # ever recorded
    start_only: bool  # for the first run: stop once the attitude at the start is known well enough
    seeks_true_north: bool
    sure_for: int  # cycles
    previous: Previous
    predicted: Array = identity_quat()  # the level frame's attitude before this cycle's update
    duration: float
    # Scratch space for `_write_gain`.
    product: Array = zeros(DIMENSION, DIMENSION)
    prior: Array = zeros(DIMENSION, DIMENSION)  # P⁻
    factor: Array = zeros(DIMENSION, DIMENSION)


@kernel
def before_cycle(recorder: Recorder, belief: Belief, model: ImuModel) -> None:
    so3.store(recorder.predicted, so3.load(model.strapdown.level if belief.split_heading else belief.quat))
    recorder.duration = model.strapdown.window.duration


@kernel
def after_cycle(
    recorder: Recorder,
    belief: Belief,
    model: ImuModel,
    place: Map,
    published: Array,
    records: Sequence[Filtered],
) -> None:
    """Fill the next of `records`. `published` is the covariance that the estimator gives out."""
    if recorder.start_only and _start_is_known(recorder, model):
        return
    record, previous = records[recorder.written], recorder.previous
    recorder.written += 1
    recorder.cycles += 1
    record.split_heading, record.is_first = belief.split_heading, not previous.exists
    record.is_lost, record.carries_heading = model.tilt_monitor.since_lost == 0.0, False
    record.duration, record.yaw = recorder.duration, yaw(model, belief) if belief.split_heading else 0.0
    so3.store(record.level, so3.load(belief.quat))
    so3.store(record.turn, so3.multiply(so3.load(belief.quat), so3.inverse(so3.load(recorder.predicted))))
    linalg.fill(record.correction, 0.0)
    record.correction[HEADING] = record.yaw - previous.yaw
    for index in range(ATTITUDE, belief.dimension):
        record.correction[index] = belief.correction[index]
    level, height = place.level, place.height
    vec3.store(record.shift, (level.correction.real, level.correction.imag, height.correction.real))
    vec3.store(record.shift_gain, (level.carried, level.carried, height.carried))

    linalg.clear(record.gain)
    linalg.clear(record.conditional)
    # Until north comes, the heading's small variance counts from an arbitrary start, and must not hold it.
    awaits_north = recorder.start_only and model.north.is_awaited and model.tracking and not previous.aligning
    if previous.exists and (belief.ring.is_open or previous.ring_open or awaits_north):
        _carry_by_gyro(record, previous, belief)
    elif previous.exists:
        _write_gain(record, recorder, belief)
        if belief.split_heading and not record.is_lost:
            _carry_what_was_forgotten(record, previous, model)
            # Until GNSS has borne a north out, the published variance is wide. That goes too, once it has.
            record.carries_heading |= model.north.state == TRUE and not previous.north_claimed

    _remember(previous, belief, model, record.yaw)
    in_world = recorder.factor
    so3.rotate_covariance(so3.about_z(record.yaw), previous.covariance, in_world)
    for row in range(3):
        for col in range(3):
            record.covariance[row, col] = previous.covariance[row, col]
            record.added[row, col] = published[row, col] - in_world[row, col]


@kernel
def _remember(previous: Previous, belief: Belief, model: ImuModel, heading: float) -> None:
    previous.exists, previous.yaw, previous.aligning = True, heading, not model.tracking
    previous.ring_open, previous.true_north = belief.ring.is_open, model.north.state == TRUE
    previous.north_claimed = claims_true(model.north)
    previous.heading_proved = (
        model.field.monitor.proved and not model.conditions.has_aids
    ) or previous.true_north
    for row in range(belief.dimension):
        linalg.set_scaled(previous.covariance[row], belief.covariance[row], 1.0)
        linalg.add_scaled(previous.covariance[row], belief.deferred[row], 1.0)


@kernel
def _start_is_known(recorder: Recorder, model: ImuModel) -> bool:
    calibrator = model.field.calibrator
    unsure = model.north.is_awaited or (recorder.seeks_true_north and not claims_true(model.north))
    unsure |= calibrator.begun and not (
        calibrator.tested and calibrator.heading_variance < STDDEV_TO_CONFIRM**2
    )
    recorder.sure_for = 0 if unsure and recorder.sure_for <= SETTLING else recorder.sure_for + 1
    return recorder.sure_for > SETTLING


@kernel
def _write_gain(record: Filtered, recorder: Recorder, belief: Belief) -> None:
    """With P⁻ = F Fᵀ and W = F⁻¹ Φ P, Gᵀ = F⁻ᵀ W and C = P − Wᵀ W."""
    size, covariance = belief.dimension, recorder.previous.covariance
    factor, product = recorder.factor, recorder.product
    for row in range(size):
        linalg.fill(product[row], 0.0)
        linalg.add_combination(product[row], belief.motion.transition[row], covariance, size)
        linalg.set_scaled(record.conditional[row], covariance[row], 1.0)
        for col in range(row + 1):
            carried = linalg.inner(product[row], belief.motion.transition[col])
            recorder.prior[row, col] = recorder.prior[col, row] = carried + belief.process_noise[row, col]
    linalg.cholesky(recorder.prior, factor, size)
    linalg.solve_lower(factor, product, size)
    for row in range(size):
        linalg.add_outer(record.conditional, product[row], -1.0)
    linalg.solve_upper(factor, product, size)
    for row in range(size):
        for col in range(size):
            record.gain[row, col] = product[col, row]
    if belief.guard.strength > 0.0:
        _guard_gain(record, recorder, belief)


@kernel
def _guard_gain(record: Filtered, recorder: Recorder, belief: Belief) -> None:
    """What the guard kept from the heading ψ and the vertical bias β must not reach them backwards.

    So their rows of G move, by the guard's strength, to the G = P Φᵀ (P⁻)⁻¹ of these two states alone:

        P = [hh hb; hb bb]        Φ = [kept drift; 0 1]        P⁻ = [next_hh next_hb; next_hb next_bb]
    """
    size, guard, gain, predicted = belief.dimension, belief.guard, record.gain, recorder.prior
    hh, hb, bb = _guarded_part(belief, recorder.previous.covariance)
    next_hh, next_hb, next_bb = _guarded_part(belief, predicted)
    inverse = 1.0 / max(next_hh * next_bb - next_hb**2, 1e-60)
    transition = belief.motion.transition[HEADING]
    kept, drift = transition[HEADING], linalg.inner(transition, guard.state)
    heading_change, bias_change, spread = recorder.product[0], recorder.product[1], recorder.product[2]
    for row, with_heading, with_bias in ((heading_change, hh, hb), (bias_change, hb, bb)):
        with_next = kept * with_heading + drift * with_bias
        linalg.set_scaled(row, guard.state, inverse * (with_bias * next_hh - with_next * next_hb))
        row[HEADING] = inverse * (with_next * next_bb - with_bias * next_hb)
    linalg.add_scaled(heading_change, gain[HEADING], -1.0)
    for row in range(size):
        linalg.add_scaled(bias_change, gain[row], -guard.state[row])
    linalg.add_scaled(gain[HEADING], heading_change, guard.strength)
    for row in range(size):
        linalg.add_scaled(gain[row], bias_change, guard.strength * guard.state[row])
    # A gain that is D from the best one leaves D P⁻ Dᵀ more variance. Only the heading's is published.
    linalg.fill(spread, 0.0)
    linalg.add_combination(spread, heading_change, predicted, size)
    record.conditional[HEADING, HEADING] += guard.strength**2 * abs(
        linalg.inner(heading_change[:size], spread)
    )


@kernel
def _guarded_part(belief: Belief, covariance: Array) -> tuple[float, float, float]:
    """The heading's variance, its covariance with the vertical bias, and that bias's variance."""
    direction, variance = belief.guard.state, 0.0
    for row in range(BIAS, BIAS + 3):
        variance += direction[row] * linalg.inner(covariance[row], direction)
    return covariance[HEADING, HEADING], linalg.inner(covariance[HEADING], direction), variance


@kernel
def _carry_by_gyro(record: Filtered, previous: Previous, belief: Belief) -> None:
    """No covariance describes an unknown heading. So G = Φ⁻¹, for the attitude and the bias alone."""
    for row in range(BIAS + 3):
        if record.is_lost and row < ATTITUDE:
            record.conditional[row, row] = previous.covariance[row, row]
            continue
        kept = TILT_CARRIED if row < HEADING else 1.0
        for col in range(BIAS, BIAS + 3):
            record.gain[row, col] = -kept * belief.motion.transition[row, col]
        record.gain[row, row] = kept
        if row < HEADING:
            record.conditional[row, row] = (1.0 - kept**2) * belief.attitude_covariance[row, row]
    record.carries_heading = not record.is_lost


@kernel
def _carry_what_was_forgotten(record: Filtered, previous: Previous, model: ImuModel) -> None:
    """An alignment, or finding north, forgets the old attitude, so that G is 0.

    But the body has moved only as the gyro says, so the new attitude held before too: G = I and C = 0.
    """
    if not (model.tracking or previous.aligning):
        return
    aligning, forgotten = not model.tracking, abs(record.gain[HEADING, HEADING]) < FORGOTTEN
    found = (model.north.state == TRUE and not previous.true_north) or (
        forgotten and not previous.heading_proved
    )
    record.carries_heading = aligning or found
    for row in range(ATTITUDE):
        if aligning or (found and row == HEADING):
            for col in range(DIMENSION):
                record.gain[row, col] = 1.0 * (row == col)
                record.conditional[row, col] = record.conditional[col, row] = 0.0

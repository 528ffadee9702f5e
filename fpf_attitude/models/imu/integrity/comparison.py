"""Whether two measures of one quantity agree: Page's cumulative test, the same for every pair.

If both are right, the residual y − x of a subject y and a reference x has the variance

    s₀ = noise + share² (|x|² + |y|²) / 2

Each step adds to the evidence the log of the likelihoods' ratio, for the likeliest of these faults:

    y has nothing to do with x      the residual has the variance s₀ + |x|² + |y|²
    y differs as it has lately      y − `fit`(x) has the variance s₀

So a motion that both feel clears the pair, one that they feel differently accuses it, and no motion says
nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3
from fpf_attitude.models.imu.integrity import fit
from fpf_attitude.models.imu.integrity.fit import DRIFTING, ERRATIC, MIRRORED, REVERSED, SCALED, Fit
from fpf_attitude.models.imu.integrity.inputs import MOUNTING
from fpf_attitude.models.imu.integrity.measure import Measure, at, power, slope, unit

# Evidence, as logarithms.
SUSPICIOUS = 2.5
CONFLICT = 6.0
MOST = 12.0
CONFIRMING = 6.0
REPORTED = 15.0  # in all of one conflict: leaving an input out for a moment is cheap, a false warning is not
TAILS = 3.0  # beyond it a step's evidence grows only as a logarithm, since no noise is truly normal
FORGIVING = 0.3  # a second, so that an input is tried again even if no motion clears it
WARINESS = 0.3  # of that, for each relapse

TIMING = 0.2  # s by which two inputs' delays may differ
ROTATION_MEMORY = 8.0  # s
LESSER_FAULT = 0.1  # of the signal's power
ONE_TURN = 20.0  # steps: more than it stays in a comparison for
STRETCH = 5.0  # s
LEAST_DRIFT, LARGEST_DRIFT = 0.004, 0.15  # rad/s that a gyro's bias may explain

ALIGNED, EITHER_WAY, ANY_TURN = range(3)  # what the subject may be turned by


class Quantity(NamedTuple):
    kind: int
    floor: float  # the least noise of a residual
    share: float  # of the signal, by which sound inputs may differ
    slow: float  # s: what lasts longer is taken off both sides, as the IMU's own errors do; or infinity
    tolerance: float  # a steady gain whose logarithm is smaller is no fault


SPEED = Quantity(0, 0.15, 0.035, math.inf, 0.2)  # m/s
WORLD_VELOCITY = Quantity(1, 0.2, 0.08, math.inf, 0.2)  # m/s
ACCELERATION = Quantity(2, 0.15, 0.2, 4.0, 0.45)  # m/s²
CLIMB = Quantity(3, 0.25, 0.25, 4.0, 0.7)  # m/s², upwards
TURN = Quantity(4, 0.04, 0.06, 8.0, 0.2)  # rad, ever since the start
DIRECTION = Quantity(5, 0.12, 0.0, math.inf, 0.3)  # rad
PARAMETER, REPETITION = 6, 7  # kinds that are weighed with no measures


class Account(Struct):
    """Of the latest conflict that was worth reporting."""

    inputs: int
    blamed: int
    stuck: int
    pattern: int
    had_agreed: bool
    gain: complex
    residual: float  # RMS, or a turn's largest
    active: bool


class Comparison(Struct):
    kind: int
    inputs: int  # one of which is wrong, if they conflict
    live: bool  # both had a value in this step
    steps: int
    slow_reference: complex
    slow_subject: complex
    rotation: complex  # from the reference's frame to the subject's, times how sure that is
    # Of this step.
    noise: float  # s₀
    residual: complex
    product: complex  # y conj(x)
    common: float  # the lesser of |x|² and |y|²
    latest: float  # its evidence

    evidence: float
    support: float  # the same for agreement
    confirmed: bool  # they have agreed through some motion, so a later conflict has had a beginning
    conflict: bool
    relapses: int  # conflicts since they last agreed well
    accused: bool  # an input of theirs is blamed, by whichever comparison
    out_for: float  # s for which an aid of theirs has been left out
    # Since the evidence was last 0.
    lasted: float
    charge: float  # all the evidence
    origin: float  # y − x of a turn, at the beginning
    drift: float  # what that has changed by
    widest_gap: float
    marked_drift: float  # at the end of the latest stretch, and its growth in that
    growth: float
    stretches: int
    alike: int  # of those in a row, in their growth

    fit: Fit
    pattern: int
    blamed: int
    account: Account


@kernel
def compare(
    comparison: Comparison,
    quantity: Quantity,
    reference: Measure,
    subject: Measure,
    freedom: int,
    step: float,
) -> None:
    comparison.kind, comparison.live = quantity.kind, reference.inputs != 0 and subject.inputs != 0
    is_turn = quantity.kind == TURN.kind
    if not comparison.live:
        comparison.steps *= is_turn  # a turn can be compared across an absence
        weigh(comparison, 0.0, step)
        return
    # A mounting that both rest on cancels out.
    comparison.inputs = (reference.inputs | subject.inputs) & ~(reference.inputs & subject.inputs & MOUNTING)
    time = min(reference.time, subject.time)
    x, y = at(reference, time), at(subject, time)
    if is_turn:
        _follow_drift(comparison, (y - x).real)
    x, y = _quick_parts(comparison, x, y, step / quantity.slow)

    rate = min(power(slope(reference)), power(slope(subject)))
    lasting = TIMING**2 * rate + power(reference.slack) + power(subject.slack)
    noise = quantity.floor**2 + reference.variance + subject.variance + lasting
    comparison.noise = noise + 0.5 * quantity.share**2 * (power(x) + power(y))
    y = _take_residual(comparison, x, y, freedom, step)

    evidence = _evidence(comparison, x, y, lasting)
    evidence *= comparison.steps > 3 or not is_turn  # its origin is yet unsure
    if is_turn and comparison.out_for > 0.0:
        evidence = _hold_to_gyro(comparison, evidence, reference.variance)
    if comparison.evidence == 0.0 and evidence > 1.0:  # what came before a sudden fault does not describe it
        fit.fade(comparison.fit, math.exp(1.0 - evidence))
    fit.add(comparison.fit, x, y, comparison.residual, comparison.noise, 30.0 if comparison.evidence else 4.0)
    pattern = fit.pattern(comparison.fit, quantity.tolerance, freedom == ANY_TURN)
    if comparison.pattern != DRIFTING or pattern == REVERSED:
        comparison.pattern = pattern
    weigh(comparison, TAILS * math.log1p(evidence / TAILS) if evidence > 0.0 else evidence, step)


@kernel
def _quick_parts(comparison: Comparison, x: complex, y: complex, fraction: float) -> tuple[complex, complex]:
    comparison.steps += 1
    if fraction > 0.0:
        fraction = min(max(fraction, 1.0 / comparison.steps), 1.0)
        comparison.slow_reference += fraction * (x - comparison.slow_reference)
        comparison.slow_subject += fraction * (y - comparison.slow_subject)
    return x - comparison.slow_reference, y - comparison.slow_subject


@kernel
def _take_residual(comparison: Comparison, x: complex, y: complex, freedom: int, step: float) -> complex:
    """Returns y, or where it may lie either way, whichever of ±y is nearer the fit."""
    product, weight = y * x.conjugate(), step / (4.0 * comparison.noise + power(x) + power(y))
    comparison.product, comparison.common = product, min(power(x), power(y))
    comparison.rotation = math.exp(-step / ROTATION_MEMORY) * comparison.rotation + weight * product
    comparison.residual = y - (unit(comparison.rotation) * x if freedom == ANY_TURN else x)
    if freedom != EITHER_WAY:
        return y
    comparison.residual = math.copysign(1.0, product.real) * y - x
    return math.copysign(1.0, (product * unit(comparison.fit.direct).conjugate()).real) * y


@kernel
def _evidence(comparison: Comparison, x: complex, y: complex, lasting: float) -> float:
    """The `lasting` part of the noise would pass for a steady fault, so it counts against one."""
    residual, noise, signal = power(comparison.residual), comparison.noise, power(x) + power(y)
    evidence = _log_ratio(residual, noise, noise + signal)
    if comparison.conflict:  # to be taken back, it must beat a lesser fault too
        evidence = max(evidence, _log_ratio(residual, noise, noise + LESSER_FAULT * signal))
    if ERRATIC < comparison.pattern < DRIFTING:
        misfit = power(y - fit.predict(comparison.fit, comparison.pattern, x))
        return max(evidence, (residual - misfit - lasting) / noise)
    # A subject that showed motion where there was none is cleared by keeping quiet.
    was_restless = comparison.conflict and comparison.fit.subject > 2.0 * comparison.fit.reference
    return evidence - 1.0 * (was_restless and comparison.confirmed and residual < noise)


@kernel
def _log_ratio(squared: float, sound: float, faulty: float) -> float:
    """Of a complex residual's likelihoods under two variances."""
    return squared * (1.0 / sound - 1.0 / faulty) - math.log(faulty / sound)


@kernel
def gap_of(comparison: Comparison) -> float:
    """The angle between two turns, without whole turns."""
    return abs(so3.wrap(comparison.drift))


@kernel
def _follow_drift(comparison: Comparison, difference: float) -> None:
    """One that grows alike in three stretches running is `DRIFTING`, as a bias makes it."""
    if comparison.steps == 0:
        comparison.origin = difference - comparison.drift
    elif comparison.evidence == 0.0 and comparison.out_for == 0.0:
        comparison.origin = (comparison.slow_subject - comparison.slow_reference).real
    comparison.drift = difference - comparison.origin
    comparison.widest_gap = max(comparison.widest_gap, gap_of(comparison))
    if comparison.lasted > STRETCH * (comparison.stretches + 1):
        growth = comparison.drift - comparison.marked_drift
        steady = 0.4 * growth**2 < growth * comparison.growth < 2.5 * growth**2
        comparison.alike = (comparison.alike + 1) * (
            steady and LEAST_DRIFT < abs(growth) / STRETCH < LARGEST_DRIFT
        )
        comparison.marked_drift, comparison.growth = comparison.drift, growth
        comparison.stretches += 1
        if comparison.alike >= 2 and comparison.pattern != REVERSED:
            comparison.pattern = DRIFTING


@kernel
def _hold_to_gyro(comparison: Comparison, evidence: float, gyro_variance: float) -> float:
    """An aid that has stepped aside soon turns as the gyro does again.

    It agrees only once it is back, or once the gyro may have drifted as far.
    """
    drifted = (gyro_variance / TURN.slow**2 + (LEAST_DRIFT / 3.0) ** 2) * comparison.out_for**2
    gap, allowed = gap_of(comparison), math.sqrt(comparison.noise + drifted)
    if gap > min(2.0 * allowed, 0.4 * comparison.widest_gap):
        return max(evidence, 1.0 * (gap > 3.0 * allowed))
    if not is_step(comparison):  # it is only passing
        return evidence
    comparison.slow_subject = comparison.slow_reference + comparison.origin + comparison.drift
    return -1.0


@kernel
def is_step(comparison: Comparison) -> bool:
    """Whether a turn may have gone wrong just once. Beside one real turn, that can look like a scale."""
    return comparison.pattern == ERRATIC or (comparison.pattern == SCALED and comparison.fit.steps < ONE_TURN)


@kernel
def is_backwards(pattern: int, had_agreed: bool) -> bool:
    """Whether a sign has been wrong all along. A mirror image agrees too, as long as the road is straight."""
    return pattern == MIRRORED or (pattern == REVERSED and not had_agreed)


@kernel
def weigh(comparison: Comparison, evidence: float, step: float) -> None:
    """An input that has never agreed, or has been taken back in vain, waits longer for its next try."""
    wary = (comparison.relapses + 2 * (not comparison.confirmed)) * (comparison.blamed != 0)
    forgiven = FORGIVING * WARINESS**wary * step
    comparison.latest, comparison.evidence = evidence, min(comparison.evidence + evidence - forgiven, MOST)
    if not -1.0 < evidence < 0.0:  # a motion that is lost in the noise agrees with anything
        comparison.support = min(max(comparison.support - evidence, 0.0), 2.0 * CONFIRMING)
    comparison.lasted += step
    comparison.charge += max(evidence, 0.0)
    comparison.conflict |= comparison.evidence > CONFLICT
    comparison.confirmed |= comparison.support > CONFIRMING and not (
        comparison.conflict or comparison.accused
    )
    comparison.relapses *= comparison.support < 2.0 * CONFIRMING
    if comparison.evidence <= 0.0:
        comparison.relapses = min(comparison.relapses + comparison.conflict, 3)
        clear(comparison)


@kernel
def clear(comparison: Comparison) -> None:
    if comparison.conflict or comparison.pattern == DRIFTING:
        comparison.pattern = ERRATIC
        fit.fade(comparison.fit, 0.0)
    comparison.evidence = comparison.charge = comparison.lasted = comparison.drift = 0.0
    comparison.conflict = comparison.account.active = False
    comparison.widest_gap = comparison.marked_drift = comparison.growth = 0.0
    comparison.blamed = comparison.stretches = comparison.alike = 0


@kernel
def keep_account(comparison: Comparison, stuck: int) -> None:
    account, sums = comparison.account, comparison.fit
    says_less = comparison.pattern == ERRATIC and account.pattern != ERRATIC
    if not account.active or (comparison.latest > 0.0 and not says_less):
        account.pattern, account.gain = comparison.pattern, fit.gain(sums)
        is_turn, widest = comparison.kind == TURN.kind, max(abs(comparison.drift), comparison.widest_gap)
        account.residual = widest if is_turn else math.sqrt(sums.residual / (sums.steps + 1e-12))
    account.inputs, account.blamed, account.had_agreed = (
        comparison.inputs,
        comparison.blamed,
        comparison.confirmed,
    )
    account.stuck, account.active = stuck & comparison.blamed, True

"""Whether two inputs agree on one quantity: a CUSUM of their residual, the same for every pair.

If both are right, the residual of a subject y and a reference x has the variance

    sound = floor² + their own noise + share² (|x|² + |y|²) / 2

A fault either adds the signal's power to that, or goes on as the `fit` has seen it, such as with a
wrong sign. Each step adds to the evidence how much likelier a fault makes the residual, as a logarithm.
So a motion that both feel alike clears the pair, one that they feel differently counts against it,
and no motion says nothing. Values are complex: x + iy for a horizontal vector, e^(iθ) for a direction.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths.plane import power
from fpf_attitude.models.imu.integrity import fit
from fpf_attitude.models.imu.integrity.fit import Fit

STEP = 1.0  # s

# Thresholds of the CUSUM, which is a log-likelihood ratio.
SUSPICIOUS = 2.5  # from here no calibration is kept
CONFLICT = 6.0  # from here until it is back at 0, the two conflict
MOST = 12.0
LEAK = 0.35  # lost in each step, so that a conflict ends 35 s after its last evidence even at rest
TAILS = 3.0  # beyond it a step's evidence grows only as a logarithm, since no noise is truly normal

LESSER_FAULT = 0.1  # of the signal's power
TIMING = 0.2  # s by which two inputs' delays may differ
MEMORY, FAULT_MEMORY = 4.0, 30.0  # steps of motion in the fit: normally, and once a fault is suspected
MOST_VOTES = 3  # either way, so that later ones can still overturn them


class Quantity(NamedTuple):
    reason: int  # as `fault` has them
    floor: float  # the least noise of a residual
    share: float  # of the signal, by which sound inputs may differ
    tolerance: float  # a steady gain whose logarithm is smaller is no fault
    may_be_turned: bool  # the subject is in another frame than the reference


class Comparison(Struct):
    # Of the latest step.
    is_live: bool  # both had a value
    reference: complex
    subject: complex
    residual: complex
    noise: float  # the residual's variance, if both are sound
    scatter: float  # the residual's mean square, lately
    step_evidence: float  # what it added

    evidence: float
    is_conflict: bool
    # Since the evidence was last 0.
    total_evidence: float  # all that was added
    largest: float  # residual
    votes: int  # for the subject, minus those for the reference (the IMU, or GNSS when speeds are compared)
    fit: Fit
    pattern: int
    reason: int


@kernel
def compare(
    comparison: Comparison, quantity: Quantity, x: complex, y: complex, expected: complex, variance: float
) -> None:
    """One step. `expected` is x in the frame of y, and `variance` is the noise of both."""
    signal, residual = power(x) + power(y), y - expected
    change = min(power(x - comparison.reference), power(y - comparison.subject))
    sound = quantity.floor**2 + variance + 0.5 * quantity.share**2 * signal + (TIMING / STEP) ** 2 * change
    evidence = _log_ratio(power(residual), sound, sound + signal)
    if comparison.is_conflict:  # to end a conflict, the data must also rule out a smaller fault
        evidence = max(evidence, _log_ratio(power(residual), sound, sound + LESSER_FAULT * signal))
    # Testing for the fault's known pattern is more sensitive. Without a pattern, test for a wrong sign.
    has_pattern = comparison.pattern != fit.ERRATIC
    if has_pattern or comparison.is_conflict:
        predicted = fit.predict(comparison.fit, comparison.pattern, x) if has_pattern else -expected
        evidence = max(evidence, (power(residual) - power(y - predicted) - variance) / sound)
    if evidence > 0.0:
        evidence = TAILS * math.log1p(evidence / TAILS)

    before = min(comparison.scatter, 4.0 * sound) if comparison.noise > 0.0 else sound
    comparison.scatter = 0.75 * before + 0.25 * power(residual)
    comparison.is_live, comparison.reason = True, quantity.reason
    comparison.reference, comparison.subject = x, y
    comparison.residual, comparison.noise = residual, sound
    comparison.largest = max(comparison.largest, abs(residual))
    if comparison.evidence == 0.0 and evidence > 1.0:  # what came before a sudden fault does not describe it
        fit.fade(comparison.fit, math.exp(1.0 - evidence))
    fit.add(comparison.fit, x, y, sound, FAULT_MEMORY if comparison.evidence > 0.0 else MEMORY)
    comparison.pattern = fit.pattern(comparison.fit, quantity.tolerance, quantity.may_be_turned)
    _add_evidence(comparison, evidence)


@kernel
def _log_ratio(squared: float, sound: float, faulty: float) -> float:
    """Of a complex residual's likelihoods under two variances."""
    return squared * (1.0 / sound - 1.0 / faulty) - math.log(faulty / sound)


@kernel
def idle(comparison: Comparison) -> None:
    """A step in which one of the two had no value."""
    comparison.is_live = False
    _add_evidence(comparison, 0.0)


@kernel
def _add_evidence(comparison: Comparison, evidence: float) -> None:
    comparison.step_evidence = evidence
    comparison.evidence = min(comparison.evidence + evidence - LEAK, MOST)
    comparison.total_evidence += max(evidence, 0.0)
    if comparison.evidence > CONFLICT:
        comparison.is_conflict = True
    elif comparison.evidence <= 0.0:
        clear(comparison)


@kernel
def clear(comparison: Comparison) -> None:
    if comparison.is_conflict:
        fit.fade(comparison.fit, 0.0)
        comparison.pattern = fit.ERRATIC
    comparison.evidence = comparison.total_evidence = comparison.largest = 0.0
    comparison.is_conflict, comparison.votes = False, 0


@kernel
def is_suspicious(comparison: Comparison) -> bool:
    return comparison.is_conflict or comparison.evidence > SUSPICIOUS


@kernel
def add_vote(comparison: Comparison, for_subject: bool) -> None:
    votes = comparison.votes + (1 if for_subject else -1)
    comparison.votes = min(max(votes, -MOST_VOTES), MOST_VOTES)

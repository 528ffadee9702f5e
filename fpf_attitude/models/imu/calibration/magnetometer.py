"""Which calibration of the magnetometer to apply. Two fits of `iron_fit` run side by side:

    active      is applied. It begins at the given calibration, with a narrow prior, so it changes slowly
    candidate   has a wide prior, and is widened again by every outlier

The candidate replaces the active fit only once it has predicted the field better through real turning, and
with another hard iron. A passing magnet or a steel floor fits neither, and so replaces nothing. Until then
the active fit has no soft iron to learn, and does not age. From then on it has the candidate's covariance.

Fields are in units of the first reading's strength, and have the given calibration applied already.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.calibration import iron_fit
from fpf_attitude.models.imu.calibration.iron_fit import DELAY, DRIFT, FIELD, HARD, SOFT, Fit
from fpf_attitude.models.imu.magnetometer.readings import Readings
from fpf_attitude.models.imu.strapdown import Window

WIDEST = math.pi / 3  # rad: three of these cover the circle
DELAY_STDDEV = 0.02  # s
SAME_STRENGTH = 0.2  # share by which two fields may differ, and both be the Earth's at one place
OTHER_STRENGTH_EVIDENCE = 4.0  # times the evidence, for a candidate whose field differs by more
STRONGEST = 1e3  # no iron explains a reading so far beyond the first, and it would overflow the fits
REFERENCE_MEMORY = 60.0  # s of turning
LASTING = 10.0  # s of turning


class Tuning(Struct):
    trusted_offset: float = 0.0011  # share of the field: the hard iron's prior in the active fit
    soft_iron: float = 0.014  # the soft iron's prior in the candidate
    ageing: float = 0.00018  # 1/√s, as a share of the field
    retilt: float = 3.2  # times a correction of the tilt, by which the field may have moved
    least_turn: float = 0.05  # rad between updates
    outlier: float = 33.0  # a fit's `nis`
    # What the candidate needs to replace the active fit.
    least_evidence: float = 18.0
    least_change: float = 0.037  # of the hard iron, as a share of the field
    # In rad, the most that a fit's uncertain hard iron may do to the heading.
    stddev_to_replace: float = 0.067  # the candidate's
    stddev_to_confirm: float = 0.056  # the candidate's, for `tested`
    stddev_to_settle: float = 0.056  # the active fit's, for `settling`


class Calibrator(Struct):
    tuning: Tuning
    fitting: iron_fit.Tuning
    learns: bool  # if not, a better candidate is only reported
    given: bool  # the settings hold a calibration
    given_strength: float  # and the field's strength with it, in the sensor's unit; 0 if not
    begun: bool
    active: Fit
    candidate: Fit
    first: Fit  # for the smoother: the first active fit that lasted, once it has been replaced
    has_first: bool
    turned: Array = zeros(3)  # rad since the last update
    waited: float  # s since then
    evidence: float  # the log-likelihood ratio of candidate to active fit, summed, and never below 0
    reference: float  # the Earth's horizontal strength, as seen so far
    reference_for: float  # s behind that
    replacements: int

    # What the rest of the model reads.
    tested: bool  # the active fit was given, or turning has confirmed or replaced it
    refuted: bool  # the given calibration, or none, proved far off
    settling: bool  # a replacement is still moving the field's strength and dip
    heading_variance: float = WIDEST**2  # rad² that a wrong calibration may cost
    shift: Array = zeros(3)  # how this cycle's change of calibration moved the field, in the level frame


@kernel
def predict(
    calibrator: Calibrator, window: Window, bias_variance: float, bias_change: float, tilted: float
) -> None:
    """Every cycle. The gyro's bias is that about the vertical; the filter has just `tilted` the frame."""
    if not calibrator.begun:
        return
    tuning, turned = calibrator.tuning, strapdown.turned(window)
    # A turn that could be the gyro's bias proves nothing.
    real = max(1.0 - 3.0 * math.sqrt(bias_variance) * window.duration / max(abs(turned[2]), 1e-12), 0.0)
    vec3.accumulate(calibrator.turned, (turned[0], turned[1], real * turned[2]), 1.0)
    calibrator.waited += window.duration
    for fit in (calibrator.active, calibrator.candidate):
        fit.values[DRIFT] -= bias_change
        iron_fit.predict(fit, calibrator.fitting, window.duration, bias_variance)
        strength = iron_fit.strength(fit)
        iron_fit.add_noise(fit, FIELD, 2, (tuning.retilt * tilted * strength) ** 2)
        if calibrator.replacements > 0:
            iron_fit.add_noise(fit, HARD, 3, (tuning.ageing * strength) ** 2 * window.duration)


@kernel
def update(calibrator: Calibrator, readings: Readings, bias_variance: float) -> bool:
    """Take in the window's field, if the body has turned enough. True if the active fit is replaced."""
    vec3.store(calibrator.shift, vec3.ZERO)
    if vec3.norm(vec3.load(readings.body)) > STRONGEST:
        return False
    if not calibrator.begun:
        _begin(calibrator, readings, bias_variance)
    elif vec3.norm(vec3.load(calibrator.turned)) < calibrator.tuning.least_turn:
        return False
    elapsed, before = min(calibrator.waited, 1.0), iron_fit.level_field(calibrator.active, readings)
    vec3.store(calibrator.turned, vec3.ZERO)
    calibrator.waited = 0.0

    _update_fits(calibrator, readings, elapsed)
    _update_reference(calibrator, elapsed)
    change = _certain_change(calibrator, readings) / iron_fit.strength(calibrator.candidate)
    differs, needed = change > calibrator.tuning.least_change, _needed_evidence(calibrator)
    wins = differs and _candidate_wins(calibrator, readings, needed)
    if wins and calibrator.replacements == 0 and change > 3.0 * calibrator.tuning.least_change:
        calibrator.refuted = True
    replaced = wins and calibrator.learns
    if replaced:
        _replace(calibrator)
    _assess(calibrator, readings, differs, needed)
    vec3.store(calibrator.shift, vec3.subtract(iron_fit.level_field(calibrator.active, readings), before))
    return replaced


@kernel
def _begin(calibrator: Calibrator, readings: Readings, bias_variance: float) -> None:
    tuning, strength = calibrator.tuning, calibrator.given_strength
    calibrator.begun = True
    moved = strength > 0.0 and abs(readings.unit / strength - 1.0) > SAME_STRENGTH
    calibrator.tested = (calibrator.given and not moved) or not calibrator.learns
    for fit in (calibrator.active, calibrator.candidate):
        vec3.store(fit.values[FIELD:], vec3.load(readings.level))
        fit.noise = (2.0 * calibrator.fitting.noise) ** 2
        iron_fit.forget(fit, FIELD, 3, 100.0)
        iron_fit.forget(fit, DELAY, 1, DELAY_STDDEV**2)
        iron_fit.forget(fit, DRIFT, 1, bias_variance)
    iron_fit.forget(calibrator.active, HARD, 3, tuning.trusted_offset**2 * calibrator.learns)
    iron_fit.forget(calibrator.candidate, HARD, 3, 1.0)
    iron_fit.forget(calibrator.candidate, SOFT, 5, tuning.soft_iron**2)


@kernel
def _update_fits(calibrator: Calibrator, readings: Readings, elapsed: float) -> None:
    """Update both, and add to the evidence how much better the candidate predicted this window."""
    tuning, candidate = calibrator.tuning, calibrator.candidate
    far_off = _heading_variance(candidate, readings) > (3.0 * tuning.stddev_to_confirm) ** 2
    better = iron_fit.update(candidate, calibrator.fitting, readings, elapsed, far_off)
    better -= iron_fit.update(calibrator.active, calibrator.fitting, readings, elapsed, not calibrator.tested)
    most = OTHER_STRENGTH_EVIDENCE * tuning.least_evidence + 1.0  # so that old evidence is soon outweighed
    calibrator.evidence = min(max(calibrator.evidence + better, 0.0), most)
    if candidate.nis > tuning.outlier:
        # The field or the iron has changed, by about this innovation. Widen both to three times that.
        share = min(candidate.nis * candidate.noise * 9.0, 4.0)
        for first in (FIELD, HARD):
            iron_fit.add_noise(candidate, first, 3, iron_fit.strength(candidate) ** 2 * share)
        if calibrator.tested:
            calibrator.evidence = 0.0


@kernel
def _update_reference(calibrator: Calibrator, elapsed: float) -> None:
    active = calibrator.active
    fits = active.nis < calibrator.tuning.outlier and active.noise < SAME_STRENGTH**2 / 4.0
    if calibrator.tested and fits and elapsed > 0.0:
        calibrator.reference_for = min(calibrator.reference_for + elapsed, REFERENCE_MEMORY)
        calibrator.reference += (
            elapsed / calibrator.reference_for * (_horizontal(active) - calibrator.reference)
        )


@kernel
def _candidate_wins(calibrator: Calibrator, readings: Readings, needed: float) -> bool:
    # An untested fit has no claim to stay until the candidate is sure.
    sure = _heading_variance(calibrator.candidate, readings) < calibrator.tuning.stddev_to_replace**2
    return calibrator.evidence > needed and (sure or not calibrator.tested)


@kernel
def _assess(calibrator: Calibrator, readings: Readings, differs: bool, needed: float) -> None:
    """How far the active fit can be trusted: sets `tested`, `settling` and `heading_variance`."""
    tuning, active, candidate = calibrator.tuning, calibrator.active, calibrator.candidate
    variance, candidate_variance = _heading_variance(active, readings), _heading_variance(candidate, readings)
    calibrator.tested |= candidate_variance < tuning.stddev_to_confirm**2 and not differs
    calibrator.settling = calibrator.replacements > 0 and variance > tuning.stddev_to_settle**2
    # The heading may be off by the fit's own uncertainty, and by the angle between the two fits' fields,
    # as far as the candidate is on its way to winning.
    progress = (calibrator.evidence / needed) ** 2 * differs
    if not calibrator.tested:
        variance, progress = candidate_variance, 1.0
    x, y, _ = vec3.subtract(iron_fit.level_field(candidate, readings), iron_fit.level_field(active, readings))
    variance += min(progress, 1.0) * (x**2 + y**2) / _horizontal(candidate) ** 2
    calibrator.heading_variance = min(variance, WIDEST**2)


@kernel
def _certain_change(calibrator: Calibrator, readings: Readings) -> float:
    """How far the candidate's hard iron is from the active one, less three of its standard deviations."""
    candidate, up, largest = calibrator.candidate, vec3.unit(vec3.column(readings.axes, 2)), -math.inf
    change = vec3.subtract(vec3.load(candidate.values[HARD:]), vec3.load(calibrator.active.values[HARD:]))
    # On the level the vertical part is unknown, and would hide a plain difference in the rest.
    for part in (change, vec3.add(change, up, -vec3.dot(change, up))):
        stddev = math.sqrt(iron_fit.hard_iron_variance(candidate, vec3.unit(part)))
        largest = max(largest, vec3.norm(part) - 3.0 * stddev)
    return largest


@kernel
def _needed_evidence(calibrator: Calibrator) -> float:
    """Iron that is moved on the body leaves the Earth's field as it was, so another field needs more."""
    difference = abs(_horizontal(calibrator.candidate) - calibrator.reference)
    other = calibrator.tested and difference > SAME_STRENGTH * calibrator.reference
    return calibrator.tuning.least_evidence * (OTHER_STRENGTH_EVIDENCE if other else 1.0)


@kernel
def _replace(calibrator: Calibrator) -> None:
    if calibrator.reference_for > LASTING and not calibrator.has_first:
        iron_fit.copy(calibrator.first, calibrator.active)
        calibrator.has_first = True
    iron_fit.copy(calibrator.active, calibrator.candidate)
    calibrator.replacements += 1
    calibrator.evidence, calibrator.tested = 0.0, True


@kernel
def _horizontal(fit: Fit) -> float:
    return math.hypot(fit.values[FIELD], fit.values[FIELD + 1]) + 1e-6


@kernel
def _heading_variance(fit: Fit, readings: Readings) -> float:
    """What the hard iron's uncertainty does to the field's azimuth, at the body's present tilt."""
    total = 0.0
    for axis in range(2):
        total += 0.5 * iron_fit.hard_iron_variance(fit, vec3.column(readings.axes, axis))
    return total / _horizontal(fit) ** 2


@kernel
def restart_field(calibrator: Calibrator) -> None:
    """The level frame has moved by an unknown turn."""
    for fit in (calibrator.active, calibrator.candidate):
        iron_fit.forget(fit, FIELD, 3, 4.0 * iron_fit.strength(fit) ** 2)


@kernel
def corrected(calibrator: Calibrator, unit: float, mag: Vec) -> Vec:
    """A reading with the active fit applied, in the sensor's own unit."""
    if not calibrator.begun:
        return mag
    return vec3.scale(iron_fit.corrected(calibrator.active, vec3.scale(mag, 1.0 / unit)), unit)

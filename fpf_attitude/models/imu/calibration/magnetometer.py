"""Which calibration of the magnetometer to apply. Two fits of `iron_fit` run side by side:

    active      is applied. It begins at the given calibration, and learns only the delay
    candidate   has a wide prior, and is widened again by every outlier

The candidate replaces the active fit only once it has predicted the field better through real turning, and
with another hard iron. A passing magnet or a steel floor fits neither, and so replaces nothing. A field that
varies with place can fit a small iron through a small turn, so the change must also explain more than that.
An error of the gyro can fit any iron, but leaves the field's strength steady, which real iron does not.
From then on the active fit has the candidate's covariance, and ages.

Fields are in units of the first reading's strength, and have the given calibration applied already.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.calibration import field_strength, iron_fit
from fpf_attitude.models.imu.calibration.field_strength import StrengthMoments
from fpf_attitude.models.imu.calibration.iron_fit import DELAY, DRIFT, FIELD, HARD, SOFT, Fit
from fpf_attitude.models.imu.magnetometer.readings import Readings, is_in_scale
from fpf_attitude.models.imu.strapdown import Window

WIDEST = math.pi / 3  # rad: the heading's σ while the iron is unknown, so that 3σ covers the circle
SAME_STRENGTH = 0.2  # share by which two fields may differ, and both be the Earth's at one place
OTHER_STRENGTH_EVIDENCE = 4.0  # times the evidence, for a candidate whose field differs by more
REFERENCE_MEMORY = 60.0  # s of turning
LASTING = 10.0  # s of turning
SOFT_IRON = 0.03  # its prior in the candidate: a few percent, as in a phone
AGEING = 2e-4  # 1/√s, as a share of the field: about 1% in an hour
ASTRAY = 10.0  # times the active fit's noise: such a candidate has fitted garbage, and would never recover
OUTLIER = 30.0  # a fit's `nis`: beyond 5σ on each axis
LEAST_CHANGE = 0.04  # of the hard iron, as a share of the field: less is not worth a step in the heading
UNEVEN = 0.03  # share by which the field of a room varies along a swing
STEADIER = 0.5  # of the strength's σ: a fit to a few readings' noise gains less than this
TURNING_MEMORY = 30.0  # s of turning
# In rad, the most that the candidate's uncertain hard iron may do to the heading.
STDDEV_TO_REPLACE = 0.1
STDDEV_TO_CONFIRM = 0.06


class Tuning(Struct):
    retilt: float = 1.6  # times a correction of the tilt, by which the field may have moved
    least_turn: float = 0.05  # rad between updates
    least_evidence: float = 18.0  # that the candidate needs to replace the active fit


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
    mean_axes: Array = zeros(3, 3)  # row j is the mean of L eⱼ while it has turned
    strengths: StrengthMoments  # likewise
    turned_for: float
    evidence: float  # the log-likelihood ratio of candidate to active fit, summed, and never below 0
    reference: float  # the Earth's horizontal strength, as seen so far
    reference_for: float  # s behind that
    replacements: int

    # What the rest of the model reads.
    tested: bool  # the active fit was given, or turning has confirmed or replaced it
    refuted: bool  # the given calibration, or none, proved far off
    heading_variance: float = WIDEST**2  # rad² that a wrong calibration may cost
    shift: Array = zeros(3)  # how this cycle's change of calibration moved the field, in the level frame


@kernel
def predict(
    calibrator: Calibrator,
    window: Window,
    bias_variance: float,
    bias_change: float,
    tilted: float,
    turn_variance: float,
) -> None:
    """Every cycle. The gyro's bias is that about the vertical; the filter has just `tilted` the frame.

    A gyro that has erred may have turned that frame by `turn_variance`.
    """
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
        iron_fit.add_noise(fit, FIELD, 3, turn_variance * strength**2)
        if calibrator.replacements > 0:
            iron_fit.add_noise(fit, HARD, 3, (AGEING * strength) ** 2 * window.duration)


@kernel
def update(calibrator: Calibrator, readings: Readings, bias_variance: float) -> bool:
    """Take in the window's field, if the body has turned enough. True if the active fit is replaced."""
    vec3.store(calibrator.shift, vec3.ZERO)
    if not is_in_scale(readings):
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
    _update_means(calibrator, readings, elapsed)
    change = _certain_change(calibrator, readings) / iron_fit.strength(calibrator.candidate)
    differs, needed = change > LEAST_CHANGE, _needed_evidence(calibrator)
    wins = differs and _candidate_wins(calibrator, readings, needed)
    if calibrator.replacements == 0:
        is_far_off = wins and change > 3.0 * LEAST_CHANGE
        calibrator.refuted = is_far_off or (calibrator.refuted and calibrator.evidence > 0.0)
    replaced = wins and calibrator.learns
    if replaced:
        _replace(calibrator)
    _assess(calibrator, readings, differs, needed)
    vec3.store(calibrator.shift, vec3.subtract(iron_fit.level_field(calibrator.active, readings), before))
    return replaced


@kernel
def trusts_given(calibrator: Calibrator, first_strength: float) -> bool:
    """Whether a calibration was given, and the first reading does not contradict it."""
    strength = calibrator.given_strength
    moved = strength > 0.0 and abs(first_strength / strength - 1.0) > SAME_STRENGTH
    return calibrator.given and not moved


def measured_fit(calibrator: Calibrator) -> Fit:
    """The one whose covariance comes from the data. Until it is replaced, the active one's is assumed."""
    return calibrator.active if calibrator.replacements else calibrator.candidate


@kernel
def _begin(calibrator: Calibrator, readings: Readings, bias_variance: float) -> None:
    fit, calibrator.begun = calibrator.active, True
    calibrator.tested = trusts_given(calibrator, readings.unit) or not calibrator.learns
    vec3.store(fit.values[FIELD:], vec3.load(readings.level))
    fit.noise = iron_fit.first_noise(calibrator.fitting)
    iron_fit.forget(fit, FIELD, 3, 100.0)
    iron_fit.forget(fit, DELAY, 1, iron_fit.DELAY_STDDEV**2)
    iron_fit.forget(fit, DRIFT, 1, bias_variance)
    restart_candidate(calibrator)


@kernel
def restart(calibrator: Calibrator) -> None:
    """Drop all that was learnt, so that it begins again from the given calibration with the next reading."""
    for index in range(HARD, DELAY):
        calibrator.active.values[index] = 0.0
    linalg.clear(calibrator.active.covariance)
    calibrator.begun = calibrator.tested = calibrator.refuted = calibrator.has_first = False
    calibrator.turned_for = calibrator.reference_for = calibrator.waited = 0.0
    calibrator.replacements = 0


@kernel
def restart_candidate(calibrator: Calibrator) -> None:
    """Also once the gyro has erred: a field that did not follow its turn has looked like iron."""
    iron_fit.copy(calibrator.candidate, calibrator.active)
    iron_fit.forget(calibrator.candidate, FIELD, 3, 100.0)  # as the active fit's holds any error of its iron
    iron_fit.forget(calibrator.candidate, HARD, 3, 1.0)
    iron_fit.forget(calibrator.candidate, SOFT, 5, SOFT_IRON**2)
    calibrator.evidence = 0.0


@kernel
def reopen(calibrator: Calibrator) -> None:
    """The field has been rejected, which a wrong iron would explain. A candidate that is gaining goes on."""
    if calibrator.tested and calibrator.evidence < 0.5 * calibrator.tuning.least_evidence:
        restart_candidate(calibrator)


@kernel
def _update_fits(calibrator: Calibrator, readings: Readings, elapsed: float) -> None:
    """Update both, and add to the evidence how much better the candidate predicted this window."""
    tuning, candidate = calibrator.tuning, calibrator.candidate
    far_off = _heading_variance(candidate, readings) > (3.0 * STDDEV_TO_CONFIRM) ** 2
    better = iron_fit.update(candidate, calibrator.fitting, readings, elapsed, far_off)
    better -= iron_fit.update(calibrator.active, calibrator.fitting, readings, elapsed, not calibrator.tested)
    most = OTHER_STRENGTH_EVIDENCE * tuning.least_evidence + 1.0  # so that old evidence is soon outweighed
    calibrator.evidence = min(max(calibrator.evidence + better, 0.0), most)
    if candidate.noise > ASTRAY * calibrator.active.noise:
        restart_candidate(calibrator)
    elif candidate.nis > OUTLIER:
        # The field or the iron has changed, by about this innovation. Widen both to three times that.
        share = min(candidate.nis * candidate.noise * 9.0, 4.0)
        for first in (FIELD, HARD):
            iron_fit.add_noise(candidate, first, 3, iron_fit.strength(candidate) ** 2 * share)
        if calibrator.tested:
            calibrator.evidence = 0.0


@kernel
def _update_reference(calibrator: Calibrator, elapsed: float) -> None:
    active = calibrator.active
    fits = active.nis < OUTLIER and active.noise < SAME_STRENGTH**2 / 4.0
    if calibrator.tested and fits and elapsed > 0.0:
        calibrator.reference_for = min(calibrator.reference_for + elapsed, REFERENCE_MEMORY)
        calibrator.reference += (
            elapsed / calibrator.reference_for * (_horizontal(active) - calibrator.reference)
        )


@kernel
def _update_means(calibrator: Calibrator, readings: Readings, elapsed: float) -> None:
    calibrator.turned_for = min(calibrator.turned_for + elapsed, TURNING_MEMORY)
    fraction = elapsed / calibrator.turned_for if elapsed > 0.0 else 1.0
    for axis in range(3):
        vec3.follow(calibrator.mean_axes[axis], vec3.load(readings.axes[axis]), fraction)
    field_strength.add(calibrator.strengths, vec3.load(readings.body), fraction)


@kernel
def _change(calibrator: Calibrator) -> Vec:
    return vec3.subtract(
        vec3.load(calibrator.candidate.values[HARD:]), vec3.load(calibrator.active.values[HARD:])
    )


@kernel
def _candidate_wins(calibrator: Calibrator, readings: Readings, needed: float) -> bool:
    credible = _strength_shows_iron(calibrator)
    if calibrator.tested:  # an untested fit has no claim to stay until the candidate is sure
        credible &= _heading_variance(calibrator.candidate, readings) < STDDEV_TO_REPLACE**2
    # The variance of L b over the attitudes seen: what the change explains that another f would not.
    change = _change(calibrator)
    explained = vec3.dot(change, change) - vec3.norm(vec3.combine(calibrator.mean_axes, change)) ** 2
    shown = explained > (UNEVEN * iron_fit.strength(calibrator.candidate)) ** 2
    return shown and calibrator.evidence > needed and credible


@kernel
def _strength_shows_iron(calibrator: Calibrator) -> bool:
    """Whether the field's strength varies more than a room explains, or the candidate makes it steadier."""
    before = field_strength.variance(calibrator.strengths, vec3.load(calibrator.active.values[HARD:]))
    after = field_strength.variance(calibrator.strengths, vec3.load(calibrator.candidate.values[HARD:]))
    return before > (UNEVEN * iron_fit.strength(calibrator.active)) ** 2 or after < STEADIER**2 * before


@kernel
def _assess(calibrator: Calibrator, readings: Readings, differs: bool, needed: float) -> None:
    """How far the active fit can be trusted: sets `tested` and `heading_variance`."""
    active, candidate = calibrator.active, calibrator.candidate
    variance, candidate_variance = _heading_variance(active, readings), _heading_variance(candidate, readings)
    calibrator.tested |= candidate_variance < STDDEV_TO_CONFIRM**2 and not differs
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
    change = _change(calibrator)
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
def adopt_field(calibrator: Calibrator) -> None:
    """Another field is followed from now on. The way to it says nothing of how much the field scatters."""
    active = calibrator.active
    if calibrator.replacements > 0:  # a learnt iron rests on the field that it was learnt with
        return
    iron_fit.forget(active, FIELD, 3, 4.0 * iron_fit.strength(active) ** 2)
    active.noise = iron_fit.first_noise(calibrator.fitting)


@kernel
def corrected(calibrator: Calibrator, unit: float, mag: Vec) -> Vec:
    """A reading with the active fit applied, in the sensor's own unit."""
    if not calibrator.begun:
        return mag
    return vec3.scale(iron_fit.corrected(calibrator.active, vec3.scale(mag, 1.0 / unit)), unit)

"""Which calibration of the magnetometer to apply.

Two fits run side by side. The one in use begins at the given calibration, and changes slowly. Its rival
assumes nothing, and begins again whenever the field surprises it. The rival takes over only once it has
predicted the field better through real turning, and with another offset. A passing magnet or a steel floor
fits neither.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.magnetometer import fit
from fpf_attitude.models.imu.magnetometer.fit import DELAY, DRIFT, FIELD, HARD, SOFT, Fit
from fpf_attitude.models.imu.magnetometer.readings import Readings
from fpf_attitude.models.imu.strapdown import Window

WIDEST = math.pi / 3  # rad: three of these cover the circle
DELAY_STDDEV = 0.02  # s
STRANGE = 4.0  # times the evidence, for a rival whose field has another strength
REFERENCE_MEMORY = 60.0  # s
LASTING = 10.0  # s of turning
SAME_STRENGTH = 0.2  # share by which the field may differ from that of a given calibration


class Tuning(Struct):
    trusted_offset: float = 0.0011  # share of the field: the hard iron's prior in the fit in use
    soft_iron: float = 0.014  # its prior in the rival
    ageing: float = 0.00018  # 1/√s, as a share of the field
    retilt: float = 3.2  # times a correction of the tilt, by which the field may have moved
    least_turn: float = 0.05  # rad between updates
    evidence: float = 18.0  # log-likelihood by which the rival must lead
    least_change: float = 0.037  # share of the field by which its offset must differ
    restart: float = 33.0  # surprise at which it begins again
    sure: float = 0.067  # rad: how sure of the heading it must be to take over
    settled: float = 0.056  # rad: until then the field's strength and dip are still moving
    proof: float = 0.056  # rad: once its heading is this sure, the calibration has been tested


class Calibrator(Struct):
    tuning: Tuning
    fitting: fit.Tuning
    learns: bool
    given: bool
    given_strength: float
    begun: bool
    used: Fit
    rival: Fit
    first: Fit  # the first that lasted, once it has been replaced
    has_first: bool
    turned: Array = zeros(3)  # since the last update
    waited: float
    lead: float  # the rival's log-likelihood, less that of the fit in use
    tested: bool
    settling: bool
    horizontal: float  # the strength of the Earth's field, as seen so far
    horizontal_for: float
    replacements: int
    misfit: bool  # the given calibration, or none, proved wrong
    heading_variance: float = WIDEST**2
    shift: Array = zeros(3)  # how this cycle's change of calibration moved the field


@kernel
def restart_field(calibrator: Calibrator) -> None:
    """The level frame has moved by an unknown turn."""
    for each in (calibrator.used, calibrator.rival):
        fit.reopen(each, FIELD, 3, 4.0 * fit.strength(each) ** 2)


@kernel
def _begin(calibrator: Calibrator, readings: Readings, drift_variance: float) -> None:
    tuning, strength = calibrator.tuning, calibrator.given_strength
    calibrator.begun = True
    calibrator.tested = calibrator.given or not calibrator.learns
    if strength > 0.0 and abs(readings.unit / strength - 1.0) > SAME_STRENGTH and calibrator.learns:
        calibrator.tested = False
    for each in (calibrator.used, calibrator.rival):
        vec3.store(each.values, vec3.load(readings.level))
        each.noise = (2.0 * calibrator.fitting.noise) ** 2
        fit.reopen(each, FIELD, 3, 100.0)
        fit.reopen(each, DELAY, 1, DELAY_STDDEV**2)
        fit.reopen(each, DRIFT, 1, drift_variance)
    fit.reopen(calibrator.used, HARD, 3, tuning.trusted_offset**2 * calibrator.learns)
    fit.reopen(calibrator.rival, HARD, 3, 1.0)
    fit.reopen(calibrator.rival, SOFT, 5, tuning.soft_iron**2)


@kernel
def advance(
    calibrator: Calibrator, window: Window, drift_variance: float, bias_change: float, tilted: float
) -> None:
    """Every cycle. The drift and the bias's change are about the vertical; the frame was just `tilted`."""
    if not calibrator.begun:
        return
    turned = strapdown.turned(window)
    # A turn that could be the gyro's bias proves nothing.
    sure = max(1.0 - 3.0 * math.sqrt(drift_variance) * window.duration / max(abs(turned[2]), 1e-12), 0.0)
    vec3.accumulate(calibrator.turned, (turned[0], turned[1], sure * turned[2]), 1.0)
    calibrator.waited += window.duration
    for each in (calibrator.used, calibrator.rival):
        each.values[DRIFT] -= bias_change
        fit.predict(each, calibrator.fitting, window.duration, drift_variance)
        ageing = (
            (calibrator.tuning.ageing * fit.strength(each)) ** 2
            * window.duration
            * (calibrator.replacements > 0)
        )
        for index in range(2):
            each.covariance[index, index] += (calibrator.tuning.retilt * tilted * fit.strength(each)) ** 2
        for index in range(HARD, HARD + 3):
            each.covariance[index, index] += ageing


@kernel
def learn(calibrator: Calibrator, readings: Readings, drift_variance: float) -> bool:
    """Take in the window's field. True if the calibration has been replaced."""
    tuning, used, rival = calibrator.tuning, calibrator.used, calibrator.rival
    vec3.store(calibrator.shift, vec3.ZERO)
    first = not calibrator.begun
    if first:
        _begin(calibrator, readings, drift_variance)
    elif vec3.norm(vec3.load(calibrator.turned)) < tuning.least_turn:
        return False
    elapsed, before = min(calibrator.waited, 1.0), fit.level_field(used, readings)
    vec3.store(calibrator.turned, vec3.ZERO)
    calibrator.waited = 0.0

    far_off = _heading_variance(rival, readings) > (3.0 * tuning.proof) ** 2
    lead = fit.correct(rival, calibrator.fitting, readings, elapsed, far_off)
    lead -= fit.correct(used, calibrator.fitting, readings, elapsed, not calibrator.tested)
    calibrator.lead = min(max(calibrator.lead + lead, 0.0), STRANGE * tuning.evidence + 1.0)
    if rival.surprise > tuning.restart:
        reach = fit.strength(rival) ** 2 * min(rival.surprise * rival.noise * 9.0, 4.0)
        for index in range(FIELD, SOFT):
            rival.covariance[index, index] += reach
    if calibrator.tested and rival.surprise > tuning.restart:
        calibrator.lead = 0.0
    fits = used.surprise < tuning.restart and used.noise < SAME_STRENGTH**2 / 4.0
    if calibrator.tested and fits and not first:
        calibrator.horizontal_for = min(calibrator.horizontal_for + elapsed, REFERENCE_MEMORY)
        calibrator.horizontal += (
            elapsed / calibrator.horizontal_for * (_horizontal(used) - calibrator.horizontal)
        )

    difference = vec3.subtract(fit.level_field(rival, readings), fit.level_field(used, readings))
    change = vec3.subtract(vec3.load(rival.values[HARD:]), vec3.load(used.values[HARD:]))
    # On the level the vertical part is unknown, and would hide a plain difference in the rest.
    up = vec3.unit(vec3.column(readings.axes, 2))
    level_change = vec3.add(change, up, -vec3.dot(change, up))
    size = max(_sure_size(rival, change), _sure_size(rival, level_change))
    differs = size > tuning.least_change * fit.strength(rival)
    rival_variance = _heading_variance(rival, readings)
    # Iron moved on the body leaves the Earth's field as it was.
    strange = (
        calibrator.tested
        and abs(_horizontal(rival) - calibrator.horizontal) > SAME_STRENGTH * calibrator.horizontal
    )
    needed = tuning.evidence * (STRANGE if strange else 1.0)
    replaced = differs and calibrator.lead > needed
    replaced &= rival_variance < tuning.sure**2 or not calibrator.tested
    if replaced:
        calibrator.misfit |= calibrator.replacements == 0 and size > 3.0 * tuning.least_change * fit.strength(
            rival
        )
        replaced = calibrator.learns
    if replaced:
        if calibrator.horizontal_for > LASTING and not calibrator.has_first:
            fit.copy(calibrator.first, used)
            calibrator.has_first = True
        fit.copy(used, rival)
        calibrator.replacements += 1
        calibrator.lead, difference = 0.0, vec3.ZERO
    calibrator.tested |= replaced or (rival_variance < tuning.proof**2 and not differs)

    calibrator.settling = (
        calibrator.replacements > 0 and _heading_variance(used, readings) > tuning.settled**2
    )
    variance, doubt = _heading_variance(used, readings), (calibrator.lead / needed) ** 2 * differs
    if not calibrator.tested:
        variance, doubt = rival_variance, 1.0
    variance += min(doubt, 1.0) * (difference[0] ** 2 + difference[1] ** 2) / _horizontal(rival) ** 2
    calibrator.heading_variance = min(variance, WIDEST**2)
    vec3.store(calibrator.shift, vec3.subtract(fit.level_field(used, readings), before))
    return replaced


@kernel
def _sure_size(each: Fit, change: Vec) -> float:
    """The length of a change of the hard iron, less three standard deviations."""
    return vec3.norm(change) - 3.0 * math.sqrt(fit.hard_iron_variance(each, vec3.unit(change)))


@kernel
def _horizontal(each: Fit) -> float:
    return math.hypot(each.values[0], each.values[1]) + 1e-6


@kernel
def _heading_variance(each: Fit, readings: Readings) -> float:
    """What the hard iron's uncertainty does to the field's azimuth, at the body's present tilt."""
    total = 0.0
    for axis in range(2):
        total += 0.5 * fit.hard_iron_variance(each, vec3.column(readings.axes, axis))
    return total / _horizontal(each) ** 2


@kernel
def corrected(calibrator: Calibrator, unit: float, mag: Vec) -> Vec:
    if not calibrator.begun:
        return mag
    return vec3.scale(fit.corrected(calibrator.used, vec3.scale(mag, 1.0 / unit)), unit)

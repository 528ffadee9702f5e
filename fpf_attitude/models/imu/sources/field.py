"""The magnetic field, which gives the heading:

    azimuth(L m) = ψ + d + noise        ḋ = (declination − d) / τ + noise

The offset d wanders, so that a lasting error of the field is not averaged away like noise. The observation
depends on the tilt too, but may not move it, so a disturbance cannot bend the tilt. It applies while the
field is undisturbed. Once an aid has given true north, d is free.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import (
    MOVES_GUARDED,
    Belief,
    add_noise,
    add_noise_along,
    add_observation,
    variance_along,
)
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process, strapdown
from fpf_attitude.models.imu.aids import repeats
from fpf_attitude.models.imu.calibration import iron_fit, magnetometer
from fpf_attitude.models.imu.calibration.magnetometer import Calibrator
from fpf_attitude.models.imu.integrity import fault, life
from fpf_attitude.models.imu.magnetometer import disturbance, readings
from fpf_attitude.models.imu.magnetometer.disturbance import FieldMonitor, azimuth, has_heading
from fpf_attitude.models.imu.magnetometer.readings import Readings
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.north.owner import FIELD_STDDEV, North
from fpf_attitude.models.imu.sources.conditions import Conditions
from fpf_attitude.models.imu.sources.report import NO_GATE, Report
from fpf_attitude.models.imu.state import BIAS, BIAS_STDDEV, FIELD_OFFSET, HEADING, Source
from fpf_attitude.models.imu.strapdown import Strapdown, Window

OFFSET_STDDEV = math.radians(0.5)  # in a place where no iron disturbs the field
OFFSET_TIME = 400.0  # s: it changes as the body goes elsewhere
DISTORTION_NOISE = 7.0  # times the variance at unit distortion, so a field counts for little before rejection
INNOVATION_TIME = 6.0  # s: a disagreement that lasts so long is no noise
UNEVENNESS_MEMORY = 30.0  # s: long enough to cross a room
MOST_UNEVENNESS = 0.1  # rad²: a passing magnet says no more about the place than this


class Tuning(Struct):
    over_usual: float = 1.5  # times the usual distortion, which doubles the field's variance
    shift_gain: float = 0.55  # times a change of calibration, by which the heading may move


class FieldSource(Struct):
    tuning: Tuning
    report: Report
    noise_density: float
    readings: Readings
    calibrator: Calibrator
    monitor: FieldMonitor
    total: Array = zeros(3)  # the level frame's field during an alignment
    last_bias: Array = zeros(3)  # the gyro's, when the calibrator last looked
    repeats: repeats.Repeats
    heard_at: float = -math.inf
    mean_innovation: float
    unevenness: float  # rad² by which its direction varies from place to place, so that its mean may be off
    since_sample: float


@kernel
def add(source: FieldSource, sensor: Strapdown, mag: Vec, age: float) -> None:
    """A sample stamped `age` before the latest gyro sample."""
    source.heard_at = sensor.time
    repeats.note(source.repeats, mag)
    readings.add(
        source.readings, sensor, mag, age, vec3.load(source.calibrator.active.values[iron_fit.HARD :])
    )


@kernel
def in_body(source: FieldSource) -> Vec:
    """The window's mean field, calibrated; a zero vector if it has none."""
    if source.readings.count == 0:
        return vec3.ZERO
    return iron_fit.corrected(source.calibrator.active, vec3.load(source.readings.body))


@kernel
def in_use(source: FieldSource) -> bool:
    return source.report.since_offered < 1.0 and not source.monitor.disturbed


@kernel
def restart(source: FieldSource, north: North) -> None:
    owner.drop_field(north)
    source.mean_innovation = 0.0
    vec3.store(source.total, vec3.ZERO)
    magnetometer.restart_field(source.calibrator)


@kernel
def forget_iron(source: FieldSource, north: North) -> None:
    restart(source, north)
    magnetometer.restart(source.calibrator)
    source.monitor.known = source.monitor.disturbed = False
    source.monitor.rejected_for = source.unevenness = 0.0


@kernel
def average(source: FieldSource, north: North, elapsed: float) -> None:
    """Average the window's readings. If the first reading, which sets their unit, was wild, start again."""
    readings.average(source.readings)
    if readings.outlives_unit(source.readings, elapsed):
        forget_iron(source, north)
        readings.clear(source.readings)
        source.readings.unit = source.readings.unit_for = 0.0


@kernel
def align(source: FieldSource, belief: Belief, turn: Quat, north: North) -> None:
    """While the tilt is being found: the mean field so far is north."""
    total, monitor = vec3.load(source.total), source.monitor
    if source.readings.count > 0:
        seen = iron_fit.level_field(source.calibrator.active, source.readings)
        if (
            not monitor.known
            or abs(vec3.norm(seen) / monitor.norm - 1.0) < 3.0 * monitor.tuning.norm_tolerance
        ):
            total = vec3.add(total, seen, 1.0)
    vec3.store(source.total, so3.rotate(turn, total))
    if has_heading(vec3.load(source.total)):
        owner.take_field(north, belief, azimuth(vec3.load(source.total)))
        source.report.since_offered = source.report.since_used = 0.0


@kernel
def predict(
    source: FieldSource, belief: Belief, window: Window, up: Vec, turn_variance: float, north: North
) -> None:
    """The offset d, and the calibrator's fits."""
    kept = math.exp(-window.duration / OFFSET_TIME)
    add_noise(belief, FIELD_OFFSET, 1, OFFSET_STDDEV**2 * (1.0 - kept**2))
    if not owner.is_aided(north):
        belief.motion.transition[FIELD_OFFSET, FIELD_OFFSET] = kept
        belief.states[FIELD_OFFSET] += (1.0 - kept) * (north.declination - belief.states[FIELD_OFFSET])
    elif north.has_field:
        # Iron that is not yet known moves the field as the body turns, which must not bend a true north.
        turn = abs(strapdown.turned(window)[2])
        add_noise(belief, FIELD_OFFSET, 1, source.calibrator.heading_variance * turn)
    bias, tilted = vec3.load(belief.states[BIAS:]), math.hypot(belief.correction[0], belief.correction[1])
    bias_change = vec3.dot(up, vec3.subtract(bias, vec3.load(source.last_bias)))
    vec3.store(source.last_bias, bias)
    bias_variance = variance_along(belief, BIAS, up)
    magnetometer.predict(source.calibrator, window, bias_variance, bias_change, tilted, turn_variance)
    source.since_sample += window.duration


@kernel
def observe(
    source: FieldSource,
    belief: Belief,
    window: Window,
    up: Vec,
    conditions: Conditions,
    north: North,
    own: life.Life,
) -> None:
    """Observe the heading. A rejected field is not observed, but is still calibrated and checked."""
    tuning, monitor, calibrator = source.tuning, source.monitor, source.calibrator
    if source.readings.count == 0:
        return
    covered, source.since_sample = min(source.since_sample, 1.0), 0.0
    untested, bias_variance = not calibrator.tested, variance_along(belief, BIAS, up)
    seen = _calibrate(source, north, bias_variance)
    if untested and calibrator.replacements > 0 and conditions.never_rested and not owner.is_aided(north):
        # All that was known of the vertical bias came from a field that has now proved wrong.
        add_noise_along(belief, BIAS, up, max(BIAS_STDDEV**2 - bias_variance, 0.0))
    innovation = so3.wrap(azimuth(seen) - belief.states[HEADING] - belief.states[FIELD_OFFSET])
    variance = pointing_variance(belief)
    allowed = variance + calibrator.heading_variance * min(window.squared_rate, 1.0)
    judged, level = innovation if north.has_field else 0.0, so3.load(belief.quat)
    if disturbance.judge(monitor, seen, level, covered, judged, allowed, conditions.tilt_variance):
        owner.drop_field(north)
        magnetometer.adopt_field(calibrator)
        source.unevenness = 0.0
    if monitor.disturbed or monitor.vertical or own.objection not in (fault.NONE, fault.DISTURBED):
        return
    if not north.has_field or (variance > 4.0 * FIELD_STDDEV**2 and source.report.since_offered > 1.0):
        owner.take_field(north, belief, azimuth(seen))
        innovation = source.mean_innovation = 0.0

    # A calibration that has just changed moves the field and not the body.
    horizontal, shift = seen[0] ** 2 + seen[1] ** 2, calibrator.shift
    moved = tuning.shift_gain**2 * (shift[0] ** 2 + shift[1] ** 2) / horizontal
    add_noise(belief, FIELD_OFFSET if owner.is_aided(north) else HEADING, 1, min(moved, FIELD_STDDEV**2))

    share, scatter = disturbance.horizontal_share(monitor), calibrator.active.noise
    unevenness = max(scatter - iron_fit.first_noise(calibrator.fitting), 0.0) / share**2
    if calibrator.turned_for > 0.0:  # until then the scatter is only assumed
        fraction = covered / UNEVENNESS_MEMORY
        source.unevenness += fraction * (min(scatter / share**2, MOST_UNEVENNESS) - source.unevenness)
    noise = (source.noise_density / share) ** 2
    noise *= 1.0 + DISTORTION_NOISE * monitor.distortion + (monitor.over_usual / tuning.over_usual) ** 2
    noise = (noise + unevenness) / covered + source.readings.blur
    row = add_observation(belief, Source.FIELD.value, innovation, noise, NO_GATE, MOVES_GUARDED)
    process.relate_azimuth(belief, row, seen)
    belief.observations.per_state[row, FIELD_OFFSET] = 1.0
    fraction = min(covered / INNOVATION_TIME, 1.0)
    source.mean_innovation += fraction * (innovation / (1.0 + monitor.distance) - source.mean_innovation)


@kernel
def _calibrate(source: FieldSource, north: North, bias_variance: float) -> Vec:
    """The window's field in the level frame. The monitor's reference follows any change of calibration."""
    calibrator, monitor = source.calibrator, source.monitor
    replaced = magnetometer.update(calibrator, source.readings, bias_variance)
    seen = iron_fit.level_field(calibrator.active, source.readings)
    if replaced or not monitor.known:
        disturbance.adopt(monitor, seen)
        monitor.proved = False
        if replaced:
            owner.drop_field(north)
    elif not monitor.disturbed:
        disturbance.recalibrate(monitor, vec3.subtract(seen, vec3.load(calibrator.shift)), seen)
    return seen


@kernel
def pointing_variance(belief: Belief) -> float:
    """Of ψ + d, which is where the field is expected."""
    covariance = belief.covariance
    own = covariance[FIELD_OFFSET, FIELD_OFFSET] + 2.0 * covariance[HEADING, FIELD_OFFSET]
    return abs(covariance[HEADING, HEADING] + own)


@kernel
def resume(source: FieldSource) -> None:
    readings.clear(source.readings)
    source.readings.delay = source.calibrator.active.values[iron_fit.DELAY]

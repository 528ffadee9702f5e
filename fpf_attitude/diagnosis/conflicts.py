"""Faulty inputs in words: which, against which, by how much, and the likely causes."""

from __future__ import annotations

import cmath
import dataclasses
import math

from fpf_attitude.diagnosis import cures
from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.filters.belief import Belief
from fpf_attitude.models.imu import state
from fpf_attitude.models.imu.integrity import fault, fit, life
from fpf_attitude.models.imu.integrity.fault import Fault
from fpf_attitude.models.imu.integrity.state import lives
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import owner
from fpf_attitude.settings.estimator import Settings


@dataclasses.dataclass(frozen=True)
class _Suspect:
    code: str  # how its findings' codes begin
    name: str
    causes: str
    unit: str = ""
    sense: str = ""


_GNSS_CAUSES = "multipath, a driver that repeats or delays its readings, or another frame than ENU"
_SUSPECTS = {
    life.MAGNETOMETER: _Suspect(
        "mag",
        "the magnetometer",
        "iron or a motor nearby, or wrong axes, which `fpf-attitude check` tests",
        sense="in the gyro's axes",
    ),
    life.WHEELS: _Suspect(
        "wheel",
        "the wheel speed",
        "slip, a failed encoder, or a robot that is lifted or carried",
        "m/s",
        "positive along the vehicle's x",
    ),
    life.YAW_RATE: _Suspect(
        "wheel",
        "the odometry's yaw rate",
        "wheels that spin, a wrong distance between them, or a rate that is not anticlockwise in rad/s",
    ),
    life.PLATFORM: _Suspect(
        "platform",
        "the assumption of rolling forwards",
        "a vehicle that skids, drifts sideways or is carried",
    ),
    life.VELOCITY: _Suspect(
        "gnss", "the GNSS velocity", _GNSS_CAUSES, "m/s", "east, north and up (ENU), not NED"
    ),
    life.FIXES: _Suspect("gnss", "the GNSS track", _GNSS_CAUSES, "degrees", "latitude, longitude and height"),
    life.HEADING: _Suspect(
        "heading",
        "the outside heading",
        "antennas that are not along the vehicle, a receiver that has lost its RTK fix, or a new pose",
        "rad",
        "a yaw, anticlockwise from east, not a compass bearing",
    ),
}
_IMU = _Suspect(
    "gyro",
    "the gyro",
    "a wrong axis or range in its driver, or a bias that has jumped",
    "rad/s",
    "anticlockwise about the accelerometer's axes",
)
_STUCK_GYRO = (
    "The gyro stuck at one reading {count} time(s) while the sensor moved. Meanwhile the tilt came from the "
    "accelerometer, and any turn was missed. Check the sensor, its supply and its driver."
)
_NORTH_LOST = "The accelerations of GNSS and the IMU contradicted north, so it was reset to theirs."
_FIELD_OFFSET = (
    "Magnetic north lies {:.0f}° from true north, so the field gives no trustworthy heading of its own. "
    "Likely causes: {}."
)
_MOST_DECLINATION = math.radians(45.0)  # outside the polar regions
_MOUNTING = (
    "So the mounting seems wrong, and the wheels and the platform are left out. Likely causes: a missing or "
    "wrong TF, or an IMU that has moved."
)


def describe(model: ImuModel, belief: Belief, settings: Settings) -> list[Finding]:
    """One finding for the latest fault of each input."""
    integrity, findings = model.integrity, []
    for input, own in enumerate(lives(integrity)):
        if own.fault.reason != fault.NONE:
            findings.append(_of_input(own, input, settings))
    field = integrity.magnetometer.fault
    if field.reason == fault.MIRRORED_FIELD and field.is_shared:
        findings.append(_of_imu(model, field, settings))
    if integrity.imu_fault.reason != fault.NONE:
        findings.append(_of_imu(model, integrity.imu_fault, settings))
    offset = abs(math.remainder(belief.states[state.FIELD_OFFSET], math.tau))
    has_both = owner.claims_true(model.north) and model.north.has_field and model.field.calibrator.tested
    if has_both and offset > _MOST_DECLINATION + 3 * math.sqrt(abs(belief.attitude_covariance[2, 2])):
        message = _FIELD_OFFSET.format(math.degrees(offset), _SUSPECTS[life.MAGNETOMETER].causes)
        findings.append(Finding("mag_disagrees", "warning", message))
    if integrity.norths_lost:
        findings.append(Finding("north_lost", "info", _NORTH_LOST, active=False))
    if count := model.tilt_monitor.sticks:
        message = _STUCK_GYRO.format(count=count)
        findings.append(Finding("gyro_stuck", "warning", message, bool(model.tilt_monitor.gyro_stuck)))
    findings.sort(key=lambda each: each.active)
    return list({each.code: each for each in findings}.values())


def _of_input(own: life.Life, input: int, settings: Settings) -> Finding:
    record, suspect = own.fault, _SUSPECTS[input]
    code, advice = f"{suspect.code}_disagrees", f"Likely causes: {suspect.causes}."
    consequence, cure = f"So {suspect.name} is left out until it agrees again.", cures.NONE
    is_offset = record.pattern in (fit.TURNED, fit.REVERSED)
    if record.reason == fault.STEPPED:
        consequence = "The heading follows it, and its variance covers both norths."
    if record.is_shared:
        consequence = f"The data cannot say whether the fault lies with {suspect.name}, or with the gyro."
    if input == life.YAW_RATE:
        code = "wheel_yaw_rate"
    elif record.reason == fault.STUCK:
        code = f"{suspect.code}_stuck"
    elif input == life.PLATFORM and (
        record.reason == fault.IMPLAUSIBLE or (is_offset and record.reason != fault.TURN)
    ):
        code, consequence, advice = "mounting_wrong", _MOUNTING, ""
        cure = cures.mounting(record, settings)
    elif input == life.HEADING and record.reason == fault.NORTH and is_offset:
        code, cure = "heading_offset", cures.heading_offset(record, settings)
    elif _is_backwards(record) and suspect.sense:
        code, advice = f"{suspect.code}_wrong_sign", f"Check its sign: it must be {suspect.sense}."
    elif record.reason == fault.IN_DEGREES or (
        record.pattern == fit.SCALED and not own.time_active and suspect.unit
    ):
        code, advice = (
            f"{suspect.code}_wrong_unit",
            f"Check its scale and unit: it must be in {suspect.unit}.",
        )
        if input == life.WHEELS:
            cure = cures.wheel_scale(record, settings)
    message = f"{_evidence(record, input)}. {consequence} {advice}".strip()
    return Finding(code, "warning", message, bool(record.is_current)).offering(*cure)


def _of_imu(model: ImuModel, record: Fault, settings: Settings) -> Finding:
    code, advice, cure = "gyro_disagrees", f"Likely causes: {_IMU.causes}.", cures.NONE
    consequence = "Another input bears that out, so the gyro is trusted less until it agrees again."
    if record.is_shared:
        other = _SUSPECTS[record.subject].name
        consequence = f"The data cannot say whether the fault lies with the gyro, or with {other}."
    if _is_backwards(record):
        code, advice = "gyro_wrong_sign", f"Check its sign: it must be {_IMU.sense}."
        if not record.is_shared:
            cure = cures.gyro_sign(model, settings)
    message = f"{_evidence(record, record.subject)}. {consequence} {advice}"
    return Finding(code, "warning", message, bool(record.is_current)).offering(*cure)


def _is_backwards(record: Fault) -> bool:
    return record.reason == fault.MIRRORED_FIELD or fit.is_wrong_sign(record.pattern)


def _evidence(record: Fault, input: int) -> str:
    name = _SUSPECTS[input].name
    if record.reason == fault.STUCK:
        return f"T{name[1:]} is stuck at one reading while the body moves"
    if record.reason == fault.MIRRORED_FIELD:
        return "The magnetic field turns the other way than the gyro, which no hard iron explains"
    if record.reason == fault.STEPPED:
        return f"The magnetic field has turned by {math.degrees(record.amount):.0f}° against the gyro"
    if record.reason == fault.IN_DEGREES:
        return "The outside heading goes beyond a full turn, so it seems to be in degrees"
    if record.reason == fault.IMPLAUSIBLE:
        name = [part.name for part in state.PARAMETERS for _ in range(part.size)][record.parameter]
        return f"To fit the inputs, {name} had to reach an implausible {record.amount:.2f}"

    subject, reference, amount = _compared(record, input)
    relations = {
        fit.REVERSED: f"is the opposite of {reference}",
        fit.MIRRORED: f"is the mirror image of {reference}, and {amount} from it",
        fit.TURNED: f"is turned by {math.degrees(cmath.phase(record.gain)):+.0f}° from {reference}",
        fit.SCALED: f"is {abs(record.gain):.3g} times {reference}",
        fit.ERRATIC: f"differs by {amount} from {reference}",
    }
    if record.reason == fault.TURN:  # beside one real turn, a step looks like a scale
        relations[fit.SCALED] = f"{relations[fit.ERRATIC]}, as if it were {abs(record.gain):.3g} times that"
    return f"{subject} {relations[record.pattern]}"


def _compared(record: Fault, input: int) -> tuple[str, str, str]:
    """The subject and the reference of the comparison, and their largest difference."""
    name = _SUSPECTS[input].name
    if record.reason == fault.TURN:
        by = "the course" if input in (life.PLATFORM, life.VELOCITY, life.FIXES) else name
        return f"The turn by {by}", "the gyro's", f"{math.degrees(record.amount):.0f}°"
    if record.reason == fault.ACCELERATION:
        by = "the wheels" if input in (life.PLATFORM, life.WHEELS) else name
        return f"The acceleration by {by}", "what the IMU feels", f"{record.amount:.2g} m/s²"
    if record.reason == fault.SPEED:
        return "The wheel speed", "the speed by GNSS", f"{record.amount:.2g} m/s"
    if record.reason == fault.VELOCITY:
        return "The GNSS velocity", "that between the fixes", f"{record.amount:.2g} m/s"
    angle = f"{math.degrees(2 * math.asin(min(record.amount / 2, 1))):.0f}°"  # the residual is a chord
    if input == life.HEADING:
        return "The outside heading", "the one that GNSS shows", angle
    return "North by the vehicle's forward axis", "north by the accelerations of GNSS and the IMU", angle

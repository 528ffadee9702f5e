"""Conflicts between inputs, in words: which, against which, by how much, and the likely causes."""

from __future__ import annotations

import cmath
import dataclasses
import math
from collections.abc import Iterator

from fpf_attitude.diagnosis import cures
from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.models.imu import state
from fpf_attitude.models.imu.integrity import comparison as kinds
from fpf_attitude.models.imu.integrity import fit, inputs
from fpf_attitude.models.imu.integrity.comparison import Comparison
from fpf_attitude.models.imu.integrity.state import Integrity
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.settings.estimator import Settings


@dataclasses.dataclass(frozen=True)
class _Suspect:
    code: str  # how its findings' codes begin
    name: str
    causes: str
    unit: str = ""
    sense: str = ""


_GNSS_CAUSES = "multipath, a driver that repeats or delays its readings, or another frame than ENU"
_ENU = "east, north and up (ENU), not NED"
_SUSPECTS = {
    inputs.MOUNTING: _Suspect(
        "mounting", "the IMU's mounting", "a missing or wrong TF, or an IMU that has moved"
    ),
    inputs.HEADING: _Suspect(
        "heading",
        "the outside heading",
        "antennas that are not along the vehicle, or a receiver that has lost its RTK fix",
        "rad",
        "a yaw, anticlockwise from east, not a compass bearing",
    ),
    inputs.WHEELS: _Suspect(
        "wheel",
        "the wheel speed",
        "slip, a failed encoder, or a robot that is lifted or carried",
        "m/s",
        "positive along the vehicle's x",
    ),
    inputs.VELOCITY: _Suspect("gnss", "the GNSS velocity", _GNSS_CAUSES, "m/s", _ENU),
    inputs.FIXES: _Suspect(
        "gnss", "the GNSS track", _GNSS_CAUSES, "degrees", "latitude, longitude and height"
    ),
    inputs.GYRO: _Suspect(
        "gyro",
        "the gyro",
        "a wrong axis or range in its driver, or a bias that has jumped",
        "rad/s",
        "anticlockwise about the accelerometer's axes",
    ),
    inputs.FIELD: _Suspect(
        "mag",
        "the magnetometer",
        "iron or a motor nearby, or wrong axes, which `fpf-attitude check` tests",
        sense="in the gyro's axes",
    ),
    inputs.PLATFORM: _Suspect(
        "platform", "the assumption of rolling forwards", "a vehicle that skids, moves sideways or is carried"
    ),
}
_UNITS = {kinds.SPEED.kind: "m/s", kinds.WORLD_VELOCITY.kind: "m/s"}
_MAY_BE_IRON = "Strong hard iron can look the same, so first turn a full circle and see if this stays."
_STUCK_GYRO = (
    "The gyro stuck at one reading {count} time(s) while the sensor moved. Meanwhile the tilt came from the "
    "accelerometer, and any turn was missed. Check the sensor, its supply and its driver."
)


@dataclasses.dataclass(frozen=True)
class _Conflict:
    comparison: Comparison
    subject: str
    reference: str


def describe(model: ImuModel, settings: Settings) -> list[Finding]:
    """One finding for each input that has been blamed, from the conflict that says most about it."""
    conflicts = list(_conflicts(model.integrity)) if model.integrity.has_reported else []
    conflicts = [each for each in conflicts if each.comparison.account.blamed]
    conflicts.sort(key=_telling, reverse=True)
    findings: dict[str, Finding] = {}
    for culprit, suspect in _SUSPECTS.items():
        if own := [each for each in conflicts if _accused(each) & culprit]:
            finding = _finding(model, settings, own[0], culprit, suspect)
            findings.setdefault(finding.code, finding)
    if lost := [each for each in conflicts if each.comparison.account.blamed == inputs.NORTH]:
        message = f"{_evidence(model.integrity, lost[0])}, so north was given up and sought again."
        findings["north_lost"] = Finding("north_lost", "info", message, active=False)
    if count := model.tilt_monitor.sticks:
        message = _STUCK_GYRO.format(count=count)
        findings["gyro_stuck"] = Finding(
            "gyro_stuck", "warning", message, bool(model.tilt_monitor.gyro_stuck)
        )
    return list(findings.values())


def _conflicts(integrity: Integrity) -> Iterator[_Conflict]:
    pairs, felt = integrity.pairs, "the acceleration that the IMU feels"
    yield _Conflict(pairs.velocity_with_fixes, "the GNSS velocity", "that between the fixes")
    for receiver, name in ((pairs.velocity, "the GNSS velocity"), (pairs.fixes, "the GNSS track")):
        course, north = f"the course by {name}", f"what {name} and the IMU's acceleration show"
        yield _Conflict(receiver.with_wheels, "the wheel speed", f"the speed by {name}")
        yield _Conflict(receiver.course_with_heading, "the outside heading", course)
        yield _Conflict(receiver.course_with_imu, "north by the vehicle's forward axis", north)
        yield _Conflict(receiver.heading_with_imu, "the outside heading", north)
        yield _Conflict(receiver.estimate_with_imu, "the estimated north", north)
        yield _Conflict(receiver.course.with_gyro, f"the turn of {course}", "the gyro's")
        yield _Conflict(receiver.with_imu, f"the acceleration by {name}", felt)
    yield _Conflict(pairs.wheels_with_imu, "the acceleration by the wheels", felt)
    yield _Conflict(pairs.heading.with_gyro, "the turn of the outside heading", "the gyro's")
    yield _Conflict(pairs.field.with_gyro, "the turn of the magnetic field", "the gyro's")
    yield _Conflict(pairs.field_with_north, "magnetic north", "true north")
    yield _Conflict(pairs.climb_with_imu, "the vertical acceleration by the GNSS velocity", felt)
    yield _Conflict(pairs.parameters, "", "")
    yield _Conflict(pairs.frozen, "", "")


def _accused(conflict: _Conflict) -> int:
    """A magnet is far likelier than a fault of the gyro, unless the field turns the other way."""
    account = conflict.comparison.account
    is_magnet = account.blamed == inputs.GYRO | inputs.FIELD and account.pattern != fit.REVERSED
    return inputs.FIELD if is_magnet else account.blamed


def _telling(conflict: _Conflict) -> tuple[bool, ...]:
    account = conflict.comparison.account
    is_sign = kinds.is_backwards(account.pattern, account.had_agreed)
    return account.active, account.stuck != 0, is_sign, account.pattern != fit.ERRATIC


def _finding(
    model: ImuModel, settings: Settings, conflict: _Conflict, culprit: int, suspect: _Suspect
) -> Finding:
    each, account = conflict.comparison, conflict.comparison.account
    fault, advice = "disagrees", f"Likely causes: {suspect.causes}."
    is_offset = each.kind == kinds.DIRECTION.kind and account.pattern in (fit.TURNED, fit.REVERSED)
    if culprit == inputs.MOUNTING:
        fault, advice = "wrong", f"{advice} {cures.mounting(each, settings)}".strip()
    elif account.stuck & culprit:
        fault, advice = "stuck", f"It is stuck at one reading. {advice}"
    elif culprit == inputs.HEADING and is_offset:
        fault, advice = "offset", f"{advice} {cures.heading_offset(each, settings)}"
    elif kinds.is_backwards(account.pattern, account.had_agreed) and suspect.sense:
        fault, advice = "wrong_sign", f"Check its sign: it must be {suspect.sense}."
        if account.blamed == inputs.GYRO:
            advice += f" {cures.gyro_sign(model, settings)}"
        elif account.blamed & inputs.FIELD and not model.integrity.pairs.iron_is_false:
            advice = f"{_MAY_BE_IRON} {advice}"
    elif account.pattern == fit.SCALED and not account.had_agreed and suspect.unit:
        fault, advice = "wrong_unit", f"Check its scale and unit: it must be in {suspect.unit}."
        if culprit == inputs.WHEELS:
            advice += f" {cures.wheel_scale(each, settings)}"
    consequence = _consequence(account.blamed, culprit)
    if culprit == inputs.FIELD and not model.integrity.backwards & culprit:
        consequence = "Unless the gyro or north is wrong, the field gives no trustworthy heading."
    message = f"{_evidence(model.integrity, conflict)}. {consequence} {advice}"
    return Finding(f"{suspect.code}_{fault}", "warning", message, bool(account.active))


def _evidence(integrity: Integrity, conflict: _Conflict) -> str:
    each, account = conflict.comparison, conflict.comparison.account
    if each.kind == kinds.REPETITION:
        return "A reading that was noisy now repeats exactly"
    if each.kind == kinds.PARAMETER:
        name = [part.name for part in state.PARAMETERS for _ in range(part.size)][integrity.implausible]
        return f"To fit the inputs, {name} had to reach an implausible {integrity.implausible_value:.2f}"
    if each.kind == kinds.TURN.kind:
        amount = f"{math.degrees(account.residual):.0f}°"
    elif each.kind == kinds.DIRECTION.kind:  # the residual is a chord
        amount = f"{math.degrees(2 * math.asin(min(account.residual / 2, 1))):.0f}°"
    else:
        amount = f"{account.residual:.2g} {_UNITS.get(each.kind, 'm/s²')}"
    is_scaled = account.pattern == fit.SCALED and not (each.kind == kinds.TURN.kind and account.had_agreed)
    relation = {
        fit.REVERSED: "is the opposite of {}",
        fit.MIRRORED: f"is the mirror image of {{}}, and {amount} from it",
        fit.TURNED: f"is turned by {math.degrees(cmath.phase(account.gain)):+.0f}° from {{}}",
        fit.DRIFTING: f"has drifted by {amount} from {{}}",
    }.get(
        account.pattern,
        f"is {abs(account.gain):.3g} times {{}}" if is_scaled else f"differs by {amount} from {{}}",
    )
    return _capitalised(f"{conflict.subject} {relation.format(conflict.reference)}")


def _consequence(blamed: int, culprit: int) -> str:
    name = _SUSPECTS[culprit].name
    if others := [each.name for bit, each in _SUSPECTS.items() if blamed & bit and bit != culprit]:
        return f"The data cannot say whether the fault lies with {name}, or with {' or '.join(others)}."
    if culprit == inputs.GYRO:
        return "So the gyro is trusted less until it agrees again."
    if culprit == inputs.MOUNTING:
        return (
            "So the mounting seems wrong, and the wheels, the platform and any outside heading are left out."
        )
    return f"So {name} is left out until it agrees again."


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]

"""The estimator's own findings on a recording, and the tests that need the whole of it."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import shlex
from collections.abc import Collection, Iterator

import numpy as np

from fpf_attitude.diagnosis.causes import SYMPTOMS
from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.estimator import Estimator
from fpf_attitude.inspection.axes import check_axes, check_gyro_axes, check_signs
from fpf_attitude.inspection.blockwise import results_in_blocks
from fpf_attitude.inspection.calibration.iron import best_iron, check_iron
from fpf_attitude.inspection.confirming import fits_better, usual_rate
from fpf_attitude.inspection.drive.mounting import check_mounting
from fpf_attitude.inspection.readings import usable_readings
from fpf_attitude.inspection.scales import (
    apparent_gravity,
    check_accel_range,
    check_gravity,
    check_gyro_scale,
    check_sampling,
    counts_per_degree,
)
from fpf_attitude.recordings.units import COUNT_EXAMPLES, SENSOR_UNITS
from fpf_attitude.settings.estimator import STANDARD_GRAVITY, Settings
from fpf_attitude.stream.samples import Samples, Status

_WITH_REMEDY = (
    "stamps_rounded",
    "stamps_in_bursts",
    "accel_in_g",
    "accel_scale",
    "gyro_in_degrees",
    "gyro_bias",
)
_OF_GRAVITY = ("no_gravity", "accel_in_g", "accel_scale")
_SPOIL_EVERY_TEST = ("stamp_unit", "sensors_swapped", "readings_frozen", "gyro_dead")
_SYMPTOMS = {event.name.lower() for event in SYMPTOMS}
_OF_WRONG_RATES = {"gyro_in_degrees", "gyro_bias", "clipped", *_SYMPTOMS}
_BRIEF_DISTURBANCE = 0.1  # of the recording
_NO_BETTER = "The setting that would seem to mend it, {names}, was tried, and the data fit no better."
_UNIT_UNCONFIRMED = (
    "The node would question the gyro's unit here, but this motion does not confirm another. To settle it, "
    "record the sensor being tipped slowly by hand."
)
_BIAS_OR_TURN = (
    "A large bias and a steady turn fit that alike. To tell, record it lying still: if it reads the same, "
    "run `fpf-attitude calibrate` on that."
)
_LIKELY_UNITS = {"gyro": ("mrad/s", "mdeg/s"), "accel": ("mg", "ft/s^2")}  # that only the readers convert
_FASTEST_UNCONFIRMED = math.tau  # rad/s: no vehicle turns so fast
_SAME_UNIT = 0.15  # share by which a measured size may miss a unit's


class _Run:
    """The readings, and what the estimator finds in them, with some settings."""

    def __init__(self, samples: Samples, settings: Settings) -> None:
        self.settings, self.readings = settings, usable_readings(samples, settings)
        estimator = Estimator(**dataclasses.asdict(settings))
        statuses = (result.status for result in results_in_blocks(estimator, samples))
        self.disturbed = sum(np.count_nonzero(each & Status.MAG_DISTURBED) for each in statuses) / len(
            samples.t
        )
        self.streamed = {finding.code: finding for finding in estimator.findings()}
        self.rate = estimator.statistics()["imu_rate"]


class _Checkup(_Run):
    """The findings so far, and the run with their remedies applied."""

    def __init__(self, samples: Samples, settings: Settings, converted: Collection[str] = ()) -> None:
        super().__init__(samples, settings)
        self.samples, self.converted = samples, converted
        self.findings: list[Finding] = []

    def add(self, finding: Finding) -> bool:
        """True unless it is an error that no setting mends. A remedy that fits no better is taken out."""
        if finding.remedy:
            cured = dataclasses.replace(self.settings, **finding.remedy)
            if fits_better(self.samples, self.settings, cured):
                self.apply(cured)
            else:
                finding = _without_remedy(finding)
        self.findings.append(finding)
        return not _is_lasting_error(finding)

    def apply(self, settings: Settings) -> None:
        super().__init__(self.samples, settings)

    def has(self, *codes: str) -> bool:
        return any(finding.code in codes for finding in self.findings)


def _is_lasting_error(finding: Finding) -> bool:
    return finding.level == "error" and not finding.remedy


def _without_remedy(finding: Finding) -> Finding:
    if finding.code == "gyro_in_degrees":
        return Finding(finding.code, "info", _UNIT_UNCONFIRMED)
    if finding.code == "gyro_bias":
        return finding.without_remedy(_BIAS_OR_TURN)
    return finding.without_remedy(_NO_BETTER.format(names=" and ".join(finding.remedy)))


def check_recording(
    samples: Samples,
    settings: Settings,
    drive: Samples | None = None,
    by_tf: bool = False,
    converted: Collection[str] = (),
) -> list[Finding]:
    """Each test assumes the remedies before it, and is left out if it rests on a fault that has none.

    The mounting is tested on `drive`, which has the aids that are not in use too. It may be `by_tf`.
    `converted` names the sensors whose readings are not the numbers in the file, as the reader scaled them.
    """
    checkup = _Checkup(samples, settings, converted)
    while new := [f for f in checkup.streamed.values() if f.code in _WITH_REMEDY and not checkup.has(f.code)]:
        _add_in_context(checkup, min(new, key=lambda each: _WITH_REMEDY.index(each.code)))
    is_in_counts = _settle_gyro_unit(checkup)
    is_testable = checkup.readings.t[-1] > 0 and not (
        is_in_counts or checkup.streamed.keys() & _SPOIL_EVERY_TEST
    )
    explains_symptoms = is_testable and not _check_sensors(checkup)
    if drive and drive.aids and is_testable and not any(map(_is_lasting_error, checkup.findings)):
        _check_mounting(checkup, drive, by_tf)
    return [*checkup.findings, *_remaining_findings(checkup, explains_symptoms)]


def _add_in_context(checkup: _Checkup, finding: Finding) -> None:
    """What mends a wrong scale of the accelerometer depends on the settings and the file."""
    if finding.code != "accel_scale":
        checkup.add(finding)
        return
    if checkup.settings.accel_unit == "g":
        checkup.add(finding.offering("Set accel_unit:=m/s^2.", {"accel_unit": "m/s^2"}))
        return
    size = STANDARD_GRAVITY / max(apparent_gravity(checkup.readings), 1e-9)
    checkup.add(finding.offering(_how_to_convert(checkup, "accel", size), {}))
    # No setting takes such a unit, but the later tests need gravity.
    checkup.samples = dataclasses.replace(checkup.samples, accel=checkup.samples.accel * size)
    checkup.apply(checkup.settings)


def _settle_gyro_unit(checkup: _Checkup) -> bool:
    """The estimator takes any rates that are far too large for deg/s. True if they are larger yet."""
    if not checkup.has("gyro_in_degrees"):
        return False
    in_degrees = dataclasses.replace(checkup.settings, gyro_unit="deg/s")
    is_still_too_large = checkup.streamed.pop("gyro_in_degrees", None) is not None
    sensors = ["mag"] if checkup.streamed.keys() & _OF_GRAVITY else ["mag", "accel"]
    readings = usable_readings(checkup.samples, in_degrees)
    counts = counts_per_degree(readings, sensors)
    if counts and counts > 1:
        seen = (
            f"The gyro's rates are far too large: it reads about {float(f'{counts:.2g}'):g} for each deg/s."
        )
    elif not counts and usual_rate(readings, 0.95) > _FASTEST_UNCONFIRMED:
        seen = "The gyro's rates are far too large. Even in deg/s they are a spin that nothing confirms."
    elif is_still_too_large and "gyro_in_degrees" in _Run(checkup.samples, in_degrees).streamed:
        seen = "The gyro's rates are far too large, even for deg/s."
    else:
        return False
    checkup.findings = [each for each in checkup.findings if each.code not in _OF_WRONG_RATES]
    checkup.streamed = {code: each for code, each in checkup.streamed.items() if code not in _OF_WRONG_RATES}
    advice = _how_to_convert(checkup, "gyro", math.radians(1 / counts) if counts else math.nan)
    checkup.add(Finding("gyro_unit", "error", f"{seen} Mend the scale in its driver. {advice}"))
    return True


def _how_to_convert(checkup: _Checkup, sensor: str, size: float) -> str:
    """`size` is what a reading of 1 seems to be in SI. Counts can be of any size, so no unit is certain."""
    flag = f"--{sensor}-unit"
    if sensor in checkup.converted:
        return f"For a log, check the unit that its header or {flag} names."
    counts = f"raw counts, give the size of one, in the form {flag} '{COUNT_EXAMPLES[sensor]}'."
    for unit in _LIKELY_UNITS[sensor]:
        if abs(size / SENSOR_UNITS[sensor][unit] - 1) < _SAME_UNIT:
            option = f"{flag} {shlex.quote(unit)}"
            return f"The readings fit {unit}: for a log in that unit, give {option}. If it holds {counts}"
    return f"If a log holds {counts}"


def _check_mounting(checkup: _Checkup, drive: Samples, by_tf: bool) -> None:
    """The fit to the drive offers a mounting, and the estimator has to accept it with the drive's aids."""
    finding = check_mounting(usable_readings(drive, checkup.settings), checkup.settings, by_tf)
    if finding and finding.remedy:
        cured = dataclasses.replace(checkup.settings, **finding.remedy)
        if "mounting_wrong" in _Run(drive, dataclasses.replace(cured, platform="wheeled")).streamed:
            finding = _without_remedy(finding)
        else:
            checkup.apply(cured)
    if finding and (finding.level != "ok" or "mounting_wrong" not in checkup.streamed):
        checkup.findings.append(finding)


def _with_remedy_tried(finding: Finding, checkup: _Checkup) -> Finding:
    """The remedy for a conflict between inputs stays only if it ends the conflict."""
    if not finding.remedy:
        return finding
    with contextlib.suppress(InputError):
        left = _Run(checkup.samples, dataclasses.replace(checkup.settings, **finding.remedy)).streamed
        faults = {code for code, each in left.items() if each.level != "info"}
        if faults <= checkup.streamed.keys() - {finding.code}:
            return finding
    return _without_remedy(finding)


def _check_sensors(checkup: _Checkup) -> bool:
    """True if, with the remedies, the three sensors agree."""
    if not (checkup.streamed.keys() & _OF_GRAVITY or checkup.has(*_OF_GRAVITY)):
        _add_in_context(checkup, check_gravity(checkup.readings))
    is_weak = any((each.code, each.level) == ("accel_unit", "info") for each in checkup.findings)
    has_gravity = not (checkup.streamed.keys() & _OF_GRAVITY or is_weak)
    has_field = len(checkup.readings.mag) > 0
    sensors = ["accel"] * has_gravity + ["mag"] * has_field
    scale, sampling = (
        check_gyro_scale(checkup.readings, checkup.settings, sensors),
        check_sampling(checkup.readings),
    )
    if sampling and not scale.remedy:  # a unit is wrong by too much for that to be mistaken
        checkup.add(sampling)
        return False
    if (scale.level != "ok" or not checkup.has("gyro_in_degrees")) and not checkup.add(scale):
        return False
    if scale.code == "gyro_in_degrees" and _settle_gyro_unit(checkup):
        return False
    if finding := check_accel_range(checkup.readings):
        checkup.add(finding)
    if finding := check_gyro_axes(checkup.readings, checkup.settings, sensors):
        checkup.add(finding)
    agree = [checkup.add(check_axes(checkup.readings, checkup.settings, sensor)) for sensor in sensors]
    if not (has_gravity and all(agree)):
        return False
    fit = best_iron(checkup.readings, checkup.settings)
    if finding := check_signs(checkup.readings, checkup.settings, fit):
        checkup.add(finding)
    if not has_field:
        return True
    iron = check_iron(fit, checkup.settings)
    is_being_learnt = (iron.code, iron.level) == ("mag_calibration", "info")
    if (finding := checkup.streamed.get("mag_uncalibrated")) and not is_being_learnt:
        iron = finding
    checkup.add(iron)
    return iron.level != "warning"


def _remaining_findings(checkup: _Checkup, without_symptoms: bool) -> Iterator[Finding]:
    """What the node would say of the same messages, once it had the remedies."""
    codes = [*checkup.streamed, *(finding.code for finding in checkup.findings)]
    if not any(code.startswith("stamp") or code in ("gap", "restart") for code in codes):
        yield Finding("stamps", "ok", f"The stamps advance with no gap, at about {checkup.rate:.3g} Hz.")
    for code, finding in checkup.streamed.items():
        if checkup.has(code) or (without_symptoms and code in _SYMPTOMS):
            continue
        if code == "mag_uncalibrated" and checkup.has("mag_calibration"):
            continue  # it is being learnt
        level, message = finding.level, _with_remedy_tried(finding, checkup).message
        if code == "mag_missing" and not len(checkup.samples.mag):
            level = "info"
        if code == "mag_disturbed":
            level = "info" if checkup.disturbed < _BRIEF_DISTURBANCE else level
            message = f"For {max(checkup.disturbed, 0.001):.1%} of the time: {message}"
        yield Finding(code, level, message)

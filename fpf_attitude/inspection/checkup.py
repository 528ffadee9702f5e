"""The estimator's own findings on a recording, and the tests that need the whole of it."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import yaml

from fpf_attitude.diagnosis.causes import SYMPTOMS
from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.estimator import Estimator
from fpf_attitude.inspection.axes import check_axes, check_gyro_axes, check_signs
from fpf_attitude.inspection.calibration.iron import best_iron, check_iron
from fpf_attitude.inspection.drive.mounting import check_mounting
from fpf_attitude.inspection.readings import usable_readings
from fpf_attitude.inspection.scales import check_clipping, check_gravity, check_gyro_scale
from fpf_attitude.inspection.verdict import Verdict, has_lasting_error
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.samples import Samples, Status

_WITH_REMEDY = ("stamps_in_bursts", "accel_in_g", "accel_scale", "gyro_in_degrees", "gyro_bias")
_OF_GRAVITY = ("no_gravity", "accel_in_g", "accel_scale")
_SPOIL_EVERY_TEST = ("stamp_unit", "sensors_swapped", "readings_frozen", "gyro_dead", "gyro_in_degrees")
_SYMPTOMS = {event.name.lower() for event in SYMPTOMS}
_BRIEF_DISTURBANCE = 0.1  # of the recording


class _Checkup:
    """The verdicts so far, and the readings and the estimator's findings with their remedies applied."""

    def __init__(self, samples: Samples, settings: Settings) -> None:
        self.samples = samples
        self.verdicts: list[Verdict] = []
        self._run(settings)

    def add(self, verdict: Verdict) -> bool:
        """True unless it is an error that no setting mends."""
        self.verdicts.append(verdict)
        if verdict.remedy:
            self._run(dataclasses.replace(self.settings, **verdict.remedy))
        return not has_lasting_error([verdict])

    def has(self, *codes: str) -> bool:
        return any(verdict.code in codes for verdict in self.verdicts)

    def _run(self, settings: Settings) -> None:
        self.settings, self.readings = settings, usable_readings(self.samples, settings)
        estimator = Estimator(**dataclasses.asdict(settings))
        self.disturbed = np.mean(estimator.process(self.samples).status & Status.MAG_DISTURBED > 0)
        self.findings = {finding.code: finding for finding in estimator.findings()}
        self.rate = estimator.statistics()["imu_rate"]


def check_recording(
    samples: Samples, settings: Settings, drive: Samples | None = None, by_tf: bool = False
) -> list[Verdict]:
    """Each test assumes the remedies before it, and is left out if it rests on a fault that has none.

    The mounting is tested on `drive`, which has the aids that are not in use too. It may be `by_tf`.
    """
    checkup = _Checkup(samples, settings)
    while new := [f for f in checkup.findings.values() if f.code in _WITH_REMEDY and not checkup.has(f.code)]:
        for finding in new:
            checkup.add(Verdict(finding.code, finding.level, finding.message, _remedy(finding, settings)))
    is_testable = checkup.readings.t[-1] > 0 and not checkup.findings.keys() & _SPOIL_EVERY_TEST
    if "gyro_in_degrees" in checkup.findings:
        checkup.verdicts = [each for each in checkup.verdicts if each.code != "gyro_in_degrees"]
        message = (
            "The gyro's rates are far too large, even for deg/s, so they seem to be raw counts. "
            "Mend the scale in its driver."
        )
        checkup.add(Verdict("gyro_unit", "error", message))
        del checkup.findings["gyro_in_degrees"]
    explains_symptoms = is_testable and not _check_sensors(checkup)
    if drive and drive.aids and is_testable and not has_lasting_error(checkup.verdicts):
        mounting = check_mounting(usable_readings(drive, checkup.settings), checkup.settings, by_tf)
        if mounting and (mounting.remedy or "mounting_wrong" not in checkup.findings):
            checkup.add(mounting)
    return [*checkup.verdicts, *_remaining_findings(checkup, explains_symptoms)]


def _remedy(finding: Finding, settings: Settings) -> dict[str, Any]:
    """The setting that its message names."""
    if finding.code == "accel_scale":
        return {"accel_unit": "m/s^2"} if settings.accel_unit == "g" else {}
    name, value = re.findall(r"(\w+):=(\S+)\.$", finding.message)[0]
    return {name: float(value) if name == "constant_dt" else yaml.safe_load(value)}


def _check_sensors(checkup: _Checkup) -> bool:
    """True if, with the remedies, the three sensors agree."""
    has_gravity = not checkup.findings.keys() & _OF_GRAVITY
    if has_gravity and not checkup.has(*_OF_GRAVITY):
        has_gravity = checkup.add(check_gravity(checkup.readings))
    has_field = len(checkup.readings.mag) > 0
    witnesses = ["accel"] * has_gravity + ["mag"] * has_field
    scale = check_gyro_scale(checkup.readings, checkup.settings, witnesses)
    if (scale.level == "error" or not checkup.has("gyro_in_degrees")) and not checkup.add(scale):
        return False
    checkup.verdicts += [
        each for each in check_clipping(checkup.readings) if each.code not in checkup.findings
    ]
    if verdict := check_gyro_axes(checkup.readings, checkup.settings, witnesses):
        checkup.add(verdict)
    agree = [checkup.add(check_axes(checkup.readings, checkup.settings, sensor)) for sensor in witnesses]
    if not (has_gravity and all(agree)):
        return False
    fit = best_iron(checkup.readings, checkup.settings)
    if verdict := check_signs(checkup.readings, checkup.settings, fit):
        checkup.add(verdict)
    if not has_field:
        return True
    iron = check_iron(fit, checkup.settings)
    is_being_learnt = (iron.code, iron.level) == ("mag_calibration", "info")
    if (finding := checkup.findings.get("mag_uncalibrated")) and not is_being_learnt:
        iron = Verdict(finding.code, finding.level, finding.message)
    checkup.add(iron)
    return iron.level != "warning"


def _remaining_findings(checkup: _Checkup, without_symptoms: bool) -> Iterator[Verdict]:
    """What the node would say of the same messages, once it had the remedies."""
    codes = [*checkup.findings, *(verdict.code for verdict in checkup.verdicts)]
    if not any(code.startswith("stamp") or code in ("gap", "restart") for code in codes):
        yield Verdict("stamps", "ok", f"The stamps advance with no gap, at about {checkup.rate:.3g} Hz.")
    for code, finding in checkup.findings.items():
        if checkup.has(code) or (without_symptoms and code in _SYMPTOMS):
            continue
        if code == "mag_uncalibrated" and checkup.has("mag_calibration"):
            continue  # it is being learnt
        level, message = finding.level, finding.message
        if code == "mag_missing" and not len(checkup.samples.mag):
            level = "info"
        if code == "mag_disturbed":
            level = "info" if checkup.disturbed < _BRIEF_DISTURBANCE else level
            message = f"For {max(checkup.disturbed, 0.001):.1%} of the time: {message}"
        yield Verdict(code, level, message)

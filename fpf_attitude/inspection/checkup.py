"""Every test of a recording, in an order in which one fault does not pass for another."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from fpf_attitude.estimator import Estimator
from fpf_attitude.inspection.axes import check_axes, check_gyro_axes, check_signs
from fpf_attitude.inspection.calibration.iron import check_iron
from fpf_attitude.inspection.readings import usable_readings
from fpf_attitude.inspection.scales import check_clipping, check_gravity, check_gyro_scale
from fpf_attitude.inspection.verdict import Verdict
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.samples import Samples, Status

# The estimator guesses these from the last few seconds. A test of the whole recording knows better.
_SETTLED_BY = {
    "accel_in_g": "accel_unit",
    "no_gravity": "accel_unit",
    "gyro_in_degrees": "gyro_unit",
    "clipped": "gyro_clipping",
    "mag_uncalibrated": "mag_calibration",
}
# What any fault of scale, axes or calibration brings with it.
_SYMPTOMS = ("mag_disturbed", "mag_vertical", "field_adopted", "recovery")
_BRIEF_DISTURBANCE = 0.1  # of the recording


class _Checkup:
    """The verdicts so far, and the settings and readings with their cures applied."""

    def __init__(self, samples: Samples, settings: Settings) -> None:
        self.samples, self.settings = samples, settings
        self.readings = usable_readings(samples, settings)
        self.verdicts: list[Verdict] = []

    def add(self, verdict: Verdict) -> bool:
        """True unless it is an error that no setting mends."""
        self.verdicts.append(verdict)
        if verdict.cure:
            self.settings = dataclasses.replace(self.settings, **verdict.cure)
            self.readings = usable_readings(self.samples, self.settings)
        return verdict.level != "error" or bool(verdict.cure)


def check_recording(samples: Samples, settings: Settings) -> list[Verdict]:
    """Each test assumes the cures before it, and is left out if it rests on a fault that has none."""
    checkup = _Checkup(samples, settings)
    is_sound = checkup.readings.t[-1] > 0 and _check_sensors(checkup)
    return [*checkup.verdicts, *_run_estimator(checkup, is_sound)]


def _check_sensors(checkup: _Checkup) -> bool:
    """True if, with the cures, the three sensors agree."""
    has_gravity = checkup.add(check_gravity(checkup.readings, checkup.settings))
    has_field = len(checkup.readings.mag) > 0
    witnesses = ["accel"] * has_gravity + ["mag"] * has_field
    if not checkup.add(check_gyro_scale(checkup.readings, checkup.settings, witnesses)):
        return False
    checkup.verdicts += check_clipping(checkup.readings)
    if verdict := check_gyro_axes(checkup.readings, checkup.settings, witnesses):
        checkup.add(verdict)
    agree = [checkup.add(check_axes(checkup.readings, checkup.settings, sensor)) for sensor in witnesses]
    if not (has_gravity and all(agree)):
        return False
    if verdict := check_signs(checkup.readings, checkup.settings):
        checkup.add(verdict)
    if has_field:
        checkup.add(check_iron(checkup.readings, checkup.settings))
    return not has_field or checkup.verdicts[-1].level != "warning"


def _run_estimator(checkup: _Checkup, is_sound: bool) -> Iterator[Verdict]:
    """What the node would say of the same messages, once it had the cures."""
    settings = dataclasses.asdict(checkup.settings)
    if settings["use_mag"] and not len(checkup.samples.mag):
        settings["use_mag"] = False
        yield Verdict("mag_missing", "info", "There is no magnetometer, so yaw starts at 0 and drifts.")
    estimator = Estimator(**settings)
    status = estimator.process(checkup.samples).status
    findings = {finding.code: finding for finding in estimator.findings()}
    if not findings.keys() & {"stamps_frozen", "stamp_refused", "gap", "restart"}:
        yield _describe_stamps(estimator.statistics())

    if findings.keys() & {"gap", "clipped"}:  # which explain it
        findings.pop("recovery", None)
    settled = {verdict.code for verdict in checkup.verdicts if verdict.level != "info"}
    for code, finding in findings.items():
        if _SETTLED_BY.get(code) in settled or (code in _SYMPTOMS and not is_sound):
            continue
        level, message = finding.level, finding.message
        if code == "mag_disturbed":
            share = np.mean(status & Status.MAG_DISTURBED > 0)
            level = "info" if share < _BRIEF_DISTURBANCE else level
            message = f"For {max(share, 0.001):.1%} of the time: {message}"
        yield Verdict(code, level, message)


def _describe_stamps(counts: dict[str, float]) -> Verdict:
    lost, total = counts["lost_samples"], counts["imu_samples"]
    if lost > 0.01 * total:
        message = (
            f"The stamps are uneven: about {lost} samples seem lost, beside {total} that came. Check the "
            "link to the sensor; if its driver stamps them on arrival, in bursts, set constant_dt."
        )
        return Verdict("stamps", "warning", message)
    return Verdict("stamps", "ok", f"The stamps advance with no gap, at about {counts['imu_rate']:.3g} Hz.")

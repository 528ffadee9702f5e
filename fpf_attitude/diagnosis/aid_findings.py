"""What is wrong with the aids or with a given calibration, in words, each with its remedy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from fpf_attitude.diagnosis import conflicts
from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.filters.belief import Belief
from fpf_attitude.maths import earth, vec3
from fpf_attitude.models.imu import vehicle
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.calibration.settings import refuted
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.options import degrees_hint
from fpf_attitude.settings.plausibility import is_remounted

PATIENCE = 2.0 * SILENCE
LARGEST_USUAL_DECLINATION = 0.55  # rad
FAR_FROM_DATUM = 200e3  # m
OTHER_DECLINATION = math.radians(3.0)

TEXTS = {
    "silent": "No {aid} has come for {figure:.0f} s, so it is left out. Check its topic, "
    "or set {setting}:=false.",
    "no_fix": "The GNSS receiver has had no fix for {figure:.0f} s, so it is left out. Check its antenna, "
    "and its view of the sky.",
    "late": "The stamps of the {aid} are {figure:+.1f} s off the IMU's, too late or early, so it is "
    "left out. Stamp both from one clock.",
    "refused": "Skipped {figure:.0f} reading(s) of the {aid} that were not finite or beyond any such sensor. "
    "Check the driver, and that its unit is {unit}.",
    "noisy": "The {aid} is too noisy for so low a speed, so it is left out and gives no heading. Use the "
    "receiver's velocity or RTK.",
}
AIDS = {
    "wheel": ("wheel speed", "use_wheel_speed", "m/s"),
    "gnss": ("GNSS reading", "use_gnss", "m/s, or degrees for a fix"),
    "heading": ("outside heading", "use_heading", "rad"),
}
_REMOUNTED = (
    "The vehicle's calibration was learnt with another mounting of the IMU, so it is being learnt anew."
)
_TOPPLED = (
    "By its mounting the vehicle lies on its side, so the wheels and the platform are left out. Unless it "
    "has fallen over, publish the IMU's frame on /tf_static, or set mounting_wxyz."
)
_UPSIDE_DOWN = (
    "By its mounting the vehicle is upside down, so the wheels and the platform are left out. If the IMU is "
    "mounted that way, publish its frame on /tf_static, or have `fpf-attitude calibrate` find mounting_wxyz. "
    "If it is not, its driver reverses the acceleration, which `fpf-attitude check` helps to tell."
)
_REFUTED = (
    "The given calibration of the {sensor} no longer fits, so it is being learnt anew. "
    "That is right if the sensor or the iron near it has been moved."
)


def describe(model: ImuModel, belief: Belief, settings: Settings) -> list[Finding]:
    findings = []
    for aid, fault, figure, active in _faults(model, settings):
        name, setting, unit = AIDS[aid]
        message = TEXTS[fault].format(aid=name, setting=setting, unit=unit, figure=figure)
        findings.append(Finding(f"{aid}_{fault}", "info" if fault == "noisy" else "warning", message, active))
    if model.vehicle.toppled_for > SILENCE and (settings.platform != "any" or model.wheels.inbox.taken):
        is_inverted = model.vehicle.axes[vehicle.UP, 2] < -vehicle.STEEPEST
        findings.append(Finding("mounting_wrong", "warning", _UPSIDE_DOWN if is_inverted else _TOPPLED))
    sensors = refuted(model, belief, settings)
    if sensors:
        findings.append(
            Finding("calibration_misfit", "warning", _REFUTED.format(sensor=" and ".join(sensors)))
        )
    if is_remounted(settings):
        findings.append(Finding("calibration_remounted", "info", _REMOUNTED))
    said = {finding.code for finding in findings}
    return [each for each in conflicts.describe(model, belief, settings) if each.code not in said] + findings


def of_declination(given: float | None, local: float) -> Iterator[Finding]:
    """`local` is the World Magnetic Model's, or NaN."""
    if given is None or abs(given - local) < OTHER_DECLINATION:
        return
    turns = f"declination {given:g} turns the heading by {math.degrees(given):.0f}°"
    if abs(given) > LARGEST_USUAL_DECLINATION:
        message = f"{turns}, which is rare outside the polar regions; {degrees_hint(given)}"
        yield Finding("declination", "warning", message)
    elif not math.isnan(local):
        message = f"{turns}, but the World Magnetic Model has {math.degrees(local):.0f}° here. "
        message += "To use the model's value, leave declination out."
        yield Finding("declination", "info", message)


def of_datum(datum: Sequence[float], model: ImuModel) -> Iterator[Finding]:
    latitude, longitude, _ = model.gnss.fixes.latest
    distance = vec3.norm(earth.offset((datum[0], datum[1], 0.0), (latitude, longitude, 0.0)))
    if any(datum) and distance > FAR_FROM_DATUM:
        message = (
            f"The fixes are {distance / 1000:.0f} km from the datum, so the map is not level here. "
            "Give its latitude first, and then its longitude, in degrees."
        )
        yield Finding("datum", "warning", message)


def _faults(model: ImuModel, settings: Settings) -> Iterator[tuple[str, str, float | str, bool]]:
    now, wheels, gnss = model.strapdown.time, model.wheels, model.gnss
    inboxes: dict[str, list[Inbox]] = {
        "wheel": [wheels.inbox, model.yaw_rate.inbox],
        "gnss": [gnss.velocities, gnss.fixes.inbox],
        "heading": [model.heading.inbox],
    }
    for aid, boxes in inboxes.items():
        heard_at, refused = max(box.heard_at for box in boxes), sum(box.refused for box in boxes)
        silence = now - max(heard_at, 0.0)
        # AMCL sends nothing while the robot stands.
        waits = aid == "heading" and model.heading.latch.overdue < PATIENCE
        if aid == "gnss" and now - gnss.fixes.without_fix_at < PATIENCE:
            if silence > SILENCE:
                yield aid, "no_fix", silence, True
        elif (
            silence > PATIENCE
            and not waits
            and (heard_at >= 0.0 or (getattr(settings, AIDS[aid][1]) and not refused))
        ):
            yield aid, "silent", silence, True
        latest = max(boxes, key=lambda box: box.skewed_at)
        if latest.skewed_at >= 0.0:
            yield aid, "late", -latest.skew, bool(now - latest.skewed_at < SILENCE)
        if refused:
            yield aid, "refused", refused, bool(silence > SILENCE)
    if gnss.too_noisy:
        yield "gnss", "noisy", "", True

"""What is wrong with the data, in words, each with its remedy."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

from fpf_attitude.diagnosis import liveness
from fpf_attitude.diagnosis.causes import unexplained
from fpf_attitude.diagnosis.health import Event, Health
from fpf_attitude.diagnosis.sizes import Swap

ACTIVE_FOR = 2.0  # s after the latest occurrence
VERDICTS = ("failed", "error", "warning", "ok")  # on a whole recording, the worst first


@dataclasses.dataclass(frozen=True)
class Finding:
    code: str
    level: str  # "info", "warning" or "error"; or "ok", for a test that `check` has passed
    message: str
    active: bool = True  # it holds now, rather than earlier in the run
    remedy: dict[str, Any] = dataclasses.field(default_factory=dict, hash=False)  # settings that mend it
    offer: str = dataclasses.field(default="", repr=False)  # the end of the message, which names them

    def offering(self, offer: str, remedy: dict[str, Any]) -> Finding:
        return dataclasses.replace(
            self, message=f"{self.message} {offer}".strip(), remedy=remedy, offer=offer
        )

    def without_remedy(self, why: str) -> Finding:
        return Finding(self.code, self.level, self.message.removesuffix(self.offer) + why, self.active)


def remedies_of(findings: Iterable[Finding]) -> dict[str, Any]:
    return {name: value for finding in findings for name, value in finding.remedy.items()}


# In a message, {count} is how often it happened and {detail} the figure noted with it.
_TEXTS: dict[Event, tuple[str, str]] = {
    Event.STAMP_UNIT: (
        "error",
        "The IMU's stamps advance by {detail}. Convert them to seconds or name their unit in the table, "
        "or set constant_dt.",
    ),
    Event.SENSORS_SWAPPED: (
        "error",
        "{detail}, so the sensors seem to be swapped. Give them in the order gyro, accel, mag, or check "
        "which columns and topics are read.",
    ),
    Event.READINGS_FROZEN: (
        "error",
        "The {detail} frozen: the same reading repeats exactly, so the attitude is wrong meanwhile. "
        "Check the driver and its link to the sensor.",
    ),
    Event.GYRO_DEAD: (
        "error",
        "The gyro{detail} dead: stuck at one reading, such as zero, while the sensor moves. "
        "Check the sensor, and that the driver fills in all three rates.",
    ),
    Event.NO_GRAVITY: (
        "error",
        "The acceleration averages only {detail:.2g} m/s², where gravity alone gives 9.8: the driver "
        "seems to remove gravity, or the sensor is dead. Use the raw acceleration, with gravity left in.",
    ),
    Event.ACCEL_IN_G: (
        "error",
        "The acceleration is about {detail:.2g}, so it seems to be in g rather than m/s².",
    ),
    Event.ACCEL_SCALE: (
        "error",
        "The acceleration is about {detail:.4g} m/s², where gravity gives 9.8. Mend the range or the unit "
        "in the driver, and check accel_unit.",
    ),
    Event.GYRO_IN_DEGREES: (
        "error",
        "The gyro reports far more turning than the sensor does, so it seems to be in deg/s and not rad/s.",
    ),
    Event.GYRO_BIAS: (
        "warning",
        "The gyro reads a steady {detail:.0f} deg/s while nothing else shows any motion.",
    ),
    Event.GYRO_SPIKE: (
        "warning",
        "Skipped {count} spike(s) in the gyro's readings, the latest of {detail:.0f} deg/s. Check the "
        "wiring and the driver.",
    ),
    Event.STAMPS_SLOW: (
        "warning",
        "The IMU's stamps advance by {detail:.3g} s a sample, too slowly to follow much motion. If they "
        "are in ms or count the samples, convert them to seconds, or set constant_dt.",
    ),
    Event.STAMPS_IN_BURSTS: (
        "warning",
        "The IMU's stamps come in bursts, as when a driver stamps samples on arrival, so each turn is given "
        "the wrong duration.",
    ),
    Event.STAMPS_ROUNDED: (
        "warning",
        "The IMU's stamps were rounded, so that several samples share one, and the time between them is "
        "lost.",
    ),
    Event.STAMPS_UNEVEN: (
        "warning",
        "The IMU's stamps are uneven: about {detail:.0%} of the samples seem lost. Check the link to the "
        "sensor and the CPU load.",
    ),
    Event.STAMPS_FROZEN: (
        "warning",
        "The IMU's stamps do not advance, so {detail}. Have the driver stamp its messages, "
        "or set constant_dt.",
    ),
    Event.STAMP_REFUSED: (
        "warning",
        "Skipped {count} IMU sample(s) whose stamp was repeated, late or out of line. Check the driver's "
        "clock, or set constant_dt.",
    ),
    Event.GAP: (
        "warning",
        "{count} gap(s) in the IMU's stream, the latest of {detail:.3g} s, were not integrated. Check the "
        "link to the sensor, the CPU load and the clock.",
    ),
    Event.RESTART: (
        "warning",
        "Time jumped back by {detail:.3g} s, so the estimate started again. That is right for a looping bag; "
        "otherwise check the clock.",
    ),
    Event.GYRO_REFUSED: (
        "warning",
        "Skipped {count} gyro reading(s) that were marked absent, not finite or beyond any gyro's range. "
        "Check the driver, and gyro_unit if it reports deg/s.",
    ),
    Event.ACCEL_REFUSED: (
        "warning",
        "Skipped {count} acceleration(s) that were marked absent, zero, not finite or beyond 32 g. Check "
        "the driver, and that it reports m/s².",
    ),
    Event.MAG_REFUSED: (
        "warning",
        "Skipped {count} magnetometer reading(s) that were zero, not finite or absurdly large. "
        "Check the driver.",
    ),
    Event.CLIPPED: (
        "warning",
        "The gyro clipped at {detail:.0f} deg/s in {count} sample(s). Choose a wider range in the driver; "
        "if this is not its range, set gyro_range.",
    ),
    Event.MAG_MISSING: (
        "warning",
        "No new magnetometer sample for {detail:.0f} s, so yaw drifts and its variance grows. Check the "
        "magnetometer and its topic, or set use_mag:=false.",
    ),
    Event.MAG_STAMP_OFFSET: (
        "warning",
        "The magnetometer's stamps are {detail:+.1f} s off the IMU's, so its samples are used as they "
        "arrive. Stamp both from one clock.",
    ),
    Event.MAG_UNCALIBRATED: (
        "warning",
        "Part of the field turns with the sensor: the magnetometer needs calibrating. Record it turning, in "
        "full circles or in all directions, and run `fpf-attitude calibrate`.",
    ),
    Event.MAG_DISTURBED: (
        "warning",
        "The magnetic field was disturbed, so the gyro alone carried the heading. If that lasts, move the "
        "sensor away from iron and motors, or run `fpf-attitude calibrate`.",
    ),
    Event.MAG_VERTICAL: (
        "warning",
        "The magnetic field is parallel to gravity, so it gives no heading. "
        "Check mag_axes and the calibration.",
    ),
    Event.FIELD_ADOPTED: (
        "info",
        "A new magnetic field proved steady, and the heading now follows it. If yaw must not jump, "
        "set use_mag:=false.",
    ),
    Event.RECOVERY: (
        "warning",
        "The attitude was lost and found again {count} time(s). Run "
        "`fpf-attitude check` on a recording to test the units and axes.",
    ),
    Event.GYRO_UNRELIABLE: (
        "info",
        "Gravity contradicted the gyro by {detail:.0f} deg or more, so the gyro is trusted less for a while. "
        "If that recurs, check its scale, and whether the driver or the logger fills in lost samples.",
    ),
    Event.REFERENCE_MISFIT: (
        "warning",
        "The readings stay far from what the `ideal` model expects, so its attitude is wrong by more than "
        "its covariance says. Check any gravity_reference and magnetic_reference. The model learns no "
        "calibration, so give one, or set model:=imu.",
    ),
    Event.DIVERGED: (
        "error",
        "The filter overflowed and started again {count} time(s). "
        "Check the noise settings and fixed_substeps.",
    ),
}


# The setting that mends an event, and the sentence that offers its value.
_OFFERS = {
    Event.ACCEL_IN_G: ("accel_unit", "Set {}."),
    Event.GYRO_IN_DEGREES: ("gyro_unit", "Set {}."),
    Event.GYRO_BIAS: (
        "initial_gyro_bias",
        "If the sensor is at rest, that is a large bias: run `fpf-attitude calibrate`, or set {}.",
    ),
    Event.STAMPS_IN_BURSTS: ("constant_dt", "Stamp them when they are measured, or set {}."),
    Event.STAMPS_ROUNDED: ("constant_dt", "Keep more digits, or set {}."),
}
_LEVELS = ("error", "warning", "info")
_ORDER = {event: place for place, event in enumerate(_TEXTS)}
_CODES = {event.name.lower() for event in Event}
_REFUSALS = (Event.STAMP_REFUSED, Event.GYRO_REFUSED, Event.ACCEL_REFUSED)
_IN_DEGREES = (Event.GYRO_BIAS, Event.GYRO_SPIKE, Event.CLIPPED, Event.GYRO_UNRELIABLE)
_SWAPS = {
    Swap.GYRO_AND_ACCEL: "The gyro reads what looks like gravity, and the accelerometer does not",
    Swap.ACCEL_AND_MAG: "The magnetometer reads what looks like gravity, and the accelerometer does not",
    Swap.GYRO_AND_MAG: "The gyro reads what looks like a magnetic field, and the magnetometer like a rate",
}


def describe(health: Health) -> list[Finding]:
    """A finding for each kind of event that has happened and that no other explains, the gravest first."""
    findings = []
    for event, (count, latest) in sorted(unexplained(health).items(), key=lambda each: _ORDER[each[0]]):
        finding = finding_of(event, float(health.detail[event]), count, health.resting_rate.tolist())
        level = "error" if _leaves_nothing(event, count, health) else finding.level
        findings.append(
            dataclasses.replace(finding, level=level, active=bool(health.elapsed - latest < ACTIVE_FOR))
        )
    return with_causes_first(findings)


def with_causes_first(findings: Iterable[Finding]) -> list[Finding]:
    """Sorted by level. Findings on aids and calibration rest on the IMU, so its own errors hide them."""
    ranked = sorted(findings, key=lambda finding: _LEVELS.index(finding.level))
    if any(each.level == "error" and each.active and each.code in _CODES for each in ranked):
        return [finding for finding in ranked if finding.code in _CODES]
    return ranked


def finding_of(event: Event, figure: float, count: int = 1, resting_rate: Iterable[float] = ()) -> Finding:
    level, text = _TEXTS[event]
    finding = Finding(event.name.lower(), level, text.format(count=count, detail=_detail(event, figure)))
    if event not in _OFFERS:
        return finding
    name, offer = _OFFERS[event]
    value = {
        "accel_unit": "g",
        "gyro_unit": "deg/s",
        "initial_gyro_bias": [round(rate, 4) for rate in resting_rate],
        "constant_dt": float(f"{figure:.4g}"),
    }[name]
    return finding.offering(offer.format(f"{name}:={value}".replace(" ", "")), {name: value})


def _leaves_nothing(event: Event, count: int, health: Health) -> bool:
    """Whether so much is skipped that there is no estimate to speak of."""
    if event is Event.STAMPS_FROZEN:
        return bool(health.elapsed == 0.0)
    return event in _REFUSALS and count > max(0.9 * health.imu_samples, 10)


def _detail(event: Event, figure: float) -> float | str:
    if event is Event.STAMPS_FROZEN:
        return "arrival time is used instead" if figure else "its samples are skipped"
    if event is Event.STAMP_UNIT:
        units = "a unit longer than", "ms rather than", "µs (us) rather than", "ns rather than"
        unit = units[sum(figure > step for step in (1e-3, 250.0, 250e3))]
        return f"{figure:.3g} a sample, so they seem to be in {unit} seconds"
    if event is Event.SENSORS_SWAPPED:
        return _SWAPS[Swap(int(figure))]
    if event is Event.READINGS_FROZEN:
        return "gyro and the accelerometer are" if figure == liveness.BOTH else "accelerometer is"
    if event is Event.GYRO_DEAD:
        axes = [name for bit, name in enumerate("xyz") if int(figure) >> bit & 1]
        return {1: "'s {} axis seems", 2: "'s {} and {} axes seem", 3: " seems"}[len(axes)].format(*axes)
    return math.degrees(figure) if event in _IN_DEGREES else figure

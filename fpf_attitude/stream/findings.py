"""What is wrong with the data, in words, each with its cure."""

from __future__ import annotations

import dataclasses
import math

from fpf_attitude.stream.health import Event, Health

ACTIVE_FOR = 2.0  # s after the latest occurrence


@dataclasses.dataclass(frozen=True)
class Finding:
    code: str
    level: str  # "info", "warning" or "error"
    message: str
    active: bool = True  # it holds now, rather than earlier in the run


# In a message, {count} is how often it happened and {detail} the figure noted with it.
_TEXTS: dict[Event, tuple[str, str]] = {
    Event.NO_GRAVITY: (
        "error",
        "The acceleration is only {detail:.2g} m/s², where gravity alone gives 9.8: the driver seems to "
        "remove gravity, or the sensor is dead. Use the raw acceleration, with gravity left in.",
    ),
    Event.ACCEL_IN_G: (
        "error",
        "The acceleration is about {detail:.2g}, so it seems to be in g rather than m/s². Set accel_unit:=g.",
    ),
    Event.GYRO_IN_DEGREES: (
        "error",
        "The gyro reads about {detail:.3g}, far more than the sensor turns, so it seems to be in deg/s "
        "rather than rad/s. Set gyro_unit:=deg/s.",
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
        "Skipped {count} gyro reading(s) that were not finite or beyond any gyro's range. Check the driver, "
        "and gyro_unit if it reports deg/s.",
    ),
    Event.ACCEL_REFUSED: (
        "warning",
        "Skipped {count} acceleration(s) that were zero, not finite or beyond 32 g. Check the driver, and "
        "that it reports m/s².",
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
        "Part of the field turns with the sensor: the magnetometer needs calibrating. Record it turning in "
        "all directions and run `fpf-attitude calibrate`.",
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
        "The attitude was lost and found again {count} time(s). If no gap or clipping explains it, run "
        "`fpf-attitude check` on a recording to test the units and axes.",
    ),
    Event.DIVERGED: (
        "error",
        "The filter overflowed and started again {count} time(s). "
        "Check the noise settings and fixed_substeps.",
    ),
}


def describe(health: Health) -> list[Finding]:
    """A finding for each kind of event that has happened, the gravest causes first."""
    return [
        Finding(
            event.name.lower(),
            level,
            text.format(count=int(health.count[event]), detail=_detail(event, health.detail[event])),
            bool(health.elapsed - health.latest[event] < ACTIVE_FOR),
        )
        for event, (level, text) in _TEXTS.items()
        if health.count[event]
    ]


def _detail(event: Event, figure: float) -> float | str:
    if event is Event.STAMPS_FROZEN:
        return "arrival time is used instead" if figure else "its samples are skipped"
    return math.degrees(figure) if event is Event.CLIPPED else figure

"""Ranking the events, so that one fault is not reported as another."""

from __future__ import annotations

import math

from fpf_attitude.diagnosis.health import Event, Health

SYMPTOMS = (
    Event.MAG_UNCALIBRATED,
    Event.MAG_DISTURBED,
    Event.MAG_VERTICAL,
    Event.FIELD_ADOPTED,
    Event.RECOVERY,
    Event.GYRO_UNRELIABLE,
)
_OF_TILT = (Event.RECOVERY, Event.GYRO_UNRELIABLE)
_OF_STEPS = (Event.STAMPS_UNEVEN, Event.STAMP_REFUSED)
_OF_GYRO = (Event.GYRO_BIAS, Event.GYRO_SPIKE, Event.CLIPPED)
_OF_GRAVITY = (Event.NO_GRAVITY, Event.ACCEL_IN_G, Event.ACCEL_SCALE)
_OF_READINGS = (*_OF_GYRO, *_OF_GRAVITY, Event.GYRO_IN_DEGREES, Event.GYRO_DEAD, Event.READINGS_FROZEN)

# What each cause brings with it. Those findings go once it is mended, so they are left out.
_EXPLAINS: dict[Event, tuple[Event, ...]] = {
    Event.STAMP_UNIT: tuple(event for event in Event if event is not Event.STAMP_UNIT),
    Event.SENSORS_SWAPPED: (
        *_OF_READINGS,
        *SYMPTOMS,
        Event.GYRO_REFUSED,
        Event.ACCEL_REFUSED,
        Event.MAG_REFUSED,
        Event.MAG_MISSING,
        Event.GAP,
    ),
    Event.READINGS_FROZEN: (*SYMPTOMS, Event.CLIPPED, Event.MAG_MISSING, Event.GYRO_SPIKE),
    Event.GYRO_DEAD: (*SYMPTOMS, *_OF_GYRO, Event.GYRO_IN_DEGREES),
    Event.GYRO_IN_DEGREES: (
        *SYMPTOMS,
        *_OF_GYRO,
        Event.GYRO_REFUSED,
        Event.GAP,
        Event.MAG_MISSING,
        Event.MAG_STAMP_OFFSET,
    ),
    Event.NO_GRAVITY: (*SYMPTOMS, Event.ACCEL_REFUSED),
    Event.ACCEL_IN_G: SYMPTOMS,
    Event.ACCEL_SCALE: (*SYMPTOMS, Event.ACCEL_REFUSED),
    Event.GYRO_BIAS: SYMPTOMS,
    Event.STAMPS_ROUNDED: (
        Event.STAMPS_FROZEN,
        Event.STAMPS_IN_BURSTS,
        Event.STAMPS_SLOW,
        *_OF_STEPS,
        Event.GAP,
        *_OF_TILT,
    ),
    Event.STAMPS_FROZEN: (Event.STAMPS_IN_BURSTS, *_OF_STEPS),
    Event.STAMPS_IN_BURSTS: (*_OF_STEPS, Event.GAP, *_OF_TILT),
    Event.GAP: _OF_TILT,
    Event.CLIPPED: _OF_TILT,
}
_AFTERMATH = 30.0  # s for which a cause that has ended still explains things


def unexplained(health: Health) -> dict[Event, tuple[int, float]]:
    """The count and the latest time of each kind of event that no other explains."""
    counts = {event: int(health.count[event]) for event in Event if health.count[event] > 0}
    latest = {event: float(health.latest[event]) for event in counts}
    # The findings on gravity exclude one another, and brisk motion can make one pass for another.
    if of_gravity := [event for event in _OF_GRAVITY if event in counts]:
        likeliest = max(of_gravity, key=counts.__getitem__)
        latest[likeliest] = max(latest[event] for event in of_gravity)
        counts = {
            event: count for event, count in counts.items() if event is likeliest or event not in of_gravity
        }
    if Event.GYRO_SPIKE in counts and Event.GYRO_REFUSED in counts:
        counts[Event.GYRO_REFUSED] -= counts[Event.GYRO_SPIKE]
    for cause, effects in _EXPLAINS.items():
        if cause in counts:
            # A wrong unit shows only in some motions, but is there all the time.
            until = math.inf if cause is Event.GYRO_IN_DEGREES else latest[cause] + _AFTERMATH
            counts = {
                event: count
                for event, count in counts.items()
                if event not in effects or latest[event] > until
            }
    return {event: (count, latest[event]) for event, count in counts.items() if count > 0}

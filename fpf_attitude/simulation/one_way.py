"""Motions that rest once, at the start, and then keep turning left.

Nothing in them averages out, so a filter that draws false heading from the accelerometer drifts without end.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.simulation.paths import (
    Motion,
    Vibration,
    Waves,
    about,
    derivative,
    during,
    lean_to_fly,
    rolling,
)

Signal = Callable[[np.ndarray], np.ndarray]

_LENGTH = 1200.0  # s
_REST = 10.0  # s
_MAGNETS = (300.0, 700.0, 1000.0)


def _begun(t: np.ndarray, start: float, ramp: float) -> np.ndarray:
    return during(t, start, math.inf, ramp)


def _time_since(t: np.ndarray, start: float, ramp: float) -> np.ndarray:
    """The integral of `_begun`."""
    x = np.clip((t - start) / ramp, 0, 1)
    return ramp * x**4 * (2.5 - 3 * x + x**2) + np.maximum(t - start - ramp, 0)


def _on_wheels(
    rng: np.random.Generator,
    yaw: Signal,
    *,
    speed: float,
    lever: float,
    bumps: Vibration,
    slopes: float = 0.0,
) -> Motion:
    """The sensor is `lever` metres ahead of the axle. `slopes` is the ground's RMS tilt, in rad."""
    heading = rng.uniform(-math.pi, math.pi)
    ground = Waves(rng, _LENGTH, (0.1, 1.0), (slopes, slopes, 0.0))

    def forward(t: np.ndarray) -> np.ndarray:
        return speed * _begun(t, _REST, 2)

    def path(t: np.ndarray) -> tuple[Rotation, np.ndarray]:
        moving = _begun(t, _REST, 2)
        camber, slope, _ = moving * ground(t).T
        road = about(2, heading + yaw(t)) * about(1, slope)
        velocity = road.apply(np.column_stack([forward(t), lever * derivative(yaw, t), np.zeros_like(t)]))
        return bumps.shake(t, moving, road * about(0, camber), velocity)

    return Motion(
        _LENGTH, path, _MAGNETS, twist=lambda t: rolling(forward(t), derivative(yaw, t)), repeats=False
    )


def _floor(rng: np.random.Generator) -> Vibration:
    return Vibration(rng, _LENGTH, (3.0, 35.0), rate=0.003, accel=0.15)


def laps(rng: np.random.Generator, rough: bool) -> Motion:
    """1 m/s, with a left turn of 5 s in every 30 s."""
    turn_rate = rng.uniform(0.4, 0.6)

    def yaw(t: np.ndarray) -> np.ndarray:
        corners, since = np.divmod(np.maximum(t, 0), 30.0)
        turning = 5 * corners + _time_since(since, 24, 0.5) - _time_since(since, 29, 0.5)
        return turn_rate * turning

    bumps = Vibration(rng, _LENGTH, (2.0, 45.0), rate=0.08, accel=2.0, count=12) if rough else _floor(rng)
    return _on_wheels(rng, yaw, speed=1.0, lever=0.15, bumps=bumps, slopes=0.02 * rough)


def arc(rng: np.random.Generator) -> Motion:
    """0.5 m/s round a circle, at about 10°/s."""
    turn_rate = math.radians(rng.uniform(8, 12))
    return _on_wheels(
        rng, lambda t: turn_rate * _time_since(t, _REST, 2), speed=0.5, lever=0.15, bumps=_floor(rng)
    )


def spin(rng: np.random.Generator) -> Motion:
    """About 3 rad/s on the spot, with the sensor 0.5 m from the axis."""
    turn_rate = rng.uniform(2.5, 3.5)
    return _on_wheels(
        rng, lambda t: turn_rate * _time_since(t, _REST, 4), speed=0.0, lever=0.5, bumps=_floor(rng)
    )


def orbit(rng: np.random.Generator) -> Motion:
    """A multirotor that climbs 10 m and circles at 6 m/s, on a radius near 20 m, facing the centre."""
    heading, turn_rate = rng.uniform(-math.pi, math.pi), rng.uniform(0.25, 0.35)
    gusts = Waves(rng, _LENGTH, (0.3, 1.2), (0.08, 0.08, 0.05))
    rotors = Vibration(rng, _LENGTH, (70.0, 170.0), rate=0.2, accel=6.0)

    def course(t: np.ndarray) -> np.ndarray:
        return heading + turn_rate * _time_since(t, _REST + 10, 6)

    def velocity_at(t: np.ndarray) -> np.ndarray:
        speed, climb = 6 * _begun(t, _REST + 10, 6), 2 * during(t, _REST + 2, _REST + 10, 3)
        planned = np.column_stack([speed * np.cos(course(t)), speed * np.sin(course(t)), climb])
        return planned + _begun(t, _REST + 2, 3)[:, None] * gusts(t)

    def path(t: np.ndarray) -> tuple[Rotation, np.ndarray]:
        velocity = velocity_at(t)
        attitude = lean_to_fly(velocity, derivative(velocity_at, t)) * about(2, course(t) + math.pi / 2)
        return rotors.shake(t, _begun(t, _REST, 2), attitude, velocity)

    return Motion(_LENGTH, path, _MAGNETS, repeats=False)


ONE_WAY_SCENARIOS: dict[str, Callable[[np.random.Generator], Motion]] = {
    "laps_smooth": functools.partial(laps, rough=False),
    "laps_rough": functools.partial(laps, rough=True),
    "arc": arc,
    "spin": spin,
    "orbit": orbit,
}

"""How the simulated bodies move: attitude and velocity as functions of time.

Each motion is a lap that begins and ends at rest in the same attitude, so it can repeat for ever.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.spatial.transform import Rotation

from fpf_attitude.simulation.paths import (
    Motion,
    Vibration,
    Waves,
    about,
    derivative,
    during,
    lean_to_fly,
    product,
    rolling,
)


def handheld(rng: np.random.Generator) -> Motion:
    """Lifted from a table, turned every way and waved about, with one pause."""
    lap, heading = 90.0, rng.uniform(-math.pi, math.pi)
    turning = Waves(rng, lap, (0.03, 0.2), (0.8, 0.6, 1.3))
    wrist = Waves(rng, lap, (0.4, 1.5), (0.1, 0.1, 0.1))
    reach = Waves(rng, lap, (0.15, 1.0), (0.12, 0.12, 0.08))
    tremor = Vibration(rng, lap, (6.0, 12.0), rate=0.03, accel=0.15)

    def held(t: np.ndarray) -> np.ndarray:
        return during(t, 3, 52, 3) + during(t, 57, 89, 3)

    def path(t: np.ndarray) -> tuple[Rotation, np.ndarray]:
        roll, pitch, yaw = held(t) * (turning(t) + wrist(t)).T
        attitude = product(about(2, heading + yaw), about(1, pitch), about(0, roll))
        velocity = derivative(lambda at: held(at)[:, None] * reach(at), t)
        return tremor.shake(t, held(t), attitude, velocity)

    return Motion(lap, path, magnets=(35.0, 72.0))


def _schedule(legs: Sequence[tuple[float, float, float]], ramp: float) -> tuple[float, BSpline]:
    """Acceleration and rate of turn from (seconds, m/s², degrees turned), blended without changing area."""
    seconds, acceleration, degrees = np.transpose(legs)
    ends = np.cumsum(seconds)
    knots = np.column_stack([ends - seconds + ramp / 2, ends - ramp / 2]).ravel()
    values = np.column_stack([acceleration, np.radians(degrees) / seconds])
    return float(ends[-1]), make_interp_spline(knots, np.repeat(values, 2, axis=0), k=1)


def _vehicle(
    rng: np.random.Generator,
    legs: Sequence[tuple[float, float, float]],
    *,
    magnets: tuple[float, ...],
    hill_lengths: tuple[float, float],
    lean: float,
    lever: float,
) -> Motion:
    """Wheels that do not slip. `lean` is rad per m/s²; the sensor is `lever` metres ahead of the axle."""
    lap, controls = _schedule(legs, ramp=0.6)
    integrals, heading = controls.antiderivative(), rng.uniform(-math.pi, math.pi)
    travel = integrals.antiderivative()
    ground = Waves(rng, travel(lap)[0], (1 / hill_lengths[1], 1 / hill_lengths[0]), (0.015, 0.025, 0.0))
    bumps = Vibration(rng, lap, (3.0, 35.0), rate=0.03, accel=0.6)

    def path(t: np.ndarray) -> tuple[Rotation, np.ndarray]:
        (acceleration, turn_rate), (speed, yaw) = controls(t).T, integrals(t).T
        camber, slope, _ = ground(travel(t)[:, 0]).T
        road = product(about(2, heading + yaw), about(1, slope))
        velocity = road.apply(np.column_stack([speed, lever * turn_rate, np.zeros_like(t)]))
        attitude = product(road, about(1, -lean * acceleration), about(0, camber + lean * speed * turn_rate))
        return bumps.shake(t, np.tanh(speed), attitude, velocity)

    return Motion(lap, path, magnets, twist=lambda t: rolling(integrals(t)[:, 0], controls(t)[:, 1]))


def wheeled(rng: np.random.Generator) -> Motion:
    """A delivery robot: about 350 m at up to 1.8 m/s, with corners, stops and turns on the spot."""
    legs = [
        *[(5, 0, 0), (3, 0.5, 0), (40, 0, 0), (4, 0, 90), (30, 0, 0), (2, -0.75, 0)],
        *[(6, 0, 0), (4, 0, -90), (1, 0, 0), (3, 0.6, 0), (25, 0, 0), (20, 0, 180), (35, 0, 0), (2, -0.9, 0)],
        *[(10, 0, 0), (6, 0, 180), (2, 0.6, 0), (20, 0, 0), (3, 0, -90), (30, 0, 0), (3, 0, 90)],
        *[(20, 0, 0), (1, -1.2, 0), (5, 0, 0)],
    ]
    return _vehicle(rng, legs, magnets=(30.0, 150.0, 235.0), hill_lengths=(6, 60), lean=0.003, lever=0.15)


def car(rng: np.random.Generator) -> Motion:
    """3 m/s² for 10 s, a 30 s bend at 30 m/s, braking, a junction, and a stretch through town."""
    legs = [
        *[(5, 0, 0), (10, 3, 0), (15, 0, 0), (30, 0, 120), (15, 0, 0), (10, -3, 0), (8, 0, 0)],
        *[(4, 1.5, 0), (5, 0, 90), (4, 2, 0), (15, 0, 0), (4, -1.5, 0), (9, 0, 150), (10, 0, 0), (4, -2, 0)],
        (4, 0, 0),
    ]
    return _vehicle(rng, legs, magnets=(38.0, 110.0), hill_lengths=(150, 1200), lean=0.006, lever=1.2)


def mecanum(rng: np.random.Generator) -> Motion:
    """A base that drives forwards, sideways and askew at up to about 1 m/s, and turns meanwhile."""
    lap, heading = 120.0, rng.uniform(-math.pi, math.pi)
    course = Waves(rng, lap, (0.015, 0.12), (0.5, 0.5, 1.2))
    rollers = Vibration(rng, lap, (5.0, 35.0), rate=0.02, accel=0.5)

    def driven(t: np.ndarray) -> np.ndarray:
        """The velocity forward and left, and the yaw."""
        return during(t, 6, 117, 5)[:, None] * course(t)

    def twist(t: np.ndarray) -> np.ndarray:
        forward, left, _ = driven(t).T
        return rolling(forward, derivative(driven, t)[:, 2], left)

    def path(t: np.ndarray) -> tuple[Rotation, np.ndarray]:
        attitude = about(2, heading + driven(t)[:, 2])
        return rollers.shake(t, during(t, 6, 117, 5), attitude, attitude.apply(driven(t) * (1, 1, 0)))

    return Motion(lap, path, magnets=(40.0, 85.0), twist=twist)


def multirotor(rng: np.random.Generator) -> Motion:
    """Spins up, flies about at several m/s, and lands. It leans to point its thrust, which is along z."""
    lap, heading = 120.0, rng.uniform(-math.pi, math.pi)
    wander = Waves(rng, lap, (0.02, 0.15), (3.0, 3.0, 0.6))
    gusts = Waves(rng, lap, (0.3, 1.2), (0.08, 0.08, 0.05))
    turning = Waves(rng, lap, (0.01, 0.08), (0.0, 0.0, 1.5))
    rotors = Vibration(rng, lap, (70.0, 170.0), rate=0.2, accel=6.0)

    def flying(t: np.ndarray) -> np.ndarray:
        return during(t, 6, 116, 6)

    def velocity_at(t: np.ndarray) -> np.ndarray:
        return flying(t)[:, None] * (wander(t) + gusts(t))

    def path(t: np.ndarray) -> tuple[Rotation, np.ndarray]:
        velocity = velocity_at(t)
        lean = lean_to_fly(velocity, derivative(velocity_at, t))
        attitude = product(lean, about(2, heading + flying(t) * turning(t)[:, 2]))
        return rotors.shake(t, during(t, 3, 119, 2), attitude, velocity)

    return Motion(lap, path, magnets=(45.0, 90.0))


SCENARIOS: dict[str, Callable[[np.random.Generator], Motion]] = {
    "handheld": handheld,
    "wheeled": wheeled,
    "car": car,
    "multirotor": multirotor,
    "mecanum": mecanum,
}

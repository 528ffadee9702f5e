"""How the simulated bodies move: attitude and velocity as functions of time.

Each motion is a lap that begins and ends at rest in the same attitude, so it can repeat for ever.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.spatial.transform import Rotation

from fpf_attitude.settings.estimator import STANDARD_GRAVITY

# Times within the lap -> the attitude (body to ENU) and the velocity in ENU.
Path = Callable[[np.ndarray], tuple[Rotation, np.ndarray]]

ROTOR_DRAG = 0.2  # 1/s: a multirotor's deceleration for each m/s of airspeed


@dataclasses.dataclass(frozen=True)
class Motion:
    lap: float  # s
    path: Path
    magnets: tuple[float, ...]  # when in the lap a magnet is nearest, s


class _Waves:
    """Three smooth random signals with a given RMS and band, which repeat after `period`."""

    def __init__(
        self, rng: np.random.Generator, period: float, band: tuple[float, float], rms: Sequence[float]
    ) -> None:
        count = 5
        cycles = np.geomspace(*band, count)[:, None] * rng.uniform(0.9, 1.1, (count, 3)) * period
        self._frequency = math.tau * np.maximum(np.round(cycles), 1) / period
        self._phase = rng.uniform(0, math.tau, (count, 3))
        self._amplitude = np.multiply(rms, math.sqrt(2 / count))

    def __call__(self, t: np.ndarray) -> np.ndarray:
        return self._amplitude * np.sin(t[:, None, None] * self._frequency + self._phase).sum(axis=1)

    def integral(self, t: np.ndarray) -> np.ndarray:
        waves = np.cos(t[:, None, None] * self._frequency + self._phase) / self._frequency
        return -self._amplitude * waves.sum(axis=1)


class _Vibration:
    """Shaking of the sensor about and along its own axes, given as RMS rate and acceleration."""

    def __init__(
        self, rng: np.random.Generator, lap: float, band: tuple[float, float], rate: float, accel: float
    ) -> None:
        self._rate = _Waves(rng, lap, band, (rate, rate, rate / 2))
        self._accel = _Waves(rng, lap, band, (accel / 2, accel / 2, accel))

    def shake(
        self, t: np.ndarray, strength: np.ndarray, attitude: Rotation, velocity: np.ndarray
    ) -> tuple[Rotation, np.ndarray]:
        twist = Rotation.from_rotvec(strength[:, None] * self._rate.integral(t))
        return attitude * twist, velocity + attitude.apply(strength[:, None] * self._accel.integral(t))


def _during(t: np.ndarray, start: float, end: float, ramp: float) -> np.ndarray:
    """1 inside the span and 0 outside it, with two continuous derivatives."""
    x = np.clip(np.minimum(t - start, end - t) / ramp, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def _derivative(signal: Callable[[np.ndarray], np.ndarray], t: np.ndarray) -> np.ndarray:
    step = 1e-3
    return (signal(t + step) - signal(t - step)) / (2 * step)


def _about(axis: int, angle: np.ndarray) -> Rotation:
    return Rotation.from_rotvec(np.outer(angle, np.eye(3)[axis]))


def handheld(rng: np.random.Generator) -> Motion:
    """Lifted from a table, turned every way and waved about, with one pause."""
    lap, heading = 90.0, rng.uniform(-math.pi, math.pi)
    turning = _Waves(rng, lap, (0.03, 0.2), (0.8, 0.6, 1.3))
    wrist = _Waves(rng, lap, (0.4, 1.5), (0.1, 0.1, 0.1))
    reach = _Waves(rng, lap, (0.15, 1.0), (0.12, 0.12, 0.08))
    tremor = _Vibration(rng, lap, (6.0, 12.0), rate=0.03, accel=0.15)

    def held(t: np.ndarray) -> np.ndarray:
        return _during(t, 3, 52, 3) + _during(t, 57, 89, 3)

    def path(t: np.ndarray) -> tuple[Rotation, np.ndarray]:
        roll, pitch, yaw = held(t) * (turning(t) + wrist(t)).T
        attitude = _about(2, heading + yaw) * _about(1, pitch) * _about(0, roll)
        velocity = _derivative(lambda at: held(at)[:, None] * reach(at), t)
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
    ground = _Waves(rng, travel(lap)[0], (1 / hill_lengths[1], 1 / hill_lengths[0]), (0.015, 0.025, 0.0))
    bumps = _Vibration(rng, lap, (3.0, 35.0), rate=0.03, accel=0.6)

    def path(t: np.ndarray) -> tuple[Rotation, np.ndarray]:
        (acceleration, turn_rate), (speed, yaw) = controls(t).T, integrals(t).T
        camber, slope, _ = ground(travel(t)[:, 0]).T
        road = _about(2, heading + yaw) * _about(1, slope)
        velocity = road.apply(np.column_stack([speed, lever * turn_rate, np.zeros_like(t)]))
        attitude = road * _about(1, -lean * acceleration) * _about(0, camber + lean * speed * turn_rate)
        return bumps.shake(t, np.tanh(speed), attitude, velocity)

    return Motion(lap, path, magnets)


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


def multirotor(rng: np.random.Generator) -> Motion:
    """Spins up, flies about at several m/s, and lands. It leans to point its thrust, which is along z."""
    lap, heading = 120.0, rng.uniform(-math.pi, math.pi)
    cruise = _Waves(rng, lap, (0.02, 0.15), (3.0, 3.0, 0.6))
    gusts = _Waves(rng, lap, (0.3, 1.2), (0.08, 0.08, 0.05))
    turning = _Waves(rng, lap, (0.01, 0.08), (0.0, 0.0, 1.5))
    rotors = _Vibration(rng, lap, (70.0, 170.0), rate=0.2, accel=6.0)

    def flying(t: np.ndarray) -> np.ndarray:
        return _during(t, 6, 116, 6)

    def velocity_at(t: np.ndarray) -> np.ndarray:
        return flying(t)[:, None] * (cruise(t) + gusts(t))

    def path(t: np.ndarray) -> tuple[Rotation, np.ndarray]:
        velocity = velocity_at(t)
        thrust = _derivative(velocity_at, t) + ROTOR_DRAG * velocity + (0, 0, STANDARD_GRAVITY)
        east, north, up = thrust.T
        # The shortest turn from z to the thrust, as an unnormalised quaternion.
        lean = np.column_stack([-north, east, np.zeros_like(t), up + np.linalg.norm(thrust, axis=1)])
        attitude = Rotation.from_quat(lean) * _about(2, heading + flying(t) * turning(t)[:, 2])
        return rotors.shake(t, _during(t, 3, 119, 2), attitude, velocity)

    return Motion(lap, path, magnets=(45.0, 90.0))


SCENARIOS: dict[str, Callable[[np.random.Generator], Motion]] = {
    "handheld": handheld,
    "wheeled": wheeled,
    "car": car,
    "multirotor": multirotor,
}

"""What a motion is, and the pieces that motions are built from."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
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
    twist: Callable[[np.ndarray], np.ndarray] | None = (
        None  # if it has wheels: forward, left, up and yaw rate
    )
    repeats: bool = True  # or else the path goes on past `lap`, which is only its usual length

    def phase(self, t: np.ndarray) -> np.ndarray:
        """The times at which to read `path` and `twist`."""
        return t % self.lap if self.repeats else t


class Waves:
    """Three smooth random signals with a given RMS and band, which repeat after `period`."""

    def __init__(
        self,
        rng: np.random.Generator,
        period: float,
        band: tuple[float, float],
        rms: Sequence[float],
        count: int = 5,
    ) -> None:
        cycles = np.geomspace(*band, count)[:, None, None] * rng.uniform(0.9, 1.1, (count, 3, 1)) * period
        self._frequency = math.tau * np.maximum(np.round(cycles), 1) / period
        self._phase = rng.uniform(0, math.tau, (count, 3, 1))
        self._amplitude = np.multiply(rms, math.sqrt(2 / count))

    def __call__(self, t: np.ndarray) -> np.ndarray:
        return self._amplitude * np.sin(t * self._frequency + self._phase).sum(axis=0).T.copy()

    def integral(self, t: np.ndarray) -> np.ndarray:
        waves = np.cos(t * self._frequency + self._phase) / self._frequency
        return -self._amplitude * waves.sum(axis=0).T.copy()


class Vibration:
    """Shaking of the sensor about and along its own axes, given as RMS rate and acceleration."""

    def __init__(
        self,
        rng: np.random.Generator,
        lap: float,
        band: tuple[float, float],
        rate: float,
        accel: float,
        count: int = 5,
    ) -> None:
        self._rate = Waves(rng, lap, band, (rate, rate, rate / 2), count)
        self._accel = Waves(rng, lap, band, (accel / 2, accel / 2, accel), count)

    def shake(
        self, t: np.ndarray, strength: np.ndarray, attitude: Rotation, velocity: np.ndarray
    ) -> tuple[Rotation, np.ndarray]:
        twist = Rotation.from_rotvec(strength[:, None] * self._rate.integral(t))
        jolt = attitude.apply(strength[:, None] * self._accel.integral(t))
        return product(attitude, twist), velocity + jolt


def during(t: np.ndarray, start: float, end: float, ramp: float) -> np.ndarray:
    """1 inside the span and 0 outside it, with two continuous derivatives."""
    x = np.clip(np.minimum(t - start, end - t) / ramp, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def rolling(speed: np.ndarray, yaw_rate: np.ndarray, left: np.ndarray | float = 0.0) -> np.ndarray:
    """A `twist` on the ground."""
    return np.column_stack(np.broadcast_arrays(speed, left, 0.0, yaw_rate))


def derivative(signal: Callable[[np.ndarray], np.ndarray], t: np.ndarray) -> np.ndarray:
    step = 1e-3
    return (signal(t + step) - signal(t - step)) / (2 * step)


def about(axis: int, angle: np.ndarray) -> Rotation:
    return Rotation.from_rotvec(np.outer(angle, np.eye(3)[axis]))


def product(left: Rotation, *others: Rotation) -> Rotation:
    """As `*`, which on long tracks is ten times slower."""
    for right in others:
        (x, y, z, w), (i, j, k, r) = left.as_quat().T, right.as_quat().T
        cross = y * k - z * j, z * i - x * k, x * j - y * i
        vector = w * i + r * x + cross[0], w * j + r * y + cross[1], w * k + r * z + cross[2]
        left = Rotation.from_quat(np.column_stack([*vector, w * r - x * i - y * j - z * k]))
    return left


def lean_to_fly(velocity: np.ndarray, acceleration: np.ndarray) -> Rotation:
    """The shortest turn from z to the thrust that a multirotor needs for this flight."""
    thrust = acceleration + ROTOR_DRAG * velocity + (0, 0, STANDARD_GRAVITY)
    east, north, up = thrust.T
    return Rotation.from_quat(
        np.column_stack([-north, east, np.zeros_like(up), up + np.linalg.norm(thrust, axis=1)])
    )

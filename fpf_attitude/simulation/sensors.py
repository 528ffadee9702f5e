"""What an IMU would read on a simulated body, with the truth beside it."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.errors import InputError
from fpf_attitude.settings.estimator import STANDARD_GRAVITY
from fpf_attitude.settings.options import Option
from fpf_attitude.simulation.motions import SCENARIOS, Motion

EARTH_FIELD = (0.0, 20e-6, -44e-6)  # T in ENU, as in central Europe
MOST_SAMPLES = 10_000_000

_FINEST_RATE = 400.0  # Hz: a sample's mean is summed over steps at least this fine
_STEPS_AT_ONCE = 20_000  # bounds the working memory
_MAGNET_FIELD = 25e-6  # T across the dipole, at its nearest
_MAGNET_TIME = 2.5  # s in which the magnet moves by its least distance


@dataclasses.dataclass(frozen=True)
class SensorErrors:
    """Standard deviations on each axis. The defaults suit a consumer MEMS unit."""

    gyro_noise_density: float = 1.5e-4  # rad/s/√Hz
    gyro_bias: float = math.radians(0.4)
    gyro_bias_walk: float = 3e-5  # rad/s/√s
    accel_noise_density: float = 2e-3  # m/s²/√Hz
    accel_bias: float = 0.02  # m/s²
    mag_noise_density: float = 4e-8  # T/√Hz
    mag_bias: float = 2e-7  # T left after calibration
    scale: float = 0.002  # of each sensor; cross-axis sensitivity is half of it


CONSUMER = SensorErrors()
PERFECT = SensorErrors(*[0.0] * len(dataclasses.fields(SensorErrors)))


@dataclasses.dataclass(frozen=True)
class Simulation:
    """Gyro and accel are means over the interval that ends at the stamp; the rest hold at the stamp."""

    t: np.ndarray  # (n,) s, from 0
    gyro: np.ndarray  # (n, 3) rad/s
    accel: np.ndarray  # (n, 3) m/s²
    mag: np.ndarray  # (n, 3) T
    quat_wxyz: np.ndarray  # (n, 4) true attitude, sensor to ENU
    gyro_bias: np.ndarray  # (n, 3) true bias, rad/s
    velocity: np.ndarray  # (n, 3) true velocity in ENU, m/s


def simulate(
    scenario: str,
    rate: float = 100.0,
    duration: float | None = None,
    seed: int = 0,
    *,
    errors: SensorErrors = CONSUMER,
    magnets: bool = True,
) -> Simulation:
    """One lap of a scenario, or `duration` seconds of laps.

    The seed picks the path and the sensor's errors. Only the white noise depends on the rate.
    """
    Option(str, "", choices=tuple(SCENARIOS)).check("scenario", scenario)
    rate = Option(float, "", limits=(1, 10_000)).check("rate", rate)
    seed = Option(int, "", limits=(0, 2**32 - 1)).check("seed", seed)
    for_path, for_magnets, for_sensor = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3))
    motion = SCENARIOS[scenario](for_path)
    seconds = Option(float, "", limits=(1 / rate, 1e6)).check(
        "duration", motion.lap if duration is None else duration
    )
    count = round(seconds * rate)
    if count > MOST_SAMPLES:
        raise InputError(f"{count:,} samples are over the limit of {MOST_SAMPLES:,}; lower rate or duration")

    t = np.arange(count) / rate
    steps = math.ceil(_FINEST_RATE / rate)
    pieces = np.array_split(t, math.ceil(count * steps / _STEPS_AT_ONCE))
    sensed = [_sense(motion, piece, 1 / rate, steps) for piece in pieces]
    gyro, accel, quat_xyzw, velocity = map(np.concatenate, zip(*sensed, strict=True))
    field = np.tile(EARTH_FIELD, (count, 1))
    if magnets:
        field += _magnets_field(motion, t, for_magnets)
    mag = Rotation.from_quat(quat_xyzw).apply(field, inverse=True)
    exact = Simulation(t, gyro, accel, mag, np.roll(quat_xyzw, 1, axis=1), np.zeros_like(gyro), velocity)
    return _add_errors(exact, rate, errors, for_sensor)


def _sense(motion: Motion, t: np.ndarray, interval: float, steps: int) -> tuple[np.ndarray, ...]:
    """Mean rate and specific force before each stamp, and the attitude (xyzw) and velocity at it."""
    step = interval / steps
    fine = t[0] + np.arange(-steps, (len(t) - 1) * steps + 1) * step
    attitude, velocity = motion.path(fine % motion.lap)
    turn = (attitude[:-1].inv() * attitude[1:]).as_rotvec()
    midway = attitude[:-1] * Rotation.from_rotvec(turn / 2)
    force = midway.apply(np.diff(velocity, axis=0) / step + (0, 0, STANDARD_GRAVITY), inverse=True)
    gyro, accel = (values.reshape(-1, steps, 3).mean(axis=1) for values in (turn / step, force))
    return gyro, accel, attitude[steps::steps].as_quat(), velocity[steps::steps]


def _magnets_field(motion: Motion, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The field in ENU of dipoles that each pass the sensor along a straight line."""
    field = np.zeros((len(t), 3))
    for nearest in motion.magnets:
        since = (t - nearest + motion.lap / 2) % motion.lap - motion.lap / 2
        moment = rng.normal(size=3)
        moment *= _MAGNET_FIELD / np.linalg.norm(moment)
        bearing = rng.uniform(0, math.tau)
        along = np.array([math.cos(bearing), math.sin(bearing), 0.0])
        offset = np.outer(since / _MAGNET_TIME, along) + np.cross(along, (0, 0, 1))
        distance = np.linalg.norm(offset, axis=1, keepdims=True)
        field += (3 * offset * (offset @ moment)[:, None] / distance**2 - moment) / distance**3
    return field


def _add_errors(exact: Simulation, rate: float, errors: SensorErrors, rng: np.random.Generator) -> Simulation:
    gains = np.eye(3) + errors.scale * (1 + np.eye(3)) / 2 * rng.normal(size=(3, 3, 3))
    gyro_bias, accel_bias, mag_bias = (
        rng.normal(0, size, 3) for size in (errors.gyro_bias, errors.accel_bias, errors.mag_bias)
    )
    # The walk is drawn once a second, so that it is the same at every rate.
    for_walk = np.random.default_rng(rng.integers(2**63))
    seconds = np.arange(math.ceil(exact.t[-1]) + 1)
    walk = for_walk.normal(0, errors.gyro_bias_walk, (len(seconds), 3)).cumsum(axis=0)
    gyro_bias = gyro_bias + np.column_stack([np.interp(exact.t, seconds, axis) for axis in walk.T])

    def noise(density: float) -> np.ndarray:
        return rng.normal(0, density * math.sqrt(rate), exact.gyro.shape)

    return dataclasses.replace(
        exact,
        gyro=exact.gyro @ gains[0] + gyro_bias + noise(errors.gyro_noise_density),
        accel=exact.accel @ gains[1] + accel_bias + noise(errors.accel_noise_density),
        mag=exact.mag @ gains[2] + mag_bias + noise(errors.mag_noise_density),
        gyro_bias=gyro_bias,
    )

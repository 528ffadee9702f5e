"""What an IMU would read on a simulated body, with the truth beside it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from fpf_attitude.errors import InputError
from fpf_attitude.settings.estimator import STANDARD_GRAVITY, Settings
from fpf_attitude.settings.options import Option, options_of
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels, in_map
from fpf_attitude.simulation.imperfections import (
    CONSUMER,
    PERFECT,
    UNCALIBRATED,
    Flaws,
    SensorErrors,
    draw_flaws,
)
from fpf_attitude.simulation.motions import SCENARIOS
from fpf_attitude.simulation.one_way import ONE_WAY_SCENARIOS
from fpf_attitude.simulation.paths import Motion, derivative, product

__all__ = ["ALL_SCENARIOS", "CONSUMER", "PERFECT", "UNCALIBRATED", "SensorErrors", "Simulation", "simulate"]

ALL_SCENARIOS = SCENARIOS | ONE_WAY_SCENARIOS
EARTH_FIELD = (0.0, 20e-6, -44e-6)  # T in ENU, as in central Europe
MOST_SAMPLES = 10_000_000

_FINEST_RATE = 400.0  # Hz: a sample's mean is summed over steps at least this fine
_STEPS_AT_ONCE = 20_000  # bounds the working memory
_MAGNET_FIELD = 25e-6  # T across the dipole, at its nearest
_MAGNET_TIME = 2.5  # s in which the magnet moves by its least distance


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
    position: np.ndarray  # (n, 3) true position from `aids.ORIGIN`, m
    flaws: Flaws  # the sensor's true errors
    # The aids that were asked for, with NaN in rows that have no reading.
    speed: np.ndarray | None = None  # (n,) m/s
    gnss_velocity: np.ndarray | None = None  # (n, 3) ENU, m/s
    gnss_fix: np.ndarray | None = None  # (n, 3) latitude and longitude in degrees, height in m
    heading: np.ndarray | None = None  # (n,) the vehicle's yaw in ENU, rad
    odometry: np.ndarray | None = None  # (n, 4) `speed`, left and up in m/s, and the yaw rate


def simulate(
    scenario: str,
    rate: float = 100.0,
    duration: float | None = None,
    seed: int = 0,
    *,
    errors: SensorErrors = CONSUMER,
    magnets: bool = True,
    mounting_rpy_deg: Sequence[float] = (0.0, 0.0, 0.0),
    wheels: Wheels | None = None,
    gnss: Gnss | None = None,
    heading: Heading | None = None,
    antenna: Sequence[float] = (0.0, 0.0, 0.0),
) -> Simulation:
    """One lap of a scenario, or `duration` seconds of laps.

    The seed picks the path and the sensor's errors. Only the white noise depends on the rate, and the
    aids change nothing else. The mounting is the sensor's attitude on the vehicle, and GNSS's antenna
    is given from the sensor, in the vehicle's axes.
    """
    Option(str, "", choices=tuple(ALL_SCENARIOS)).check("scenario", scenario)
    rate = Option(float, "", limits=(1, 10_000)).check("rate", rate)
    seed = Option(int, "", limits=(0, 2**32 - 1)).check("seed", seed)
    mounting = Option(tuple, "", limits=(-360, 360), length=3).check("mounting", mounting_rpy_deg)
    for_path, for_magnets, for_sensor, for_wheels, for_velocity, for_fix, for_heading = map(
        np.random.default_rng, np.random.SeedSequence(seed).spawn(7)
    )
    motion = ALL_SCENARIOS[scenario](for_path)
    if wheels and not motion.twist:
        raise InputError(
            f"the scenario {scenario} has no wheels to give a speed; choose another, such as car"
        )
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
    gyro, accel, quat_xyzw, velocity, travel = map(np.concatenate, zip(*sensed, strict=True))
    vehicle = Rotation.from_quat(quat_xyzw)
    field = np.tile(EARTH_FIELD, (count, 1))
    if magnets:
        field += _magnets_field(motion, t, for_magnets)
    mag = vehicle.apply(field, inverse=True)
    if any(mounting):
        on_vehicle = Rotation.from_euler("xyz", mounting, degrees=True)
        gyro, accel, mag = (on_vehicle.apply(values, inverse=True) for values in (gyro, accel, mag))
        quat_xyzw = (vehicle * on_vehicle).as_quat()

    flaws = draw_flaws(t, errors, for_sensor)
    densities = errors.gyro_noise_density, errors.accel_noise_density, errors.mag_noise_density
    gyro, accel, mag = (
        values + for_sensor.normal(0, density * math.sqrt(rate), values.shape)
        for values, density in zip(flaws.apply(gyro, accel, mag), densities, strict=True)
    )
    aids = {}
    if wheels and motion.twist:
        aids["odometry"] = wheels.read(t, motion.twist(motion.phase(t)), for_wheels)
        aids["speed"] = aids["odometry"][:, 0].copy()
    if gnss:
        mast = np.array(options_of(Settings)["antenna_position"].check("antenna", antenna))
        track = _track(t, travel, velocity)

        def offset(at: np.ndarray) -> np.ndarray:
            return motion.path(motion.phase(at))[0].apply(mast)

        aids["gnss_velocity"] = gnss.read_velocity(
            t, lambda at: motion.path(motion.phase(at))[1] + derivative(offset, at), for_velocity
        )
        aids["gnss_fix"] = gnss.read_fix(t, lambda at: track(at) + offset(at), for_fix)
    if heading:
        aids["heading"] = heading.read(t, vehicle, for_heading)
    truth = np.roll(quat_xyzw, 1, axis=1), flaws.gyro_bias, velocity, in_map(np.cumsum(travel, axis=0))
    return Simulation(t, gyro, accel, mag, *truth, flaws, **aids)


def _track(t: np.ndarray, travel: np.ndarray, velocity: np.ndarray) -> CubicHermiteSpline:
    """The position in ENU at any time. Every motion begins at rest, so a knot before the start is exact."""
    position = np.cumsum(travel, axis=0)
    return CubicHermiteSpline(
        np.append(-1.0, t), *(np.vstack([np.zeros(3), part]) for part in (position, velocity))
    )


def _sense(motion: Motion, t: np.ndarray, interval: float, steps: int) -> tuple[np.ndarray, ...]:
    """Mean rate and force before each stamp, attitude (xyzw) and velocity at it, and the way gone to it."""
    step = interval / steps
    fine = t[0] + np.arange(-steps, (len(t) - 1) * steps + 1) * step
    attitude, velocity = motion.path(motion.phase(fine))
    turn = product(attitude[:-1].inv(), attitude[1:]).as_rotvec()
    midway = product(attitude[:-1], Rotation.from_rotvec(turn / 2))
    force = midway.apply(np.diff(velocity, axis=0) / step + (0, 0, STANDARD_GRAVITY), inverse=True)
    gyro, accel = (values.reshape(-1, steps, 3).mean(axis=1) for values in (turn / step, force))
    travel = (velocity[:-1] + velocity[1:]).reshape(-1, steps, 3).sum(axis=1) * step / 2
    return gyro, accel, attitude[steps::steps].as_quat(), velocity[steps::steps], travel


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

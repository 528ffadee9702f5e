"""The errors of an IMU: their usual sizes, one sensor's draw of them, and what they do to readings."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

_WARM_UP_TIME = 30.0  # s: the time constant, so most of the change is over in a minute


@dataclasses.dataclass(frozen=True)
class SensorErrors:
    """Standard deviations on each axis. The defaults suit a consumer MEMS unit that has been calibrated."""

    gyro_noise_density: float = 1.5e-4  # rad/s/√Hz
    gyro_bias: float = math.radians(0.4)
    gyro_bias_walk: float = 3e-5  # rad/s/√s
    gyro_warm_up: float = 0.0  # rad/s that the bias gains
    gyro_scale: float = 0.002
    gyro_cross_axis: float = 0.001
    accel_noise_density: float = 2e-3  # m/s²/√Hz
    accel_bias: float = 0.02  # m/s²
    accel_scale: float = 0.002
    accel_cross_axis: float = 0.001
    mag_noise_density: float = 4e-8  # T/√Hz
    mag_bias: float = 2e-7  # T
    mag_scale: float = 0.002
    mag_cross_axis: float = 0.001
    soft_iron: float = 0.0  # of each entry of a symmetric matrix
    hard_iron: float | None = None  # T: if given, the exact length of the magnetometer's bias


CONSUMER = SensorErrors()
PERFECT = SensorErrors(**{field.name: 0.0 for field in dataclasses.fields(SensorErrors)})
UNCALIBRATED = SensorErrors(
    gyro_bias=math.radians(1.0),
    gyro_warm_up=math.radians(0.5),
    gyro_scale=0.015,
    gyro_cross_axis=0.007,
    accel_bias=0.35,
    accel_scale=0.01,
    mag_bias=20e-6,
    soft_iron=0.015,
)


@dataclasses.dataclass(frozen=True)
class Flaws:
    """One sensor's errors, noise apart. Each reading is its gain matrix times the truth, plus its bias."""

    gyro_gain: np.ndarray  # (3, 3)
    accel_gain: np.ndarray
    mag_gain: np.ndarray
    gyro_bias: np.ndarray  # (n, 3) rad/s
    accel_bias: np.ndarray  # (3,) m/s²
    mag_bias: np.ndarray  # (3,) T

    def apply(
        self, gyro: np.ndarray, accel: np.ndarray, mag: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            gyro @ self.gyro_gain.T + self.gyro_bias,
            accel @ self.accel_gain.T + self.accel_bias,
            mag @ self.mag_gain.T + self.mag_bias,
        )


def draw_flaws(elapsed: np.ndarray, errors: SensorErrors, rng: np.random.Generator) -> Flaws:
    """For readings taken `elapsed` seconds after the sensor was switched on."""
    gyro_gain, accel_gain, mag_gain = (
        (np.eye(3) + np.where(np.eye(3), scale, cross_axis) * rng.normal(size=(3, 3))).T
        for scale, cross_axis in (
            (errors.gyro_scale, errors.gyro_cross_axis),
            (errors.accel_scale, errors.accel_cross_axis),
            (errors.mag_scale, errors.mag_cross_axis),
        )
    )
    gyro_bias, accel_bias, mag_direction = rng.normal(size=(3, 3))
    mag_size = errors.mag_bias if errors.hard_iron is None else errors.hard_iron / math.hypot(*mag_direction)
    key = int(rng.integers(2**63))
    for_walk, for_rest = np.random.default_rng(key), np.random.default_rng([key, 1])
    # The walk is drawn once a second, so that it is the same at every rate.
    seconds = np.arange(math.ceil(elapsed.max()) + 1)
    walk = for_walk.normal(0, errors.gyro_bias_walk, (len(seconds), 3)).cumsum(axis=0)
    drift = np.column_stack([np.interp(elapsed, seconds, axis) for axis in walk.T])
    drift -= np.outer(np.expm1(-elapsed / _WARM_UP_TIME), for_rest.normal(0, errors.gyro_warm_up, 3))
    upper = np.triu(for_rest.normal(0, errors.soft_iron, (3, 3)))
    return Flaws(
        gyro_gain,
        accel_gain,
        mag_gain + upper + np.triu(upper, 1).T,
        errors.gyro_bias * gyro_bias + drift,
        errors.accel_bias * accel_bias,
        mag_size * mag_direction,
    )


def miscalibrate(
    t: np.ndarray,
    gyro: np.ndarray,
    accel: np.ndarray,
    mag: np.ndarray,
    seed: int,
    errors: SensorErrors = UNCALIBRATED,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Real readings, in rad/s, m/s² and T, as a worse sensor would give them. No noise is added."""
    return draw_flaws(t - t[0], errors, np.random.default_rng(seed)).apply(gyro, accel, mag)

"""Sensor readings from an attitude given as a function of time, made with none of the package's maths."""

import copy
import dataclasses
import functools

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.stream.samples import Samples

GRAVITY = np.array([0, 0, 9.81])
FIELD = np.array([0, 20e-6, -40e-6])


@dataclasses.dataclass
class Stream:
    t: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray
    mag: np.ndarray  # a NaN row is no sample
    truth: Rotation

    def __getitem__(self, rows):
        return Stream(*(getattr(self, field.name)[rows] for field in dataclasses.fields(self)))

    def samples(self, arrival=None, mag_offset=0.0):
        rows = np.flatnonzero(~np.isnan(self.mag).all(axis=1))
        return Samples(
            self.t, self.gyro, self.accel, self.t[rows] + mag_offset, self.mag[rows], rows, arrival
        )

    def add_field(self, world_field):
        self.mag += self.truth.apply(world_field, inverse=True)


@functools.lru_cache(maxsize=8)  # most tests run for each filter in turn
def _motion(attitude, seconds, rate):
    t = np.arange(round(seconds * rate)) / rate
    truth = attitude(t)
    turns = _product(attitude(t - 1 / rate).inv().as_quat(), truth.as_quat())
    return t, truth, Rotation.from_quat(turns).as_rotvec() * rate


def sense(attitude, seconds, noisy=False, rate=100, field=FIELD):
    t, truth, gyro = copy.deepcopy(_motion(attitude, seconds, rate))
    accel, mag = (truth.apply(np.array(vector, dtype=float), inverse=True) for vector in (GRAVITY, field))
    if noisy:
        noise = np.random.default_rng(0).normal(size=(3, len(t), 3)) * np.sqrt(rate / 100)
        gyro, accel, mag = gyro + 2e-3 * noise[0], accel + 0.03 * noise[1], mag + 3e-7 * noise[2]
    return Stream(t, gyro, accel, mag, truth)


def euler(yaw, pitch=0.0, roll=0.0):
    angles = np.column_stack(np.broadcast_arrays(yaw, pitch, roll)).T[..., None] / 2
    z, y, x = (
        np.hstack([np.sin(half) * axis, np.cos(half)])
        for half, axis in zip(angles, np.eye(3)[::-1], strict=True)
    )
    return Rotation(_product(_product(z, y), x), normalize=False)


def _product(p, q):
    """Of quaternions (xyzw). SciPy's `*` and `from_euler` take ten times as long."""
    (x, y, z, w), (i, j, k, r) = p.T, q.T
    vector = w * i + r * x + (y * k - z * j), w * j + r * y + (z * i - x * k), w * k + r * z + (x * j - y * i)
    return np.column_stack([*vector, w * r - x * i - y * j - z * k])


def still(t):
    return euler(0 * t)


def turning(rate):
    return lambda t: euler(rate * t)


def swaying(t):
    return euler(1.2 * np.sin(0.5 * t), 0.4 * np.sin(0.8 * t), 0.5 * np.sin(1.1 * t))


def tumbling(t):
    return euler(0.9 * t, 1.3 * np.sin(0.37 * t), 0.53 * t)


def after_rest(attitude, seconds):
    return lambda t: attitude(np.maximum(t - seconds, 0))

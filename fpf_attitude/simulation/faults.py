"""Inputs that lie: faults to put into a recording, simulated or real."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from fpf_attitude.errors import InputError

Arrays = dict[str, np.ndarray]
Spoil = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from the stamps and readings in the fault's time

_METRE = 1 / 111_200  # in degrees of latitude


def _frozen(_: np.ndarray, readings: np.ndarray) -> np.ndarray:
    return np.broadcast_to(readings[0], readings.shape)


def _times(*factors: float) -> Spoil:
    return lambda _, readings: readings * factors


def _wheels_times(factor: float, of_yaw_rate: float = 1.0) -> dict[str, Spoil]:
    return {"speed": _times(factor), "odometry": _times(factor, factor, factor, of_yaw_rate)}


def _turned(degrees: float) -> Spoil:
    def spoil(_: np.ndarray, readings: np.ndarray) -> np.ndarray:
        level = (readings[:, 0] + 1j * readings[:, 1]) * np.exp(1j * math.radians(degrees))
        return np.column_stack([level.real, level.imag, readings[:, 2]])

    return spoil


def _wandering(stddev: float, seconds: float) -> Spoil:
    def spoil(t: np.ndarray, readings: np.ndarray) -> np.ndarray:
        kept = math.exp(-(t[-1] - t[0]) / len(t) / seconds)
        steps = np.random.default_rng(0).normal(0, stddev * math.sqrt(1 - kept**2), readings.shape)
        return readings + lfilter([1], [1, -kept], steps, axis=0)

    return spoil


def _offset(degrees: float) -> Spoil:
    return lambda _, yaw: (yaw + math.radians(degrees) + math.pi) % math.tau - math.pi


@dataclasses.dataclass(frozen=True)
class Fault:
    spoils: Mapping[str, Spoil]  # by the name of the array
    culprit: str  # how its finding's code begins


FAULTS = {
    "wheels_slip": Fault(_wheels_times(1.5), "wheel"),
    "wheels_stuck": Fault(_wheels_times(0.0, 0.0), "wheel"),
    "wheels_reversed": Fault(_wheels_times(-1.0), "wheel"),
    "wheels_in_kmh": Fault(_wheels_times(3.6), "wheel"),
    "velocity_frozen": Fault({"gnss_velocity": _frozen}, "gnss"),
    "velocity_in_ned": Fault({"gnss_velocity": lambda _, enu: enu[:, [1, 0, 2]] * (1, 1, -1)}, "gnss"),
    "velocity_wanders": Fault({"gnss_velocity": _wandering(1.0, 3.0)}, "gnss"),
    "fixes_frozen": Fault({"gnss_fix": _frozen}, "gnss"),
    "fixes_drift": Fault({"gnss_fix": lambda t, fix: fix + np.outer(t - t[0], (3 * _METRE, 0, 0))}, "gnss"),
    "heading_across": Fault({"heading": _offset(90.0)}, "heading"),
    "heading_frozen": Fault({"heading": _frozen}, "heading"),
    "imu_turned": Fault(dict.fromkeys(("gyro", "accel", "mag"), _turned(-90.0)), "mounting"),
    "gyro_reversed": Fault({"gyro": _times(1.0, 1.0, -1.0)}, "gyro"),
    "gyro_frozen": Fault({"gyro": _frozen}, "gyro"),
    "mag_mirrored": Fault({"mag": _times(1.0, -1.0, 1.0)}, "mag"),
}


def with_fault(arrays: Arrays, name: str, start: float = 0.0, end: float = math.inf) -> Arrays:
    """A copy with the fault from `start` to `end` s after the first sample. `quat_wxyz` is the IMU's."""
    spoilt, t = dict(arrays), arrays["t"]
    during = (t - t[0] >= start) & (t - t[0] < end)
    spoils = {array: spoil for array, spoil in FAULTS[name].spoils.items() if array in arrays}
    if not spoils:
        raise InputError(f"the fault {name} needs {' or '.join(FAULTS[name].spoils)} in the recording")
    if name == "imu_turned" and not during.all():
        raise InputError("the fault imu_turned lasts for the whole recording, so give it no times")
    for array, spoil in spoils.items():
        readings = spoilt[array] = arrays[array].copy()
        rows = during & ~np.isnan(readings.reshape(len(t), -1)[:, 0])
        if not rows.any():
            raise InputError(f"the fault {name} from {start:g} to {end:g} s meets no reading of {array}")
        readings[rows] = spoil(t[rows], readings[rows])
    if name == "imu_turned":
        known = np.isfinite(arrays["quat_wxyz"][:, 0])
        attitude = Rotation.from_quat(np.roll(arrays["quat_wxyz"][known], -1, axis=1))
        spoilt["quat_wxyz"] = arrays["quat_wxyz"].copy()
        turned = attitude * Rotation.from_rotvec((0, 0, math.pi / 2))
        spoilt["quat_wxyz"][known] = np.roll(turned.as_quat(), 1, axis=1)
    return spoilt

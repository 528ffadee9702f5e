"""How the sensor is carried, so that no advice asks for a motion that its carrier cannot make."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fpf_attitude.inspection.readings import Readings

_STEP, _STEPS = 0.05, 200  # s, and so many in a window
_MOST_WINDOWS = 200
# RMS, in the roughest quarter of the windows. Real cars and robots reached 1.1°, 3.2°/s and 0.7 m/s².
_ROCKING, _ROCKING_RATE, _BOUNCING = math.radians(2.0), math.radians(4.5), 0.8
_TIPPED = math.radians(45.0)


@dataclasses.dataclass(frozen=True)
class Ride:
    stays_upright: bool  # as on any robot or boat, and unlike a sensor in the hand
    is_unsteady: bool  # it rocks as a boat does, or bounces as legs do


def ride_of(readings: Readings) -> Ride:
    up = np.median(readings.accel, axis=0)
    up = up / (np.linalg.norm(up) + 1e-12)
    forces = np.diff(readings.integral(readings.accel, np.arange(0.0, readings.t[-1], 1.0)), axis=0)
    is_tipped = forces @ up < math.cos(_TIPPED) * np.linalg.norm(forces, axis=1)
    stays_upright = bool(is_tipped.sum() <= 0.02 * len(forces))

    times = readings.even_windows(_MOST_WINDOWS, _STEP, _STEPS)
    if not len(times):
        return Ride(stays_upright, is_unsteady=False)
    tilting = np.cross(np.diff(readings.integral(readings.gyro, times), axis=1), up)
    tilting -= tilting.mean(axis=1, keepdims=True)  # the gyro's bias
    rocking = np.linalg.norm(np.cumsum(tilting, axis=1).std(axis=1), axis=1)
    rocking_rate = np.linalg.norm(tilting.std(axis=1), axis=1) / _STEP
    bouncing = np.std(np.diff(readings.integral(readings.accel, times) @ up, axis=1) / _STEP, axis=1)
    roughness = np.quantile([rocking / _ROCKING, rocking_rate / _ROCKING_RATE, bouncing / _BOUNCING], 0.75, 1)
    return Ride(stays_upright, is_unsteady=bool(roughness.max() > 1.0))

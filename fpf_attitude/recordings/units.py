"""The units that recordings come in, each with its factor to SI."""

from __future__ import annotations

import math

from fpf_attitude.settings import ACCEL_UNITS, GYRO_UNITS, STANDARD_GRAVITY

TIME_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}  # in nanoseconds

SENSOR_UNITS: dict[str, dict[str, float]] = {
    "gyro": {**GYRO_UNITS, "mrad/s": 1e-3, "mdeg/s": math.pi / 180e3, "rpm": math.tau / 60},
    "accel": {**ACCEL_UNITS, "mg": STANDARD_GRAVITY / 1e3, "cm/s^2": 1e-2, "mm/s^2": 1e-3, "ft/s^2": 0.3048},
    "mag": {"T": 1.0, "mT": 1e-3, "uT": 1e-6, "nT": 1e-9, "gauss": 1e-4, "mgauss": 1e-7},
}

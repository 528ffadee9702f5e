"""How far a learnt value may lie from the one given. Beyond that it is a fault, not a calibration."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpf_attitude.settings.estimator import Settings

# On each coordinate, in the setting's unit. The wheels' scale has its limit as a share.
LIMITS = {
    "gyro_matrix": 0.12,
    "accel_bias": 2.0,
    "accel_scale": 0.12,
    "mounting_error": 0.35,
    "lever_arm": 8.0,
    "wheel_scale": 0.4,
    "wheel_yaw_scale": 2.5,
    "wheel_mismatch": 0.2,
}
OF_VEHICLE = ("wheel_scale", "lever_arm", "mounting_error")
SAME_MOUNTING = math.radians(2.0)


def limit(name: str, given: Settings) -> float:
    return LIMITS[name] * (given.wheel_scale if name == "wheel_scale" else 1.0)


def implausible(learnt: Mapping[str, Any], given: Settings, measured: bool = False) -> list[str]:
    """A scale that `calibrate` has `measured` may be twice as far off as one that the filter has learnt."""
    leeway = dict.fromkeys(("gyro_matrix", "accel_scale"), 2.0 if measured else 1.0)
    return [
        name
        for name in LIMITS
        if name in learnt
        and np.abs(np.subtract(learnt[name], getattr(given, name))).max()
        > limit(name, given) * leeway.get(name, 1.0)
    ]


def is_remounted(settings: Settings) -> bool:
    """Whether the vehicle's calibration was learnt with another mounting."""
    then, now = settings.calibrated_mounting_wxyz, settings.mounting_wxyz
    return any(then) and abs(np.dot(then, now)) < math.cos(0.5 * SAME_MOUNTING) * math.hypot(
        *then
    ) * math.hypot(*now)


def for_mounting(settings: Settings) -> Settings:
    """Without a vehicle's calibration that does not hold for it. A scale that converts a unit stays."""
    if not is_remounted(settings):
        return settings
    new = Settings()
    kept = implausible({"wheel_scale": settings.wheel_scale}, new)
    return dataclasses.replace(
        settings, **{name: getattr(new, name) for name in OF_VEHICLE if name not in kept}
    )

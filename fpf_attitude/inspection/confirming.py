"""Whether the readings fit one another better once a setting is applied. `check` offers none that fails."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fpf_attitude.diagnosis.units import FASTEST_LASTING_RATE
from fpf_attitude.inspection.agreement import AS_GOOD, CLEARLY_BETTER, Windows
from fpf_attitude.inspection.axes import is_thrust
from fpf_attitude.inspection.readings import Readings, usable_readings
from fpf_attitude.inspection.scales import tips
from fpf_attitude.maths import vec3
from fpf_attitude.settings.estimator import STANDARD_GRAVITY, Settings, axes_matrix
from fpf_attitude.stream.samples import Samples

_BRISKEST_FLIGHT = 2.0  # rad/s: the mean rate of a multirotor that only leans
_LEVEL = 0.25  # rad from the vertical
_QUIETEST_FLIGHT = 0.015  # of gravity, by which its acceleration varies

Residuals = dict[str, np.ndarray]  # for "accel" and "mag", under each order of axes, the given one first


def fits_better(samples: Samples, before: Settings, after: Settings) -> bool:
    given, cured = _readings(samples, before), _readings(samples, after)
    if before.accel_unit != after.accel_unit:
        return _misfit_of_gravity(cured) < _misfit_of_gravity(given)
    old, new = Windows(given).residuals(1), Windows(cured).residuals(1)
    sensors = old.keys() & new.keys()
    if before.gyro_unit != after.gyro_unit:
        return _scale_fits_better(given, old, new, sensors)
    if any(getattr(before, name) != getattr(after, name) for name in ("gyro_axes", "accel_axes", "mag_axes")):
        # A second fault may be left, which spoils the given order but not the best.
        gains = (max(old[name][0] / new[name][0], old[name].min() / new[name].min()) for name in sensors)
        return max(gains, default=0.0) > AS_GOOD
    bias = np.subtract(after.initial_gyro_bias, before.initial_gyro_bias)
    if bias.any() and _could_be_turn(given, bias):
        return False
    # Stamps and a bias are judged by their own evidence, which the other sensors can only contradict.
    return all(new[name].min() < AS_GOOD * old[name].min() for name in sensors)


def _readings(samples: Samples, settings: Settings) -> Readings:
    readings = usable_readings(samples, settings)
    gyro, mag = readings.gyro - settings.initial_gyro_bias, readings.mag @ axes_matrix(settings.mag_axes).T
    return dataclasses.replace(readings, gyro=gyro, mag=mag)


def _misfit_of_gravity(readings: Readings) -> float:
    return abs(math.log(np.median(np.linalg.norm(readings.accel, axis=1)) / STANDARD_GRAVITY + 1e-12))


def _scale_fits_better(given: Readings, old: Residuals, new: Residuals, sensors: set[str]) -> bool:
    gains = {name: old[name].min() / new[name].min() for name in sensors}
    if not 1 / CLEARLY_BETTER < gains.get("mag", 1.0) < CLEARLY_BETTER:
        return gains["mag"] > 1.0
    if usual_rate(given, 0.75) > FASTEST_LASTING_RATE:  # a spin so fast would hold any vector steady
        return True
    # A multirotor's accelerometer reads its thrust however it leans, so it would favour any slower gyro.
    if _could_be_flight(given):
        return False
    # About the vertical it would favour any faster one, which averages a robot's own acceleration away.
    return gains.get("accel", 1.0) > 1 / AS_GOOD or not tips(given)


def usual_rate(readings: Readings, share: float) -> float:
    return float(np.quantile(np.linalg.norm(readings.gyro, axis=1), share))


def _could_be_turn(readings: Readings, bias: np.ndarray) -> bool:
    """Only the field tells a bias about the vertical from a steady turn."""
    up = np.median(readings.accel, axis=0)
    return not len(readings.mag) and vec3.angle(vec3.load(up), vec3.load(np.sign(bias @ up) * bias)) < _LEVEL


def _could_be_flight(readings: Readings) -> bool:
    shakes = np.linalg.norm(readings.accel.std(axis=0)) > _QUIETEST_FLIGHT * STANDARD_GRAVITY
    is_calm = np.linalg.norm(readings.gyro, axis=1).mean() < _BRISKEST_FLIGHT
    return bool(shakes and is_calm and readings.t[-1] > 1.0 and is_thrust(readings))

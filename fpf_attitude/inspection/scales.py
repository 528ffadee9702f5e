"""Tests of the readings' sizes: the gyro's scale and sampling, and the accelerometer's range."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from fpf_attitude.diagnosis.findings import Finding, finding_of
from fpf_attitude.diagnosis.health import Event
from fpf_attitude.inspection.agreement import Windows, integrate_turns
from fpf_attitude.inspection.readings import Blocks, Readings, spans
from fpf_attitude.settings.estimator import GYRO_UNITS, STANDARD_GRAVITY, Settings

_DEGREE = math.pi / 180
# What a gyro's readings may need multiplying by: a unit, or a range that the driver has wrong.
_GYRO_FACTORS = (_DEGREE, 1 / _DEGREE, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 2, 4, 8)
_FINER_THAN_DEGREES = tuple(0.5**power for power in range(1, 11))  # raw counts, mrad/s and mdeg/s
_GRAVITY_RANGE = (0.7 * STANDARD_GRAVITY, 1.4 * STANDARD_GRAVITY)
_GRAVITY_STEP, _GRAVITY_STEPS, _GRAVITY_WINDOWS = 0.02, 500, 40  # s; in a window; in all
_CLEARLY_BETTER = 1.8
_LEAST_TIPPING = 0.4
_LEAST_SLOW_STEP = 1 / 60  # s: at higher rates, what is rough is vibration
_SPAN = 5.0  # s
_MOST_MISSED = math.radians(15.0)  # in that span; a racing model at 25 Hz misses 10°


def check_gravity(readings: Readings) -> Finding:
    """For a recording in which the estimator found nothing wrong with it, as it may not in constant motion.

    Whatever the motion, the force averages to gravity in the world's axes, and its size to no less. An error
    of the gyro can only shorten the first mean.
    """
    times = readings.even_windows(_GRAVITY_WINDOWS, _GRAVITY_STEP, _GRAVITY_STEPS)
    if len(times):
        turns, gained = (
            np.diff(readings.integral(x, times), axis=1) for x in (readings.gyro, readings.accel)
        )
        forces = gained / _GRAVITY_STEP
        in_world = np.linalg.norm((integrate_turns(turns) @ forces[..., None]).mean(axis=1), axis=(1, 2))
        sizes, (least, most) = np.linalg.norm(forces, axis=2).mean(axis=1), _GRAVITY_RANGE
        is_too_small = (
            in_world.max() < least and sizes.min() < least and np.median(in_world / (sizes + 1e-9)) > 0.5
        )
        if is_too_small or np.quantile(in_world, 0.25) > most:
            return finding_of(Event.ACCEL_SCALE, float(np.median(in_world)))
    size = float(np.median(np.linalg.norm(readings.accel, axis=1)))
    level = "ok" if size > STANDARD_GRAVITY / 2 else "info"
    return Finding("accel_unit", level, f"The accelerometer typically reads {size:.3g} m/s².")


def apparent_gravity(readings: Readings) -> float:
    """What 1 g reads, from the calmer seconds, and with no help from the gyro."""
    return float(np.quantile(np.linalg.norm(Blocks(readings, 0.5).mean(readings.accel), axis=1), 0.4))


class _GyroFit:
    """The residual of each of `sensors`, once the gyro's readings are multiplied by a factor."""

    def __init__(self, readings: Readings, sensors: Sequence[str]) -> None:
        self._readings, self._sensors, self._windows = readings, sensors, Windows(readings)

    def residuals(self, factor: float) -> dict[str, float]:
        # Over all axes, mirrored ones included, so that a second fault does not hide this one.
        direct, mirrored = self._windows.residuals(factor), self._windows.residuals(-factor)
        return {
            name: min(direct[name].min(), mirrored[name].min()) for name in direct if name in self._sensors
        }

    def best_factor(self, factors: Sequence[float], if_level: Sequence[float]) -> tuple[float, str] | None:
        """One of them or 1, and the sensor that shows it. None if no sensor does.

        About the vertical, any fast gyro averages a robot's own acceleration away, and so seems to fit. If
        the sensor hardly tips, the accelerometer therefore chooses only among `if_level`.
        """
        as_given, unturned = self.residuals(1), self.residuals(0)
        trials = {factor: self.residuals(factor) for factor in factors}
        for name in sorted(as_given, reverse=True):  # the field first, as acceleration does not move it
            choices = factors if name == "mag" or tips(self._readings) else if_level
            factor = min(choices, key=lambda each: trials[each][name])
            # Beating a gyro that reads nothing shows that the vector turned, and was not merely steady.
            if trials[factor][name] * _CLEARLY_BETTER < min(as_given[name], unturned[name]):
                return factor, name
            if as_given[name] * _CLEARLY_BETTER < unturned[name]:
                return 1.0, name
        return None

    def refined(self, factor: float, sensor: str) -> float:
        bounds, options = (factor / 1.5, factor * 1.5), {"xatol": 0.01 * factor}
        return minimize_scalar(
            lambda each: self.residuals(each)[sensor], bounds=bounds, method="bounded", options=options
        ).x


def counts_per_degree(in_degrees: Readings, sensors: Sequence[str]) -> float | None:
    """What the gyro reads for each deg/s. None unless another sensor shows it."""
    fit = _GyroFit(in_degrees, sensors)
    if not (best := fit.best_factor(_FINER_THAN_DEGREES, _FINER_THAN_DEGREES)):
        return None
    factor, sensor = best
    if factor < 1:
        return 1 / fit.refined(factor, sensor)
    return 1.0 if sensor == "mag" or tips(in_degrees) else None


def check_gyro_scale(readings: Readings, settings: Settings, sensors: list[str]) -> Finding:
    """`sensors` names the sensors whose vectors can be compared with the gyro."""
    if best := _GyroFit(readings, sensors).best_factor(_GYRO_FACTORS, [_DEGREE]):
        factor = best[0]
        if factor == 1:
            return Finding("gyro_unit", "ok", "The gyro's rates match the turning that the others see.")
        if factor == _DEGREE and settings.gyro_unit == "rad/s":
            return finding_of(Event.GYRO_IN_DEGREES, float(np.mean(np.linalg.norm(readings.gyro, axis=1))))
        return _wrong_gyro_scale(factor, settings)
    if not readings.gyro.any():
        return Finding(
            "gyro_unit", "info", "The gyro reads exactly 0 throughout. Turn it to see if it is dead."
        )
    return Finding("gyro_unit", "info", "The gyro's scale is untested: no other sensor shows enough turning.")


def tips(readings: Readings) -> bool:
    """Whether a fair share of the turning is across gravity, at whatever scale."""
    times = np.arange(0.0, readings.t[-1], 1.0)
    turns, forces = (
        np.diff(readings.integral(each, times), axis=0) for each in (readings.gyro, readings.accel)
    )
    turns, up = turns - turns.mean(axis=0), forces / (np.linalg.norm(forces, axis=1, keepdims=True) + 1e-12)
    return bool(np.linalg.norm(np.cross(turns, up)) > _LEAST_TIPPING * np.linalg.norm(turns))


def _wrong_gyro_scale(factor: float, settings: Settings) -> Finding:
    times, too = (factor, "small") if factor > 1 else (1 / factor, "large")
    seen = f"The gyro's rates are about {times:.3g} times too {too}"
    for unit, size in GYRO_UNITS.items():
        if math.isclose(GYRO_UNITS[settings.gyro_unit] * factor, size):
            finding = Finding("gyro_unit", "error", f"{seen}, so their unit is {unit}.")
            return finding.offering(f"Set gyro_unit:={unit}.", {"gyro_unit": unit})
    message = f"{seen}. Mend the range or the unit in its driver, or the stamps, which would look the same."
    return Finding("gyro_unit", "error", message)


def check_sampling(readings: Readings) -> Finding | None:
    """Between two samples the rate is a guess. How far each lies off its neighbours' line shows how poor."""
    steps = np.diff(readings.t)[1:]
    if not len(steps) or np.median(steps) < _LEAST_SLOW_STEP:
        return None
    variances = np.sum(np.diff(readings.gyro, 2, axis=0) ** 2, axis=1) * steps**2 / 6
    missed = math.sqrt(np.quantile(np.bincount((readings.t[2:] // _SPAN).astype(int), variances), 0.75))
    if missed < _MOST_MISSED:
        return None
    message = (
        f"The gyro is sampled too seldom for its motion: at {1 / np.median(steps):.3g} Hz, about "
        f"{math.degrees(min(missed, math.pi)):.0f}° of turning in every {_SPAN:g} s is unknown, so its axes "
        "cannot be tested either. Raise the rate of the driver, or of the logger."
    )
    return Finding("gyro_undersampled", "warning", message)


def check_accel_range(readings: Readings) -> Finding | None:
    """Vibration clips single samples, so this shows only in how they pile up at an axis's extreme."""
    clipped, limits = np.zeros(len(readings.t), dtype=bool), []
    sides = list(itertools.product((1, -1), readings.accel.T))
    # Not the very largest, which may be a glitch.
    extremes = np.array([np.sort(sign * axis)[-3:][0] for sign, axis in sides])
    # A sensor's axes share one range, so an extreme that another axis far exceeds is chance.
    smallest_range = max(1.5 * STANDARD_GRAVITY, 0.8 * extremes.max())
    for (sign, axis), limit in zip(sides, extremes, strict=True):
        at_limit, just_below = sign * axis > 0.995 * limit, sign * axis > 0.945 * limit
        # A smooth peak spends 2.3 times as long just below its top as at it.
        piles_up = at_limit.sum() >= max(5, 1.5 * (just_below.sum() - at_limit.sum()))
        if limit > smallest_range and piles_up:
            starts, ends = spans(just_below).T
            if np.max(readings.t[ends - 1] - readings.t[starts]) < 2.0:  # longer is a steady turn
                clipped |= at_limit
                limits.append(limit)
    if not limits:
        return None
    message = (
        f"The accelerometer clips at {min(limits) / STANDARD_GRAVITY:.1f} g in {clipped.sum()} samples, "
        "which biases tilt. Raise its range in the driver, or damp its mounting."
    )
    return Finding("accel_clipping", "warning", message)

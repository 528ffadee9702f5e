"""Tests of the readings' sizes: the gyro's scale and sampling, and the accelerometer's range."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.diagnosis.findings import Finding, finding_of
from fpf_attitude.diagnosis.health import Event
from fpf_attitude.inspection.agreement import Windows
from fpf_attitude.inspection.readings import Readings, spans
from fpf_attitude.settings.estimator import GYRO_UNITS, STANDARD_GRAVITY, Settings

_DEGREE = math.pi / 180
# What a gyro's readings may need multiplying by: a unit, or a range that the driver has wrong.
_GYRO_FACTORS = (_DEGREE, 1 / _DEGREE, 1 / 8, 1 / 4, 1 / 2, 2, 4, 8)
_CLEARLY_BETTER = 1.8
_LEAST_TIPPING = 0.4
_LEAST_SLOW_STEP = 1 / 60  # s: at higher rates, what is rough is vibration
_SPAN = 5.0  # s
_MOST_MISSED = math.radians(15.0)  # in that span; a racing model at 25 Hz misses 10°


def check_gravity(readings: Readings) -> Finding:
    """For a recording in which the estimator found nothing wrong with it, perhaps for lack of time."""
    size = float(np.median(np.linalg.norm(readings.accel, axis=1)))
    level = "ok" if size > STANDARD_GRAVITY / 2 else "info"
    return Finding("accel_unit", level, f"The accelerometer typically reads {size:.3g} m/s².")


def check_gyro_scale(readings: Readings, settings: Settings, sensors: list[str]) -> Finding:
    """`sensors` names the sensors whose vectors can be compared with the gyro."""
    windows = Windows(readings)

    def least_residual(factor: float) -> dict[str, float]:
        # Over all axes, mirrored ones included, so that a second fault does not hide this one.
        direct, mirrored = windows.residuals(factor), windows.residuals(-factor)
        return {name: min(direct[name].min(), mirrored[name].min()) for name in direct if name in sensors}

    as_given, unturned = least_residual(1), least_residual(0)
    trials = {factor: least_residual(factor) for factor in _GYRO_FACTORS}
    for name in sorted(as_given, reverse=True):  # the field first, as acceleration does not move it
        # About the vertical, a faster gyro would only average a robot's own acceleration away.
        may_be_faster = name == "mag" or _tips(readings)
        factor = min(
            (each for each in trials if may_be_faster or each < 1), key=lambda each: trials[each][name]
        )
        # Beating a gyro that reads nothing shows that the vector turned, and was not merely steady.
        if trials[factor][name] * _CLEARLY_BETTER < min(as_given[name], unturned[name]):
            if factor == _DEGREE and settings.gyro_unit == "rad/s":
                rate = float(np.mean(np.linalg.norm(readings.gyro, axis=1)))
                return finding_of(Event.GYRO_IN_DEGREES, rate)
            return _wrong_gyro_scale(factor, settings)
        if as_given[name] * _CLEARLY_BETTER < unturned[name]:
            return Finding("gyro_unit", "ok", "The gyro's rates match the turning that the others see.")

    if not readings.gyro.any():
        return Finding(
            "gyro_unit", "info", "The gyro reads exactly 0 throughout. Turn it to see if it is dead."
        )
    return Finding("gyro_unit", "info", "The gyro's scale is untested: no other sensor shows enough turning.")


def _tips(readings: Readings) -> bool:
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
    sides = np.vstack([readings.accel.T, -readings.accel.T])
    extremes = np.sort(sides)[:, -3:][:, 0]  # not the very largest, which may be a glitch
    # A sensor's axes share one range, so an extreme that another axis far exceeds is chance.
    smallest_range = max(1.5 * STANDARD_GRAVITY, 0.8 * extremes.max())
    for values, limit in zip(sides, extremes, strict=True):
        at_limit, just_below = values > 0.995 * limit, values > 0.945 * limit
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

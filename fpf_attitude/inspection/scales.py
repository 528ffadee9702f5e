"""Tests of the readings' sizes: units, removed gravity and clipping."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fpf_attitude.diagnosis.findings import finding_of
from fpf_attitude.diagnosis.health import Event
from fpf_attitude.inspection.agreement import Windows
from fpf_attitude.inspection.readings import Readings, spans
from fpf_attitude.inspection.verdict import Verdict
from fpf_attitude.settings.estimator import GYRO_UNITS, STANDARD_GRAVITY, Settings

_DEGREE = math.pi / 180
# What a gyro's readings may need multiplying by: a unit, or a range that the driver has wrong.
_GYRO_FACTORS = (_DEGREE, 1 / _DEGREE, 1 / 8, 1 / 4, 1 / 2, 2, 4, 8)
_CLEARLY_BETTER = 1.8
_LEAST_TIPPING = 0.4
_LEAST_SLOW_STEP = 1 / 60  # s: at higher rates, what is rough is vibration
_SPAN = 5.0  # s
_MOST_MISSED = math.radians(15.0)  # in that span; a racing model at 25 Hz misses 10°


def check_gravity(readings: Readings) -> Verdict:
    """For a recording in which the estimator found nothing wrong with it, perhaps for lack of time."""
    size = float(np.median(np.linalg.norm(readings.accel, axis=1)))
    if 0.7 < size < 1.4:
        return _as_verdict(Event.ACCEL_IN_G, size, {"accel_unit": "g"})
    if size < STANDARD_GRAVITY / 2:
        return _as_verdict(Event.NO_GRAVITY, size, {})
    return Verdict("accel_unit", "ok", f"The accelerometer typically reads {size:.3g} m/s².")


def _as_verdict(event: Event, figure: float, remedy: dict[str, str]) -> Verdict:
    finding = finding_of(event, figure)
    return Verdict(finding.code, finding.level, finding.message, remedy)


def check_gyro_scale(readings: Readings, settings: Settings, witnesses: list[str]) -> Verdict:
    """`witnesses` names the sensors whose vectors can be compared with the gyro."""
    windows = Windows(readings)

    def least_residual(factor: float) -> dict[str, float]:
        # Over all axes, mirrored ones included, so that a second fault does not hide this one.
        direct, mirrored = windows.residuals(factor), windows.residuals(-factor)
        return {name: min(direct[name].min(), mirrored[name].min()) for name in direct if name in witnesses}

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
                return _as_verdict(Event.GYRO_IN_DEGREES, rate, {"gyro_unit": "deg/s"})
            return _wrong_gyro_scale(factor, settings)
        if as_given[name] * _CLEARLY_BETTER < unturned[name]:
            return Verdict("gyro_unit", "ok", "The gyro's rates match the turning that the others see.")

    if not readings.gyro.any():
        return Verdict(
            "gyro_unit", "info", "The gyro reads exactly 0 throughout. Turn it to see if it is dead."
        )
    return Verdict("gyro_unit", "info", "The gyro's scale is untested: no other sensor shows enough turning.")


def _tips(readings: Readings) -> bool:
    """Whether a fair share of the turning is across gravity, at whatever scale."""
    times = np.arange(0.0, readings.t[-1], 1.0)
    turns, forces = (
        np.diff(readings.integral(each, times), axis=0) for each in (readings.gyro, readings.accel)
    )
    turns, up = turns - turns.mean(axis=0), forces / (np.linalg.norm(forces, axis=1, keepdims=True) + 1e-12)
    return bool(np.linalg.norm(np.cross(turns, up)) > _LEAST_TIPPING * np.linalg.norm(turns))


def _wrong_gyro_scale(factor: float, settings: Settings) -> Verdict:
    times, too = (factor, "small") if factor > 1 else (1 / factor, "large")
    seen = f"The gyro's rates are about {times:.3g} times too {too}"
    for unit, size in GYRO_UNITS.items():
        if math.isclose(GYRO_UNITS[settings.gyro_unit] * factor, size):
            message = f"{seen}, so their unit is {unit}. Set gyro_unit:={unit}."
            return Verdict("gyro_unit", "error", message, {"gyro_unit": unit})
    message = f"{seen}. Mend the range or the unit in its driver, or the stamps, which would look the same."
    return Verdict("gyro_unit", "error", message)


def check_sampling(readings: Readings) -> Verdict | None:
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
    return Verdict("gyro_undersampled", "warning", message)


def check_clipping(readings: Readings) -> Iterator[Verdict]:
    if clipped := _find_clipping(readings.t, readings.gyro, smallest_range=2.0):
        count, limit = clipped
        message = (
            f"The gyro clips at {math.degrees(limit):.0f} deg/s in {count} samples, and the turn beyond that "
            "is lost. Raise its range in the driver."
        )
        yield Verdict("clipped", "warning", message)
    if clipped := _find_clipping(readings.t, readings.accel, smallest_range=1.5 * STANDARD_GRAVITY):
        count, limit = clipped
        message = (
            f"The accelerometer clips at {limit / STANDARD_GRAVITY:.1f} g in {count} samples, which biases "
            "tilt. Raise its range in the driver, or damp its mounting."
        )
        yield Verdict("accel_clipping", "warning", message)


def _find_clipping(t: np.ndarray, vectors: np.ndarray, smallest_range: float) -> tuple[int, float] | None:
    """How many samples pile up at an axis's extreme, and the least such extreme."""
    clipped, limits = np.zeros(len(t), dtype=bool), []
    sides = np.vstack([vectors.T, -vectors.T])
    extremes = np.sort(sides)[:, -3:][:, 0]  # not the very largest, which may be a glitch
    # A sensor's axes share one range, so an extreme that another axis far exceeds is chance.
    smallest_range = max(smallest_range, 0.8 * extremes.max())
    for values, limit in zip(sides, extremes, strict=True):
        at_limit, just_below = values > 0.995 * limit, values > 0.945 * limit
        # A smooth peak spends 2.3 times as long just below its top as at it.
        piles_up = at_limit.sum() >= max(5, 1.5 * (just_below.sum() - at_limit.sum()))
        if limit > smallest_range and piles_up:
            starts, ends = spans(just_below).T
            if np.max(t[ends - 1] - t[starts]) < 2.0:  # longer is a steady turn
                clipped |= at_limit
                limits.append(limit)
    return (int(clipped.sum()), min(limits)) if limits else None

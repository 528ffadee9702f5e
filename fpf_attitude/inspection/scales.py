"""Tests of the readings' sizes: units, removed gravity and clipping."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fpf_attitude.inspection.agreement import Windows
from fpf_attitude.inspection.readings import Blocks, Readings, spans
from fpf_attitude.inspection.verdict import Verdict
from fpf_attitude.settings.estimator import ACCEL_UNITS, GYRO_UNITS, STANDARD_GRAVITY, Settings

_DEGREE = math.pi / 180
# What a gyro's readings may need multiplying by: a unit, or a range that the driver has wrong.
_GYRO_FACTORS = (_DEGREE, 1 / _DEGREE, 1 / 8, 1 / 4, 1 / 2, 2, 4, 8)
_CLEARLY_BETTER = 1.8
_FASTEST_RATE = 40.0  # rad/s, beyond the 2000°/s of most gyros
_FASTEST_LASTING_RATE = 4.0  # rad/s


def check_gravity(readings: Readings, settings: Settings) -> Verdict:
    # Short means survive fast turning; long ones, a swinging hand.
    for seconds in (0.5, 2.0):
        blocks = Blocks(readings, seconds)
        spread = blocks.spread(readings.accel)
        calmest = np.linalg.norm(blocks.mean(readings.accel), axis=1)[spread <= np.median(spread)]
        low, size, high = np.percentile(calmest, (25, 50, 75))
        if is_steady := high - low < 0.25 * size:
            break
    seen = f"The accelerometer reads {size:.3g} m/s² when calmest"
    if 0.75 < size / STANDARD_GRAVITY < 1.4:
        return Verdict("accel_unit", "ok", f"{seen}.")
    for unit, factor in ACCEL_UNITS.items():
        if is_steady and 0.8 < size / ACCEL_UNITS[settings.accel_unit] * factor / STANDARD_GRAVITY < 1.3:
            message = f"{seen}, so its unit is {unit}. Set accel_unit:={unit}."
            return Verdict("accel_unit", "error", message, {"accel_unit": unit})
    if size < 0.5 or (size < STANDARD_GRAVITY / 2 and not is_steady):
        message = (
            f"{seen}: the driver seems to remove gravity, or the sensor is dead. "
            "Tilt needs gravity; record the raw acceleration."
        )
        return Verdict("accel_unit", "error", message)
    return Verdict("accel_unit", "error", f"{seen}, not 9.81. Mend the range or the unit in its driver.")


def check_gyro_scale(readings: Readings, settings: Settings, witnesses: list[str]) -> Verdict:
    """`witnesses` names the sensors whose vectors can be compared with the gyro."""
    windows = Windows(readings)

    def least_misfit(factor: float) -> dict[str, float]:
        # Over all axes, mirrored ones included, so that a second fault does not hide this one.
        direct, mirrored = windows.misfits(factor), windows.misfits(-factor)
        return {name: min(direct[name].min(), mirrored[name].min()) for name in direct if name in witnesses}

    as_given, unturned = least_misfit(1), least_misfit(0)
    trials = {factor: least_misfit(factor) for factor in _GYRO_FACTORS}
    for name in sorted(as_given, reverse=True):  # the field first, as acceleration does not move it
        factor = min(trials, key=lambda candidate: trials[candidate][name])
        # Beating a gyro that reads nothing shows that the vector turned, and was not merely steady.
        if trials[factor][name] * _CLEARLY_BETTER < min(as_given[name], unturned[name]):
            return _wrong_gyro_scale(factor, settings)
        if as_given[name] * _CLEARLY_BETTER < unturned[name]:
            return Verdict("gyro_unit", "ok", "The gyro's rates match the turning that the others see.")

    rates = np.percentile(np.linalg.norm(readings.gyro, axis=1), 95)
    fits_degrees = any(trials[_DEGREE][name] * 2 * _CLEARLY_BETTER < as_given[name] for name in as_given)
    if rates > _FASTEST_RATE or (rates > _FASTEST_LASTING_RATE and fits_degrees):
        return _wrong_gyro_scale(_DEGREE, settings)
    return Verdict("gyro_unit", "info", "The gyro's scale is untested: no other sensor shows enough turning.")


def _wrong_gyro_scale(factor: float, settings: Settings) -> Verdict:
    times, too = (factor, "small") if factor > 1 else (1 / factor, "large")
    seen = f"The gyro's rates are about {times:.3g} times too {too}"
    for unit, size in GYRO_UNITS.items():
        if math.isclose(GYRO_UNITS[settings.gyro_unit] * factor, size):
            message = f"{seen}, so their unit is {unit}. Set gyro_unit:={unit}."
            return Verdict("gyro_unit", "error", message, {"gyro_unit": unit})
    message = f"{seen}. Mend the range or the unit in its driver, or the stamps, which would look the same."
    return Verdict("gyro_unit", "error", message)


def check_clipping(readings: Readings) -> Iterator[Verdict]:
    if clipped := _find_clipping(readings.t, readings.gyro, smallest_range=2.0):
        count, limit = clipped
        message = (
            f"The gyro clips at {math.degrees(limit):.0f} deg/s in {count} samples, and the turn beyond that "
            "is lost. Raise its range in the driver."
        )
        yield Verdict("gyro_clipping", "warning", message)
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

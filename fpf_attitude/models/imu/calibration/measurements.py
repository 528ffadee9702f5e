"""Which parts of the calibration a run has measured, and which of two measurements to keep."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.structs import Array
from fpf_attitude.models.imu.calibration import iron_fit, magnetometer
from fpf_attitude.models.imu.calibration.settings import NEW_SENSOR, WHERE, Learnt, as_settings, held_up
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.state import BIAS_STDDEV
from fpf_attitude.settings.estimator import CALIBRATION_PARTS, Settings, axes_matrix

NARROWED = 0.9  # of a standard deviation: one that stays wider has had no evidence to speak of


@dataclasses.dataclass(frozen=True)
class Measurement:
    settings: dict[str, Any]
    # For comparing it with another of the same part.
    values: Array
    stddev: Array  # infinite for a value that is known no better than a new sensor's


def measure(model: ImuModel, belief: Belief, given: Settings) -> dict[str, Measurement]:
    """By part. One that stands as it was `given`, with nothing to confirm it, is left out."""
    learnt = held_up(model, belief)
    settings, found = as_settings(learnt, given), {}
    estimates = [*_of_gyro_bias(learnt), *_of_parameters(model, learnt)]
    estimates += _of_magnetometer(model, learnt, settings, given)
    estimates.append(("declination", np.array([learnt.local_declination]), np.zeros(1)))
    for part, values, stddev in estimates:
        names = CALIBRATION_PARTS[part]
        # `as_settings` leaves out, or puts back, what is implausible or too unsure to keep.
        if any(name in settings and settings[name] != getattr(given, name) for name in names):
            found[part] = Measurement({name: settings[name] for name in names}, np.array(values), stddev)
    return found


def best_of(earlier: Mapping[str, Measurement], later: Mapping[str, Measurement]) -> dict[str, Measurement]:
    """The later of each part, as a sensor changes, unless it only repeats the earlier one less surely."""
    best = dict(earlier)
    for part, new in later.items():
        old = earlier.get(part, new)
        is_less_sure = np.any(new.stddev > 2.0 * old.stddev)
        contradicts = np.any(np.abs(new.values - old.values) > 3.0 * np.hypot(new.stddev, old.stddev))
        if contradicts or not is_less_sure:
            best[part] = new
    return best


def settings_of(measurements: Mapping[str, Measurement]) -> dict[str, Any]:
    return {name: value for each in measurements.values() for name, value in each.settings.items()}


def _if_narrowed(stddev: Array, prior: Array | float) -> Array:
    return np.where(stddev < NARROWED * prior, stddev, np.inf)


def _of_gyro_bias(learnt: Learnt) -> Iterator[tuple[str, Array, Array]]:
    # It is saved without its standard deviation, so a rough value would pass for a good one.
    stddev = _if_narrowed(learnt.bias_stddev, 0.25 * BIAS_STDDEV)
    if np.isfinite(stddev).any():
        yield "gyro bias", learnt.bias, stddev


def _of_parameters(model: ImuModel, learnt: Learnt) -> Iterator[tuple[str, Array, Array]]:
    """Those that the run has narrowed or moved."""
    given = model.integrity.copies.given
    start, start_stddev = given.values, np.sqrt(np.diag(given.covariance))
    for part, names in CALIBRATION_PARTS.items():
        if names[0] not in WHERE:
            continue
        where = np.concatenate([np.r_[WHERE[name]] for name in names if name in WHERE])
        values, stddev = learnt.parameters[where], learnt.stddev[where]
        if np.any(stddev < NARROWED * start_stddev[where]) or np.any(np.abs(values - start[where]) > stddev):
            yield part, values, _if_narrowed(stddev, NEW_SENSOR[where])


def _of_magnetometer(
    model: ImuModel, learnt: Learnt, settings: Mapping[str, Any], given: Settings
) -> Iterator[tuple[str, Array, Array]]:
    iron, calibrator = learnt.iron, model.field.calibrator
    if not iron:
        return
    # Iron that was trusted from the start counts as tested, but only a new fit has measured it.
    is_new_fit = iron.fit.values[iron_fit.HARD : iron_fit.SOFT].any()
    if is_new_fit or not magnetometer.trusts_given(calibrator, iron.unit):
        offset = axes_matrix(given.mag_axes) @ [settings[f"mag_bias_{axis}"] for axis in "xyz"]
        variance = np.diag(magnetometer.measured_fit(calibrator).covariance)[iron_fit.HARD : iron_fit.SOFT]
        yield "iron", offset, iron.unit * np.sqrt(np.abs(variance))
    variance = calibrator.active.covariance[iron_fit.DELAY, iron_fit.DELAY]
    stddev = _if_narrowed(np.sqrt([abs(variance)]), iron_fit.DELAY_STDDEV)
    if np.isfinite(stddev).any():
        yield "magnetometer's delay", np.array([learnt.mag_delay]), stddev

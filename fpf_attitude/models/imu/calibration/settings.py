"""What the model has learnt of its sensor, as settings for a later run."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import state
from fpf_attitude.models.imu.calibration import iron_fit
from fpf_attitude.models.imu.calibration.magnetometer import LEAST_CHANGE, Calibrator
from fpf_attitude.models.imu.configuration import KNOWN_MISMATCH, parameter_stddevs
from fpf_attitude.models.imu.integrity import fault
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.settings import plausibility
from fpf_attitude.settings.estimator import Settings, axes_matrix
from fpf_attitude.settings.options import options_of

CARRIED = 0.1  # the least σ saved, as a share of a new sensor's, since a sensor changes between starts
REFUTING = 5.0  # standard deviations
STEEPEST_RAMP = 0.3  # rad
# Standard deviations. These are saved without theirs, so a poor value would grow worse from run to run.
KNOWN_WHEEL_SCALE = 0.03  # of the given scale
KNOWN_OF_YAW_RATE = {"wheel_yaw_scale": 0.1, "wheel_mismatch": KNOWN_MISMATCH}
_MAG_BIAS = ("mag_bias_x", "mag_bias_y", "mag_bias_z")
_INERTIAL = ("gyro_matrix", "accel_bias", "accel_scale")
_ENDS = np.cumsum([part.size for part in state.PARAMETERS])
WHERE = {part.name: slice(end - part.size, end) for part, end in zip(state.PARAMETERS, _ENDS, strict=True)}
NEW_SENSOR = parameter_stddevs()


@dataclasses.dataclass(frozen=True)
class Iron:
    fit: iron_fit.Fit
    unit: float  # of the field, that the fit's values are in
    norm: float  # of the reference field in that unit, or 0


@dataclasses.dataclass(frozen=True)
class Learnt:
    bias: Array
    bias_stddev: Array
    parameters: Array
    stddev: Array
    has_driven: bool
    iron: Iron | None  # unless it is untested
    mag_delay: float
    local_declination: float  # NaN if it has never known its place


def latest(model: ImuModel, belief: Belief, at_start: bool = False) -> Learnt:
    """With `at_start`, iron that was moved on the way is given as it was before."""
    calibrator, readings = model.field.calibrator, model.field.readings
    fit = calibrator.first if at_start and calibrator.has_first else calibrator.active
    tested = calibrator.begun and calibrator.tested and calibrator.learns
    return Learnt(
        model.output.bias.value,
        np.sqrt(np.abs(np.diag(belief.covariance)[state.BIAS : state.BIAS + 3])),
        belief.parameters.values,
        stddevs_of(belief),
        has_driven(model),
        Iron(fit, readings.unit, model.field.monitor.norm) if tested else None,
        readings.delay,
        model.north.local_declination,
    )


def held_up(model: ImuModel, belief: Belief) -> Learnt:
    """An aid's fault takes seconds to show, so with aids it is always the copy that has held up."""
    learnt, integrity = latest(model, belief), model.integrity
    field, copy = integrity.magnetometer, integrity.copies.held_up
    if field.objection == fault.MIRRORED_FIELD:
        learnt = dataclasses.replace(learnt, iron=None)
    is_in_doubt = integrity.copies.doubted_at >= integrity.copies.recent.time
    if not (model.conditions.has_aids or is_in_doubt):
        return learnt
    bias_stddev, stddev = np.sqrt(copy.bias_variance), np.sqrt(np.abs(np.diag(copy.covariance)))
    return dataclasses.replace(
        learnt, bias=copy.bias, bias_stddev=bias_stddev, parameters=copy.values, stddev=stddev
    )


def as_settings(learnt: Learnt, settings: Settings) -> dict[str, Any]:
    """Where a value is implausible, or the wheels' scale is still unsure, the given one stays."""
    values = {name: learnt.parameters[WHERE[name]] for name in plausibility.LIMITS}
    given = plausibility.for_mounting(settings)
    kept = plausibility.implausible(values, given) + [*_INERTIAL] * (not settings.self_calibration)
    if learnt.stddev[state.WHEEL_SCALE] >= KNOWN_WHEEL_SCALE * given.wheel_scale:
        kept.append("wheel_scale")
    values |= {name: getattr(given, name) for name in kept}
    saved: dict[str, Any] = {"initial_gyro_bias": learnt.bias}
    for name in _INERTIAL:
        stddev = np.maximum(learnt.stddev[WHERE[name]], CARRIED * NEW_SENSOR[WHERE[name]])
        saved[name] = values[name]
        saved[f"{name}_stddev"] = getattr(settings, f"{name}_stddev") if name in kept else stddev
    offset, matrix, strength = total_iron(learnt.iron, settings)
    saved |= dict(zip(_MAG_BIAS, offset, strict=True))
    saved |= {"mag_soft_iron": matrix, "field_strength": strength, "mag_delay": learnt.mag_delay}
    if not np.isnan(learnt.local_declination):
        saved["local_declination"] = learnt.local_declination
    if learnt.has_driven:
        saved |= {name: values[name] for name in plausibility.OF_VEHICLE}
        saved["calibrated_mounting_wxyz"] = settings.mounting_wxyz
    for name, known in KNOWN_OF_YAW_RATE.items():
        if learnt.stddev[WHERE[name]] < known:
            saved[name] = values[name]
    return {name: _as_setting(name, value) for name, value in saved.items()}


def _as_setting(name: str, value: Any) -> float | tuple[float, ...]:
    """Within its limits, so that even a run on absurd data leaves settings that load."""
    option = options_of(Settings)[name]
    low, high = option.limits or (-1e300, 1e300)
    numbers = [min(max(x, low), high) if x == x else max(low, 0.0) for x in np.ravel(value).tolist()]
    return tuple(numbers) if option.kind is tuple else numbers[0]


def stddevs_of(belief: Belief) -> Array:
    return np.sqrt(np.abs(np.diag(belief.parameters.covariance)))


def has_driven(model: ImuModel) -> bool:
    return bool(min(model.constraint.report.since_offered, model.wheels.report.since_offered) < np.inf)


def total_iron(iron: Iron | None, settings: Settings) -> tuple[Array, Array, float]:
    """The given calibration with the learnt one on top, in the magnetometer's own axes and unit."""
    offset = np.array([getattr(settings, name) for name in _MAG_BIAS])
    matrix = np.reshape(settings.mag_soft_iron, (3, 3))
    if not iron:
        return offset, matrix, settings.field_strength
    axes, hard = axes_matrix(settings.mag_axes), iron.fit.values[iron_fit.HARD : iron_fit.SOFT]
    soft = np.eye(3) - np.array([iron_fit.soft_part(iron.fit, vec3.axis(axis)) for axis in range(3)])
    offset = offset + np.linalg.solve(axes @ matrix, iron.unit * hard)
    return offset, axes.T @ soft @ axes @ matrix, iron.unit * (iron.norm or iron_fit.strength(iron.fit))


def _only_completes(calibrator: Calibrator) -> bool:
    """Level driving cannot show the vertical hard iron. When a ramp does, nothing has been contradicted."""
    up, change = calibrator.mean_axes[:, 2], calibrator.active.values[iron_fit.HARD : iron_fit.SOFT]
    stays_level = np.linalg.norm(up) > np.cos(STEEPEST_RAMP)
    across = np.linalg.norm(np.cross(up, change)) - np.sin(STEEPEST_RAMP) * np.linalg.norm(change)
    return bool(stays_level and across < LEAST_CHANGE * iron_fit.strength(calibrator.active))


def refuted(model: ImuModel, belief: Belief, settings: Settings) -> list[str]:
    """The sensors whose given calibration has proved wrong."""
    calibrator, found = model.field.calibrator, []
    if calibrator.refuted and calibrator.given and calibrator.learns and not _only_completes(calibrator):
        found.append("magnetometer")
    for sensor, name in (("gyro", "gyro_matrix"), ("accelerometer", "accel_bias")):
        stddev, where = np.array(getattr(settings, f"{name}_stddev")), WHERE[name]
        moved = np.abs(belief.parameters.values[where] - getattr(settings, name))
        if stddev.all() and np.any(moved > REFUTING * stddev + 2.0 * CARRIED * NEW_SENSOR[where]):
            found.append(sensor)
    return found

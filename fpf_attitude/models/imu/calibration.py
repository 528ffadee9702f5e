"""What the model has learnt of its sensor: as settings for a later run, and in words."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import state
from fpf_attitude.models.imu.configuration import GYRO_SCALES, parameter_stddevs
from fpf_attitude.models.imu.magnetometer import fit
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.settings.estimator import Settings, axes_matrix
from fpf_attitude.settings.options import options_of

KNOWN = 0.4  # of a new sensor's standard deviation
CARRIED = 0.1  # of that too: a sensor is never quite the same at its next start
KNOWN_IRON = 0.05  # of the field's strength
MISFIT = 5.0  # standard deviations
_MAG_BIAS = ("mag_bias_x", "mag_bias_y", "mag_bias_z")
_INERTIAL = ("gyro_matrix", "accel_bias", "accel_scale")
_VEHICLE = ("wheel_scale", "lever_arm", "mounting_error")
_ENDS = np.cumsum([part.size for part in state.PARAMETERS])
_WHERE = {part.name: slice(end - part.size, end) for part, end in zip(state.PARAMETERS, _ENDS, strict=True)}
_NEW_SENSOR = parameter_stddevs()


@dataclasses.dataclass(frozen=True)
class Part:
    name: str
    value: str
    stddev: str
    advice: str  # the motion that would complete it; empty once it is

    def __str__(self) -> str:
        return f"{self.name}: {self.value} ± {self.stddev}" + (f"; {self.advice}" if self.advice else "")


def as_settings(
    model: ImuModel, belief: Belief, settings: Settings, at_start: bool = False
) -> dict[str, Any]:
    """With `at_start`, iron that was moved on the way is given as it was before."""
    values, stddev = belief.parameters.values, _stddevs(belief)
    learnt: dict[str, Any] = {"initial_gyro_bias": belief.states[state.BIAS : state.BIAS + 3]}
    for name in _INERTIAL:
        learnt[name], learnt[f"{name}_stddev"] = getattr(settings, name), getattr(settings, f"{name}_stddev")
        if settings.self_calibration:
            least = CARRIED * _NEW_SENSOR[_WHERE[name]]
            learnt[name], learnt[f"{name}_stddev"] = (
                values[_WHERE[name]],
                np.maximum(stddev[_WHERE[name]], least),
            )
    offset, matrix, strength = _iron(model, settings, at_start)
    learnt |= dict(zip(_MAG_BIAS, offset, strict=True))
    learnt |= {"mag_soft_iron": matrix, "field_strength": strength, "mag_delay": model.field.readings.delay}
    if _has_driven(model):
        learnt |= {name: values[_WHERE[name]] for name in _VEHICLE}
    return {name: _as_setting(name, value) for name, value in learnt.items()}


def _as_setting(name: str, value: Any) -> float | tuple[float, ...]:
    """Within its limits, so that even a run on absurd data leaves settings that load."""
    option = options_of(Settings)[name]
    low, high = option.limits or (-1e300, 1e300)
    numbers = [min(max(x, low), high) if x == x else max(low, 0.0) for x in np.ravel(value).tolist()]
    return tuple(numbers) if option.kind is tuple else numbers[0]


def _stddevs(belief: Belief) -> Array:
    return np.sqrt(np.abs(np.diag(belief.parameters.covariance)))


def _has_driven(model: ImuModel) -> bool:
    return bool(model.constraint.report.since_used < np.inf)


def _iron(model: ImuModel, settings: Settings, at_start: bool = False) -> tuple[Array, Array, float]:
    """The given calibration with the learnt one on top, in the magnetometer's own axes and unit."""
    calibrator, unit = model.field.calibrator, model.field.readings.unit
    offset = np.array([getattr(settings, name) for name in _MAG_BIAS])
    matrix = np.reshape(settings.mag_soft_iron, (3, 3))
    if not (calibrator.begun and calibrator.tested and calibrator.learns):
        return offset, matrix, settings.field_strength
    used = calibrator.first if at_start and calibrator.has_first else calibrator.used
    axes = axes_matrix(settings.mag_axes)
    soft = np.eye(3) - np.array([fit.soft_part(used, vec3.axis(axis)) for axis in range(3)])
    offset = offset + np.linalg.solve(axes @ matrix, unit * used.values[fit.HARD : fit.SOFT])
    return offset, axes.T @ soft @ axes @ matrix, unit * (model.field.monitor.norm or fit.strength(used))


def misfits(model: ImuModel, belief: Belief, settings: Settings) -> list[str]:
    """The sensors whose given calibration has proved wrong."""
    calibrator, found = model.field.calibrator, []
    if calibrator.misfit and calibrator.given and calibrator.learns:
        found.append("magnetometer")
    for sensor, name in (("gyro", "gyro_matrix"), ("accelerometer", "accel_bias")):
        stddev, where = np.array(getattr(settings, f"{name}_stddev")), _WHERE[name]
        moved = np.abs(belief.parameters.values[where] - getattr(settings, name))
        if stddev.all() and np.any(moved > MISFIT * stddev + 2.0 * CARRIED * _NEW_SENSOR[where]):
            found.append(sensor)
    return found


def report(model: ImuModel, belief: Belief, settings: Settings) -> list[Part]:
    values, stddev = belief.parameters.values, _stddevs(belief)
    bias = slice(state.BIAS, state.BIAS + 3)
    bias_stddev = np.degrees(np.sqrt(np.abs(np.diag(belief.covariance)[bias])))
    advice = "let it lie still for a few seconds" * bool(bias_stddev.max() > 0.3)
    parts = [
        Part(
            "gyro bias", _text(np.degrees(belief.states[bias]), "deg/s"), _text(bias_stddev, "deg/s"), advice
        )
    ]

    def add(name: str, where: Any, origin: Any, factor: float, unit: str, advice: str) -> None:
        known = np.all(stddev[where] < KNOWN * _NEW_SENSOR[where])
        value, spread = factor * (values[where] - origin), factor * stddev[where]
        parts.append(Part(name, _text(value, unit), _text(spread, unit), "" if known else advice))

    if settings.self_calibration:
        cross_axis = np.setdiff1d(np.r_[_WHERE["gyro_matrix"]], GYRO_SCALES)
        turn, tip = "turn it right round about each axis, held level", "rest it on each of its sides"
        add("gyro scale", GYRO_SCALES, 1.0, 100.0, "%", turn)
        add("gyro cross-axis", cross_axis, 0.0, 100.0, "%", turn)
        add("accelerometer bias", _WHERE["accel_bias"], 0.0, 1.0, "m/s²", tip)
        add("accelerometer scale", _WHERE["accel_scale"], 1.0, 100.0, "%", tip)
        if model.field.calibrator.begun:
            parts += _iron_report(model, settings)
    if _has_driven(model):
        drive = "drive through bends, speeding up and braking"
        add("mounting error", _WHERE["mounting_error"], 0.0, np.degrees(1.0), "deg", drive)
        add("lever arm", _WHERE["lever_arm"], 0.0, 1.0, "m", drive)
        add("wheel scale", _WHERE["wheel_scale"], 1.0, 100.0, "%", drive)
    return parts


def _iron_report(model: ImuModel, settings: Settings) -> list[Part]:
    calibrator, scale = model.field.calibrator, model.field.readings.unit
    offset, matrix, _ = _iron(model, settings)
    # Until it has been replaced, the fit in use is sure only by assumption.
    witness = calibrator.used if calibrator.replacements else calibrator.rival
    spread, strength = np.sqrt(np.abs(np.diag(witness.covariance))), fit.strength(witness)
    hard = witness.covariance[fit.HARD : fit.SOFT, fit.HARD : fit.SOFT]
    unknown = int(np.sum(np.linalg.eigvalsh(hard) > (KNOWN_IRON * strength) ** 2))
    advice = ["", "only the horizontal part is known; tip it over for the vertical part"]
    advice += ["turn it through a full circle, then tip it over"] * 2
    # The field may come in any unit, but only in tesla is it this small.
    factor, unit = (1e6, "µT") if scale < 1e-2 else (1.0, "in the field's unit")
    soft_known = np.all(spread[fit.SOFT : fit.DELAY] < 0.7 * calibrator.tuning.soft_iron)
    return [
        Part(
            "hard iron",
            _text(factor * offset, unit),
            _text(factor * scale * spread[fit.HARD : fit.SOFT], unit),
            advice[unknown],
        ),
        Part(
            "soft iron",
            _text([100.0 * np.abs(matrix - np.eye(3)).max()], "% at most"),
            _text([100.0 * spread[fit.SOFT : fit.DELAY].max()], "%"),
            "" if soft_known else "turn it slowly through every attitude",
        ),
    ]


def _text(numbers: Iterable[float], unit: str) -> str:
    return ", ".join(f"{number:.2f}" for number in numbers) + f" {unit}"

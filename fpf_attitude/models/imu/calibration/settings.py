"""What the model has learnt of its sensor, as settings for a later run."""

from __future__ import annotations

from typing import Any

import numpy as np

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import state
from fpf_attitude.models.imu.calibration import iron_fit
from fpf_attitude.models.imu.configuration import parameter_stddevs
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.settings.estimator import Settings, axes_matrix
from fpf_attitude.settings.options import options_of

CARRIED = 0.1  # of a new sensor's standard deviation: it is never quite the same at its next start
REFUTING = 5.0  # standard deviations
_MAG_BIAS = ("mag_bias_x", "mag_bias_y", "mag_bias_z")
_INERTIAL = ("gyro_matrix", "accel_bias", "accel_scale")
_VEHICLE = ("wheel_scale", "lever_arm", "mounting_error")
_ENDS = np.cumsum([part.size for part in state.PARAMETERS])
WHERE = {part.name: slice(end - part.size, end) for part, end in zip(state.PARAMETERS, _ENDS, strict=True)}
NEW_SENSOR = parameter_stddevs()


def as_settings(
    model: ImuModel, belief: Belief, settings: Settings, at_start: bool = False
) -> dict[str, Any]:
    """With `at_start`, iron that was moved on the way is given as it was before."""
    values, stddev = belief.parameters.values, stddevs_of(belief)
    learnt: dict[str, Any] = {"initial_gyro_bias": belief.states[state.BIAS : state.BIAS + 3]}
    for name in _INERTIAL:
        learnt[name], learnt[f"{name}_stddev"] = getattr(settings, name), getattr(settings, f"{name}_stddev")
        if settings.self_calibration:
            least = CARRIED * NEW_SENSOR[WHERE[name]]
            learnt[name], learnt[f"{name}_stddev"] = (
                values[WHERE[name]],
                np.maximum(stddev[WHERE[name]], least),
            )
    offset, matrix, strength = iron(model, settings, at_start)
    learnt |= dict(zip(_MAG_BIAS, offset, strict=True))
    learnt |= {"mag_soft_iron": matrix, "field_strength": strength, "mag_delay": model.field.readings.delay}
    if has_driven(model):
        learnt |= {name: values[WHERE[name]] for name in _VEHICLE}
    return {name: _as_setting(name, value) for name, value in learnt.items()}


def _as_setting(name: str, value: Any) -> float | tuple[float, ...]:
    """Within its limits, so that even a run on absurd data leaves settings that load."""
    option = options_of(Settings)[name]
    low, high = option.limits or (-1e300, 1e300)
    numbers = [min(max(x, low), high) if x == x else max(low, 0.0) for x in np.ravel(value).tolist()]
    return tuple(numbers) if option.kind is tuple else numbers[0]


def stddevs_of(belief: Belief) -> Array:
    return np.sqrt(np.abs(np.diag(belief.parameters.covariance)))


def has_driven(model: ImuModel) -> bool:
    return bool(model.constraint.report.since_used < np.inf)


def iron(model: ImuModel, settings: Settings, at_start: bool = False) -> tuple[Array, Array, float]:
    """The given calibration with the learnt one on top, in the magnetometer's own axes and unit."""
    calibrator, unit = model.field.calibrator, model.field.readings.unit
    offset = np.array([getattr(settings, name) for name in _MAG_BIAS])
    matrix = np.reshape(settings.mag_soft_iron, (3, 3))
    if not (calibrator.begun and calibrator.tested and calibrator.learns):
        return offset, matrix, settings.field_strength
    active = calibrator.first if at_start and calibrator.has_first else calibrator.active
    axes = axes_matrix(settings.mag_axes)
    soft = np.eye(3) - np.array([iron_fit.soft_part(active, vec3.axis(axis)) for axis in range(3)])
    offset = offset + np.linalg.solve(axes @ matrix, unit * active.values[iron_fit.HARD : iron_fit.SOFT])
    return (
        offset,
        axes.T @ soft @ axes @ matrix,
        unit * (model.field.monitor.norm or iron_fit.strength(active)),
    )


def refuted(model: ImuModel, belief: Belief, settings: Settings) -> list[str]:
    """The sensors whose given calibration has proved wrong."""
    calibrator, found = model.field.calibrator, []
    if calibrator.refuted and calibrator.given and calibrator.learns:
        found.append("magnetometer")
    for sensor, name in (("gyro", "gyro_matrix"), ("accelerometer", "accel_bias")):
        stddev, where = np.array(getattr(settings, f"{name}_stddev")), WHERE[name]
        moved = np.abs(belief.parameters.values[where] - getattr(settings, name))
        if stddev.all() and np.any(moved > REFUTING * stddev + 2.0 * CARRIED * NEW_SENSOR[where]):
            found.append(sensor)
    return found

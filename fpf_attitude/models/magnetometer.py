"""The magnetometer's own errors, found from how the field seems to move as the body turns.

In the level frame a true field is constant, so what varies is regressed on R·offset + delay·R(ω × m).
"""

from __future__ import annotations

import math

from fpf_attitude.core import linalg, vec3
from fpf_attitude.core.compiler import kernel
from fpf_attitude.core.structs import Array, Struct, zeros
from fpf_attitude.core.vec3 import Vec
from fpf_attitude.models.strapdown import Window
from fpf_attitude.models.tuning import Tuning

DELAY = 3  # the unknowns are the offset's three axes, in units of the field's norm, then the delay
UNKNOWNS = 4
FIELD = UNKNOWNS  # the row of the signal itself, after its regressors
MAX_DELAY = 0.1  # s
QUICK_MEMORY = 10.0  # s
LARGE_OFFSET = 0.2  # of the field's norm


class Fit(Struct):
    moments: Array = zeros(UNKNOWNS + 1, UNKNOWNS + 1)
    solution: Array = zeros(UNKNOWNS)


class Magnetometer(Struct):
    unit: float  # the norm of the first field, so that any unit gives the same result
    primed: bool
    smoothed: Array = zeros(UNKNOWNS + 1, 3)
    varying: Array = zeros(UNKNOWNS + 1, 3)
    factor: Array = zeros(UNKNOWNS, UNKNOWNS)
    careful: Fit  # long memory, deaf to outliers: applied to the readings
    quick: Fit  # short memory, no prior: only shows that a calibration is needed
    uncalibrated: bool


@kernel
def corrected_field(sensor: Magnetometer, window: Window) -> Vec:
    """The window's mean field in the level frame, without the learnt offset."""
    field = vec3.scale(vec3.load(window.field), 1.0 / sensor.unit)
    for axis in range(3):
        field = vec3.add(field, vec3.load(window.field_axes[axis]), -sensor.careful.solution[axis])
    return vec3.scale(field, 1.0 / window.field_count)


@kernel
def learn(
    sensor: Magnetometer, window: Window, elapsed: float, drift: float, doubt: float, tuning: Tuning
) -> None:
    """`drift` is how fast the level frame itself may be turning, in rad/s."""
    varying, weight = sensor.varying, 1.0 / window.field_count
    lag = vec3.scale(vec3.load(window.field_lag), weight / sensor.unit)
    undelayed = vec3.add(
        vec3.scale(vec3.load(window.field), weight / sensor.unit), lag, sensor.careful.solution[DELAY]
    )
    for axis in range(3):
        vec3.store(varying[axis], vec3.scale(vec3.load(window.field_axes[axis]), weight))
    vec3.store(varying[DELAY], lag)
    vec3.store(varying[FIELD], undelayed)
    fraction = min(elapsed / tuning.fit_time, 1.0) if sensor.primed else 1.0
    sensor.primed = True
    for row in range(UNKNOWNS + 1):
        vec3.follow(sensor.smoothed[row], vec3.load(varying[row]), fraction)
        vec3.accumulate(varying[row], vec3.load(sensor.smoothed[row]), -1.0)

    residual = vec3.load(varying[FIELD])
    for row in range(UNKNOWNS):
        residual = vec3.add(residual, vec3.load(varying[row]), -sensor.careful.solution[row])
    variance = tuning.fit_noise**2 + vec3.dot(residual, residual) + (drift * tuning.fit_time) ** 2
    variance *= 1.0 + tuning.fit_doubt * doubt
    _refit(
        sensor,
        sensor.careful,
        elapsed / variance,
        elapsed / tuning.fit_memory,
        math.hypot(tuning.iron_stddev, tuning.iron_tail * vec3.norm(vec3.load(sensor.careful.solution))),
        tuning.delay_stddev,
    )
    sensor.careful.solution[DELAY] = min(max(sensor.careful.solution[DELAY], -MAX_DELAY), MAX_DELAY)

    quick = sensor.quick
    _refit(sensor, quick, elapsed, elapsed / QUICK_MEMORY, 10.0, 1.0)
    explained = linalg.inner(quick.solution, quick.moments[FIELD])
    turned = quick.moments[0, 0] + quick.moments[1, 1] + quick.moments[2, 2]
    if turned > 0.5:
        offset_matters = vec3.norm(vec3.load(quick.solution)) > LARGE_OFFSET
        sensor.uncalibrated = offset_matters and explained > 0.85 * quick.moments[FIELD, FIELD]


@kernel
def _refit(
    sensor: Magnetometer,
    fit: Fit,
    weight: float,
    forgetting: float,
    offset_stddev: float,
    delay_stddev: float,
) -> None:
    kept = math.exp(-forgetting)
    for row in range(UNKNOWNS + 1):
        for col in range(row + 1):
            moment = vec3.dot(vec3.load(sensor.varying[row]), vec3.load(sensor.varying[col]))
            fit.moments[row, col] = kept * fit.moments[row, col] + weight * moment
    for row in range(UNKNOWNS):
        linalg.set_scaled(sensor.factor[row], fit.moments[row], 1.0)
        sensor.factor[row, row] += 1.0 / (delay_stddev if row == DELAY else offset_stddev) ** 2
    linalg.set_scaled(fit.solution, fit.moments[FIELD], 1.0)
    linalg.cholesky(sensor.factor, sensor.factor, UNKNOWNS)
    linalg.solve(sensor.factor, fit.solution, UNKNOWNS)

"""The magnetometer's own errors, found from how the field seems to move as the body turns.

In the level frame a true field is constant, so what varies is regressed on R·offset and delay·R(ω × m).
The delay is corrected. An offset is only reported: a small one looks like a field that varies with place.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.strapdown import Window

FIELD = 3  # rows: what an offset on each axis adds, then the field, then what a delay adds
LAG = 4
SMOOTHING = 2.0  # s: slower changes are the level frame's own drift
NOISE = 0.01  # of the field's norm
DELAY_STDDEV = 0.02  # s
MAX_DELAY = 0.1  # s
DELAY_MEMORY = 100.0  # s
OFFSET_MEMORY = 10.0  # s
LARGE_OFFSET = 0.2  # of the field's norm


class Magnetometer(Struct):
    unit: float  # the norm of the first field, so that any unit gives the same result
    primed: bool
    smoothed: Array = zeros(LAG + 1, 3)
    varying: Array = zeros(LAG + 1, 3)
    delay: float  # s by which the field is older than its stamp
    delay_information: float
    moments: Array = zeros(FIELD + 1, FIELD + 1)
    factor: Array = zeros(3, 3)
    offset: Array = zeros(3)
    uncalibrated: bool


@kernel
def mean_field(sensor: Magnetometer, window: Window) -> Vec:
    return vec3.scale(vec3.load(window.field), 1.0 / (sensor.unit * window.field_count))


@kernel
def learn(sensor: Magnetometer, window: Window, elapsed: float, drift_variance: float) -> None:
    """`drift_variance` is of the rate at which the level frame itself may be turning."""
    varying = sensor.varying
    lag = vec3.scale(vec3.load(window.field_lag), 1.0 / (sensor.unit * window.field_count))
    for axis in range(3):
        vec3.store(varying[axis], vec3.scale(vec3.load(window.axes[axis]), 1.0 / window.duration))
    vec3.store(varying[FIELD], vec3.add(mean_field(sensor, window), lag, sensor.delay))
    vec3.store(varying[LAG], lag)
    fraction = min(elapsed / SMOOTHING, 1.0) if sensor.primed else 1.0
    sensor.primed = True
    for row in range(LAG + 1):
        vec3.follow(sensor.smoothed[row], vec3.load(varying[row]), fraction)
        vec3.accumulate(varying[row], vec3.load(sensor.smoothed[row]), -1.0)
    vec3.accumulate(varying[FIELD], vec3.load(varying[LAG]), -sensor.delay)
    _fit_delay(sensor, elapsed, NOISE**2 + drift_variance * SMOOTHING**2)
    _fit_offset(sensor, elapsed)


@kernel
def _fit_delay(sensor: Magnetometer, elapsed: float, variance: float) -> None:
    residual, lag = vec3.load(sensor.varying[FIELD]), vec3.load(sensor.varying[LAG])
    weight = elapsed / (variance + vec3.dot(residual, residual))  # deaf to outliers
    sensor.delay_information *= math.exp(-elapsed / DELAY_MEMORY)
    sensor.delay_information += weight * vec3.dot(lag, lag)
    step = weight * vec3.dot(lag, residual) / (sensor.delay_information + 1.0 / DELAY_STDDEV**2)
    sensor.delay = min(max(sensor.delay + step, -MAX_DELAY), MAX_DELAY)


@kernel
def _fit_offset(sensor: Magnetometer, elapsed: float) -> None:
    moments, kept = sensor.moments, math.exp(-elapsed / OFFSET_MEMORY)
    for row in range(FIELD + 1):
        for col in range(row + 1):
            moment = vec3.dot(vec3.load(sensor.varying[row]), vec3.load(sensor.varying[col]))
            moments[row, col] = kept * moments[row, col] + elapsed * moment
    if moments[0, 0] + moments[1, 1] + moments[2, 2] < 0.5:  # too little turning to tell
        return
    for row in range(3):
        vec3.store(sensor.factor[row], vec3.load(moments[row]))
        sensor.factor[row, row] += 0.01
    vec3.store(sensor.offset, vec3.load(moments[FIELD]))
    linalg.cholesky(sensor.factor, sensor.factor, 3)
    linalg.solve(sensor.factor, sensor.offset, 3)
    offset = vec3.load(sensor.offset)
    explained = vec3.dot(offset, vec3.load(moments[FIELD])) > 0.85 * moments[FIELD, FIELD]
    # Once said, it stands while the offset does.
    sensor.uncalibrated = vec3.norm(offset) > LARGE_OFFSET and (explained or sensor.uncalibrated)

"""From the state to a row of output, and to the events that the model reveals."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import so3, vec3
from fpf_attitude.models.imu import compass, strapdown
from fpf_attitude.models.imu import model as imu
from fpf_attitude.stream.clock import UNKNOWN_RATE
from fpf_attitude.stream.health import Event, measure_mag_rate, note
from fpf_attitude.stream.rows import BIAS, COVARIANCE, QUAT, STATUS
from fpf_attitude.stream.samples import Status
from fpf_attitude.stream.state import State

MAG_PATIENCE = 2.0  # s
TRAVELLING = 0.25  # (m/s²)² of lasting acceleration
RECOVERING_TIME = 3.0  # s
_ABSENT = (math.nan, math.nan, math.nan)
_STARTED, _REFUSED = int(Status.STARTED), int(Status.REFUSED)
_REST, _MAG_USED, _MAG_DISTURBED = int(Status.REST), int(Status.MAG_USED), int(Status.MAG_DISTURBED)
_ACCEL_DISTURBED, _RECOVERING = int(Status.ACCEL_DISTURBED), int(Status.RECOVERING)


@kernel
def after_cycle(state: State) -> None:
    belief, model, health = state.run.belief, state.run.imu, state.health
    for row in range(3):
        vec3.store(state.covariance[row], vec3.load(belief.attitude_covariance[row]))
    measure_mag_rate(health)
    silence = health.elapsed - state.queue.taken_at
    if state.use_mag and silence > MAG_PATIENCE:
        note(health, Event.MAG_MISSING.value, silence)
    state.status = _STARTED
    if state.is_ideal:
        so3.store(state.quat, so3.load(belief.quat))
        vec3.store(state.bias, vec3.ZERO)
        return
    imu.report_covariance(model, belief, state.covariance)
    vec3.store(state.bias, vec3.load(model.strapdown.bias))
    disturbed = model.compass.field.disturbed and silence <= MAG_PATIENCE
    state.status += _REST * model.rest.resting + _MAG_DISTURBED * disturbed
    state.status += _MAG_USED * compass.in_use(model.compass)
    state.status += _ACCEL_DISTURBED * (model.travel.travel > TRAVELLING) + _RECOVERING * (
        model.since_lost < RECOVERING_TIME
    )
    if silence <= MAG_PATIENCE:
        if disturbed:
            note(health, Event.MAG_DISTURBED.value, 0.0)
        elif model.compass.field.vertical:
            note(health, Event.MAG_VERTICAL.value, 0.0)
        if model.compass.magnetometer.uncalibrated:
            note(health, Event.MAG_UNCALIBRATED.value, 0.0)


@kernel
def write(state: State, dt: float, output: Array) -> None:
    run = state.run
    if run.started and not state.is_ideal:
        so3.store(state.quat, strapdown.attitude(run.imu.strapdown))
    so3.store(output[QUAT:], so3.load(state.quat))
    for row in range(3):
        vec3.store(output[COVARIANCE + 3 * row :], vec3.load(state.covariance[row]))
    vec3.store(output[BIAS:], vec3.load(state.bias))
    output[STATUS] = state.status
    rate = vec3.subtract(vec3.load(state.screen.gyro), vec3.load(run.imu.strapdown.bias))
    vec3.store(state.rate, rate if state.gyro_usable else _ABSENT)
    vec3.store(state.acceleration, vec3.load(state.screen.accel) if state.accel_usable else _ABSENT)
    if dt < 0.0 or not (state.gyro_usable and state.accel_usable):
        output[STATUS] = state.status + _REFUSED
        # The estimate stands still meanwhile, and the body may not.
        stale = run.waiting + (abs(state.clock.suspect - state.clock.stamp) if state.clock.suspects else 0.0)
        doubt = min((vec3.norm(vec3.load(state.screen.gyro)) + UNKNOWN_RATE) * stale, math.pi)
        for axis in range(3):
            output[COVARIANCE + 4 * axis] += doubt**2

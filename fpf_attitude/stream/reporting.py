"""From the state to a row of output, and to the events that the model reveals."""

from __future__ import annotations

import math

from fpf_attitude.diagnosis import liveness
from fpf_attitude.diagnosis.health import Event, measure_mag_rate, note
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.models import ideal
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.output import attitude, covariance
from fpf_attitude.models.imu.recovery import UNKNOWN_RATE
from fpf_attitude.models.imu.sources import field, rest, wheels
from fpf_attitude.models.imu.sources.report import in_use
from fpf_attitude.models.imu.sources.velocity import TRAVELLING
from fpf_attitude.stream.rows import ACCELERATION, BIAS, COVARIANCE, QUAT, RATE, STATUS
from fpf_attitude.stream.samples import Status
from fpf_attitude.stream.state import State

MAG_PATIENCE = 2.0  # s
_ABSENT = (math.nan, math.nan, math.nan)
_STARTED, _REFUSED = int(Status.STARTED), int(Status.REFUSED)
_REST, _MAG_USED, _MAG_DISTURBED = int(Status.REST), int(Status.MAG_USED), int(Status.MAG_DISTURBED)
_ACCEL_DISTURBED, _RECOVERING = int(Status.ACCEL_DISTURBED), int(Status.RECOVERING)
_SPEED_USED, _GNSS_USED = int(Status.SPEED_USED), int(Status.GNSS_USED)
_HEADING_USED, _TRUE_NORTH = int(Status.HEADING_USED), int(Status.TRUE_NORTH)


@kernel
def after_cycle(state: State) -> None:
    run, belief, model, health = state.run, state.run.belief, state.run.imu, state.health
    measure_mag_rate(health)
    silence = health.elapsed - state.queue.taken_at
    if state.use_mag and silence > MAG_PATIENCE:
        note(health, Event.MAG_MISSING.value, silence)
    state.status = _STARTED
    if state.is_ideal:
        for row in range(3):
            vec3.store(state.covariance[row], vec3.load(belief.attitude_covariance[row]))
        so3.store(state.quat, so3.load(belief.quat))
        vec3.store(state.bias, vec3.load(run.ideal.gyro_bias))
        state.status += _MAG_USED * (run.ideal.since_field <= MAG_PATIENCE)
        if ideal.is_misfit(run.ideal):
            note(health, Event.REFERENCE_MISFIT.value, 0.0)
        return
    model.tilt_monitor.frozen = liveness.gyro_is_frozen(state.units.liveness)
    state.units.stillness.has_rested = rest.has_rested(model.rest)
    covariance.write(model, belief, state.covariance)
    vec3.store(
        state.bias, vec3.load(model.strapdown.bias if model.output.immediate else model.output.bias.value)
    )
    monitor, calibrator, resting = model.field.monitor, model.field.calibrator, model.rest.resting
    disturbed = monitor.disturbed and silence <= MAG_PATIENCE
    state.status += _REST * resting + _ACCEL_DISTURBED * (model.velocity.travel > TRAVELLING and not resting)
    state.status += _MAG_USED * field.in_use(model.field) + _MAG_DISTURBED * disturbed
    state.status += _RECOVERING * model.output.jumped + _TRUE_NORTH * owner.claims_true(model.north)
    state.status += _SPEED_USED * wheels.is_valid(model.wheels) + _GNSS_USED * in_use(
        model.gnss.report, SILENCE
    )
    state.status += _HEADING_USED * in_use(model.heading.report, SILENCE)

    if model.tilt_monitor.losses > run.recoveries:
        note(health, Event.RECOVERY.value, 0.0)
    if model.trust.since_error == 0.0:
        note(health, Event.GYRO_UNRELIABLE.value, model.trust.error)
    if monitor.adoptions > run.adoptions:
        note(health, Event.FIELD_ADOPTED.value, 0.0)
    run.recoveries, run.adoptions = model.tilt_monitor.losses, monitor.adoptions
    if silence <= MAG_PATIENCE:
        if disturbed and not (calibrator.learns and calibrator.evidence > 0.0 and not calibrator.tested):
            note(health, Event.MAG_DISTURBED.value, 0.0)
        elif monitor.vertical:
            note(health, Event.MAG_VERTICAL.value, 0.0)
        if calibrator.refuted and not calibrator.learns:
            note(health, Event.MAG_UNCALIBRATED.value, 0.0)


@kernel
def write(state: State, dt: float, output: Array) -> None:
    run = state.run
    if run.started and not state.is_ideal:
        so3.store(state.quat, attitude.current(run.imu.output, run.imu.strapdown))
    so3.store(output[QUAT:], so3.load(state.quat))
    linalg.flatten(output[COVARIANCE:], state.covariance)
    vec3.store(output[BIAS:], vec3.load(state.bias))
    output[STATUS] = state.status
    rate, force = vec3.load(state.screen.gyro), vec3.load(state.screen.accel)
    if run.started and not state.is_ideal:
        rate = vec3.add(
            strapdown.corrected_rate(run.imu.strapdown, rate), vec3.load(run.imu.output.rate_offset), 1.0
        )
        force = strapdown.corrected_force(run.imu.strapdown, force)
    elif run.started:
        rate = vec3.subtract(rate, vec3.load(state.bias))
    vec3.store(output[RATE:], rate if state.gyro_usable else _ABSENT)
    vec3.store(output[ACCELERATION:], force if state.accel_usable else _ABSENT)
    if dt < 0.0 or not (state.gyro_usable and state.accel_usable):
        output[STATUS] = state.status + _REFUSED
        # The estimate stands still meanwhile, and the body may not.
        stale = run.waiting + (abs(state.clock.suspect - state.clock.stamp) if state.clock.suspects else 0.0)
        unseen = min((vec3.norm(vec3.load(state.screen.gyro)) + UNKNOWN_RATE) * stale, math.pi)
        for axis in range(3):
            output[COVARIANCE + 4 * axis] += unseen**2

"""The loop over samples: the one compiled entry point."""

from __future__ import annotations

import math
from collections.abc import Sequence

from fpf_attitude import so3
from fpf_attitude.core import vec3
from fpf_attitude.core.compiler import kernel
from fpf_attitude.core.structs import Array, Struct, zeros
from fpf_attitude.core.vec3 import Vec
from fpf_attitude.filters import cycle
from fpf_attitude.filters.belief import Belief
from fpf_attitude.models import ideal, imu, strapdown
from fpf_attitude.models.ideal import IdealModel
from fpf_attitude.models.imu import ImuModel
from fpf_attitude.samples import Status
from fpf_attitude.stream import clock, field_queue, screening, units
from fpf_attitude.stream.clock import Clock
from fpf_attitude.stream.field_queue import FieldQueue
from fpf_attitude.stream.health import Event, Health, measure_mag_rate, note
from fpf_attitude.stream.screening import Screen
from fpf_attitude.stream.units import UnitMonitor

# Columns of an input row. It holds an IMU sample if HAS_IMU is set, and a field sample unless that is all NaN.
HAS_IMU, STAMP, ARRIVAL, GYRO, ACCEL, MAG, INPUT_WIDTH = 0, 1, 2, 3, 6, 9, 12
# Columns of an output row.
QUAT, COVARIANCE, BIAS, STATUS, OUTPUT_WIDTH = 0, 4, 13, 16, 17

WEAKEST_GRAVITY = 0.5  # m/s²: too little to start from, in any unit
MAG_PATIENCE = 2.0  # s
UNKNOWN_RATE = 0.5  # rad/s: what a body may do while we are not looking
_ABSENT = (math.nan, math.nan, math.nan)
_STARTED, _REFUSED = int(Status.STARTED), int(Status.REFUSED)
_REST, _MAG_USED, _MAG_DISTURBED = int(Status.REST), int(Status.MAG_USED), int(Status.MAG_DISTURBED)
_ACCEL_DISTURBED, _RECOVERING = int(Status.ACCEL_DISTURBED), int(Status.RECOVERING)


class Run(Struct):
    """What a restart begins afresh."""

    started: bool
    belief: Belief
    imu: ImuModel
    ideal: IdealModel
    first_sample: Array = zeros(INPUT_WIDTH) + math.nan
    like_first_sample: bool
    waiting: float  # s for which the gyro has been unusable
    clipped_rotation: float


class State(Struct):
    is_ideal: bool
    use_mag: bool
    attitude_given: bool
    screen: Screen
    clock: Clock
    health: Health
    queue: FieldQueue
    units: UnitMonitor
    run: Run
    gyro_usable: bool
    accel_usable: bool
    status: int
    covariance: Array = zeros(3, 3) + math.nan
    quat: Array = zeros(4) + math.nan
    bias: Array = zeros(3) + math.nan
    rate: Array = zeros(3) + math.nan
    acceleration: Array = zeros(3) + math.nan


def process(states: Sequence[State], storage: Array, markov: Array, inputs: Array, outputs: Array) -> int:
    """Take the rows in order. Returns how many are done: fewer than all if the next needs a restart."""
    state = states[0]
    for row in range(len(inputs)):
        sample = inputs[row]
        _offer_field(state, sample)
        if sample[HAS_IMU] == 0.0:
            continue
        looped = _replays_first_sample(state, sample)
        dt = (
            clock.RESTART
            if looped
            else clock.advance(state.clock, state.health, sample[STAMP], sample[ARRIVAL])
        )
        if dt == clock.RESTART:
            note(state.health, Event.RESTART.value, state.clock.stamp - sample[STAMP])
            return row
        if _take(state, sample, dt):
            if not cycle.run(state.run.belief, storage, markov):
                note(state.health, Event.DIVERGED.value, 0.0)
                return row
            _after_cycle(state)
        state.health.imu_samples += 1
        _report(state, dt, outputs[row])
    return len(inputs)


@kernel
def _offer_field(state: State, sample: Array) -> None:
    reading = vec3.load(sample[MAG:])
    absent = math.isnan(reading[0]) and math.isnan(reading[1]) and math.isnan(reading[2])
    if state.use_mag and not (absent and sample[HAS_IMU] != 0.0):
        state.health.mag_samples += 1
        field = screening.mag(state.screen, state.health, reading)
        if vec3.dot(field, field) > 0.0:
            field_queue.offer(state.queue, sample[STAMP], field)


@kernel
def _replays_first_sample(state: State, sample: Array) -> bool:
    """A looping bag shows itself at once, where any other jump back needs confirming."""
    run, alike = state.run, True
    for column in range(GYRO, MAG):
        alike &= sample[column] == run.first_sample[column]
    # Readings that never change prove nothing: this could be one wild stamp.
    returned, run.like_first_sample = alike and not run.like_first_sample, alike
    first_stamp = run.first_sample[STAMP]
    return returned and sample[STAMP] == first_stamp and _stamp(state) - first_stamp > clock.LATEST_ARRIVAL


@kernel
def _take(state: State, sample: Array, dt: float) -> bool:
    """Feed one IMU sample to the model. True if the filter has a cycle to run."""
    run, screen, health = state.run, state.screen, state.health
    gyro, state.gyro_usable = screening.gyro(screen, health, vec3.load(sample[GYRO:]))
    accel = screening.accel(screen, health, vec3.load(sample[ACCEL:]))
    state.accel_usable = vec3.dot(accel, accel) > 0.0
    previous_gyro, previous_accel = vec3.load(screen.gyro), vec3.load(screen.accel)
    clipped = 0.0
    if state.gyro_usable:
        clipped = screening.clipped_rate(screen, gyro)
        vec3.store(screen.gyro, gyro)
    if state.accel_usable:
        vec3.store(screen.accel, accel)
    if dt < 0.0:
        return False
    if not run.started:
        return _start(state, sample, accel)
    run.waiting += dt
    if not state.gyro_usable:
        return False
    dt, run.waiting = run.waiting, 0.0

    unseen, gap = 0.0, dt > clock.longest_step(state.clock)
    if gap:
        note(health, Event.GAP.value, dt)
        moving = max(vec3.norm(gyro), vec3.norm(previous_gyro)) + vec3.angle(accel, previous_accel) / min(
            dt, 1.0
        )
        unseen = min((moving + UNKNOWN_RATE) * dt, math.pi)
        dt, state.queue.length = state.clock.period, 0
    elif dt > 2.5 * state.clock.period:
        # A few samples are missing: the rate in between is a guess.
        unseen = 0.25 * vec3.norm(vec3.subtract(gyro, previous_gyro)) * dt
        gyro = vec3.add(gyro, vec3.subtract(previous_gyro, gyro), 0.5 * (1.0 - state.clock.period / dt))
    if clipped > 0.0:
        note(health, Event.CLIPPED.value, clipped)
        # How far the rate is beyond the range is unknown, but it has had this long to get there.
        run.clipped_rotation += clipped * dt
        unseen += clipped * dt * min(run.clipped_rotation * 4.0, 1.0)
    else:
        run.clipped_rotation = 0.0

    if state.is_ideal:
        ideal.plan(run.ideal, run.belief, dt, gyro, accel, _latest_field(state), unseen)
        return True
    _add_fields(state, dt)
    strapdown.integrate(run.imu.strapdown, dt, gyro, accel)
    run.imu.unseen_rotation += unseen
    if not (gap or imu.due(run.imu)):
        return False
    units.watch(state.units, health, run.imu.strapdown.window)
    recoveries, adoptions = run.imu.recoveries, run.imu.field.adoptions
    imu.plan(run.imu, run.belief)
    if run.imu.recoveries > recoveries:
        note(health, Event.RECOVERY.value, 0.0)
    if run.imu.field.adoptions > adoptions:
        note(health, Event.FIELD_ADOPTED.value, 0.0)
    return True


@kernel
def _start(state: State, sample: Array, accel: Vec) -> bool:
    run, mag = state.run, _latest_field(state)
    if vec3.norm(accel) <= (0.0 if state.is_ideal else WEAKEST_GRAVITY) and not state.attitude_given:
        if state.health.elapsed > 0.5 and vec3.norm(vec3.load(sample[ACCEL:])) < WEAKEST_GRAVITY:
            note(state.health, Event.NO_GRAVITY.value, vec3.norm(accel))
        return False
    if not state.gyro_usable:
        return False
    run.started = run.like_first_sample = True
    for column in range(INPUT_WIDTH):
        run.first_sample[column] = sample[column]
    if not state.is_ideal:
        imu.begin(run.imu, run.belief, accel, mag, state.attitude_given)
    elif not state.attitude_given:
        ideal.align(run.ideal, run.belief, accel, mag)
    return True


@kernel
def _latest_field(state: State) -> Vec:
    """The newest field sample up to and including the IMU's stamp, or a zero vector."""
    latest = vec3.ZERO
    while True:
        _, field = field_queue.take(
            state.queue, state.health, _stamp(state) + 0.5 * min(state.clock.period, 1e-3)
        )
        if vec3.dot(field, field) == 0.0:
            return latest
        latest, state.queue.taken_at = field, state.health.elapsed


@kernel
def _add_fields(state: State, dt: float) -> None:
    """Hand over the field samples from before this IMU sample, which the strapdown has not yet taken."""
    model, now = state.run.imu, _stamp(state)
    while state.queue.length > 0:
        stamp, field = field_queue.take(state.queue, state.health, now)
        if vec3.dot(field, field) == 0.0:
            return
        if field_queue.is_news(
            state.queue, field, state.health.elapsed, vec3.norm(vec3.load(model.strapdown.rate))
        ):
            imu.add_field(model, field, 0.0 if math.isnan(stamp) else (now - stamp) - dt)


@kernel
def _stamp(state: State) -> float:
    return state.clock.stamp if state.clock.on_stamps else math.nan


@kernel
def _after_cycle(state: State) -> None:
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
    imu.absorb(model, belief)
    imu.report_covariance(model, belief, state.covariance)
    vec3.store(state.bias, vec3.load(model.strapdown.bias))
    disturbed = model.field.disturbed and silence <= MAG_PATIENCE
    state.status += _REST * model.rest.resting + _MAG_DISTURBED * disturbed
    state.status += _MAG_USED * (model.since_heading < 1.0 and not disturbed)
    state.status += _ACCEL_DISTURBED * (model.gravity.travel > 1.0) + _RECOVERING * (model.since_lost < 3.0)
    if silence <= MAG_PATIENCE:
        if disturbed:
            note(health, Event.MAG_DISTURBED.value, 0.0)
        elif model.field.vertical:
            note(health, Event.MAG_VERTICAL.value, 0.0)
        if model.magnetometer.uncalibrated:
            note(health, Event.MAG_UNCALIBRATED.value, 0.0)


@kernel
def _report(state: State, dt: float, output: Array) -> None:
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

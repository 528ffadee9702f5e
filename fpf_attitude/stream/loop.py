"""The loop over samples: the one compiled entry point."""

from __future__ import annotations

import math
from collections.abc import Sequence

from fpf_attitude.diagnosis import units
from fpf_attitude.diagnosis.health import Event, note, withdraw
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models import ideal
from fpf_attitude.models.imu import cycle, recovery
from fpf_attitude.models.imu.aids import arrival
from fpf_attitude.models.imu.north import declination
from fpf_attitude.models.imu.sources import field as field_source
from fpf_attitude.pose import stage
from fpf_attitude.smoothing import forward
from fpf_attitude.smoothing.records import Filtered
from fpf_attitude.stream import clock, field_queue, pairing, pose_row, reporting, screening
from fpf_attitude.stream.rows import (
    ACCEL,
    ARRIVAL,
    FIELD,
    FIRST_AID,
    FULL_WIDTH,
    GYRO,
    IMU,
    INPUT_WIDTH,
    KIND,
    LATEST_CYCLE,
    MAG,
    SINCE_CYCLE,
    STAMP,
    STDDEV,
    VALUE,
)
from fpf_attitude.stream.samples import Aid
from fpf_attitude.stream.state import State

WEAKEST_GRAVITY = 0.5  # m/s²: too little to start from, in any unit


def process(
    states: Sequence[State],
    storage: Array,
    markov: Array,
    inputs: Array,
    outputs: Array,
    records: Sequence[Filtered],
) -> int:
    """Take the rows in order. Returns how many are done: fewer than all if the next needs a restart.

    Only the smoother gives `records`. Each cycle then fills one, and each output says which it follows.
    """
    state = states[0]
    for row in range(len(inputs)):
        sample = inputs[row]
        if sample[KIND] >= FIRST_AID:
            _offer_aid(state, sample)
            continue
        _offer_field(state, sample)
        if sample[KIND] == FIELD:
            continue
        # An acceleration that waits for the next rate leaves the clock and the estimate where they are.
        dt, (accel, waits) = 0.0, _paired_accel(state, sample)
        if not waits:
            dt = clock.RESTART
            if not _replays_first_sample(state, sample):
                dt = clock.advance(state.clock, state.health, sample[STAMP], sample[ARRIVAL])
            if dt == clock.RESTART:
                note(state.health, Event.RESTART.value, state.clock.stamp - sample[STAMP])
                return row
            if _take(state, sample, accel, dt) and not _run_cycle(state, storage, markov, records):
                note(state.health, Event.DIVERGED.value, 0.0)
                state.run.started = False  # so that nothing of it is carried over
                return row
        state.health.imu_samples += 1
        reporting.write(state, dt, outputs[row])
        if state.pose.is_on and state.status > 0 and len(outputs[row]) == FULL_WIDTH:
            pose_row.write(state.pose, state.run.imu, outputs[row])
        if len(records) > 0:
            outputs[row, LATEST_CYCLE] = state.recorder.cycles - 1 if state.run.started else -1
            outputs[row, SINCE_CYCLE] = state.run.imu.strapdown.window.duration
    return len(inputs)


@kernel
def _run_cycle(state: State, storage: Array, markov: Array, records: Sequence[Filtered]) -> bool:
    """False if the belief overflows."""
    model, belief = state.run.imu, state.run.belief
    if len(records) > 0:
        forward.before_cycle(state.recorder, belief, model)
    if state.pose.is_on:
        stage.before_cycle(state.pose, model, belief)
    if state.is_ideal:
        is_finite = ideal.run(state.run.ideal, belief, storage, markov)
    else:
        is_finite = cycle.run(model, belief, storage, markov)
    if not is_finite:
        return False
    reporting.after_cycle(state)
    if state.pose.is_on:
        stage.after_cycle(state.pose, model, belief, state.covariance[2, 2])
    if len(records) > 0:
        forward.after_cycle(state.recorder, belief, model, state.pose.map, state.covariance, records)
    return True


@kernel
def _offer_field(state: State, sample: Array) -> None:
    reading = vec3.load(sample[MAG:])
    absent = math.isnan(reading[0]) and math.isnan(reading[1]) and math.isnan(reading[2])
    if state.use_mag and not (absent and sample[KIND] == IMU):
        state.health.mag_samples += 1
        field = screening.mag(state.screen, state.health, reading)
        if vec3.dot(field, field) > 0.0:
            field_queue.offer(state.queue, sample[STAMP], field)


@kernel
def _offer_aid(state: State, sample: Array) -> None:
    kind, model = int(sample[KIND]) - FIRST_AID, state.run.imu
    state.aid_samples[kind] += 1
    value, stddev = vec3.load(sample[VALUE:]), vec3.load(sample[STDDEV:])
    if state.is_ideal:
        return
    state.pose.is_on |= kind != Aid.HEADING.value
    if kind == Aid.GNSS_FIX.value and arrival.is_place(value) and not state.pose.map.is_known:
        declination.locate(model, state.run.belief, value)
    # A heading may be sent only once, so it does not have to wait for the IMU.
    if not (state.run.started or kind == Aid.HEADING.value):
        return
    # A stamp of 0, or an IMU that runs on arrival times, leaves only the order of arrival.
    age = _stamp(state) - sample[STAMP]
    age = 0.0 if math.isnan(age) or (sample[STAMP] == 0.0 and abs(age) > 1.0) else age
    if kind == Aid.SPEED.value:
        arrival.add_odometry(model, age, value, sample[VALUE + 3])
    elif kind == Aid.GNSS_VELOCITY.value:
        arrival.add_velocity(model, age, value, stddev)
    elif kind == Aid.GNSS_FIX.value:
        arrival.add_fix(model, age, value, stddev)
    else:
        arrival.add_heading(model, age, value, stddev)


@kernel
def _paired_accel(state: State, sample: Array) -> tuple[Vec, bool]:
    gyro, accel = vec3.load(sample[GYRO:]), vec3.load(sample[ACCEL:])
    accel, is_paired, waits = pairing.pair(state.pairing, sample[STAMP], gyro, accel)
    if is_paired and not state.run.started:  # until now each sample seemed to lack a reading
        withdraw(state.health, Event.GYRO_REFUSED.value)
        withdraw(state.health, Event.ACCEL_REFUSED.value)
    return accel, waits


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
def _take(state: State, sample: Array, accel_reading: Vec, dt: float) -> bool:
    """Feed one IMU sample to the model. True if the filter has a cycle to run."""
    run, screen, health = state.run, state.screen, state.health
    gyro, state.gyro_usable = screening.gyro(screen, health, vec3.load(sample[GYRO:]))
    accel = screening.accel(screen, health, accel_reading)
    state.accel_usable = vec3.dot(accel, accel) > 0.0
    previous_gyro, previous_accel = vec3.load(screen.gyro), vec3.load(screen.accel)
    clipped = 0.0
    if state.gyro_usable:
        clipped = screening.clipped_rate(screen, gyro, max(dt, 0.0))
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

    unseen, gap, whole = 0.0, dt > clock.longest_step(state.clock), dt
    if gap:
        note(health, Event.GAP.value, dt)
        moving = max(vec3.norm(gyro), vec3.norm(previous_gyro)) + vec3.angle(accel, previous_accel) / min(
            dt, 1.0
        )
        unseen = min((moving + recovery.UNKNOWN_RATE) * dt, math.pi)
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
        if run.ideal.reads_imu:
            units.see_imu(state.units, health, dt, gyro, accel)
        ideal.prepare(run.ideal, run.belief, dt, gyro, accel, _latest_field(state), unseen)
        return True
    _add_fields(state, dt)
    units.see_imu(state.units, health, dt, gyro, accel)
    if state.units.liveness.accel_is_frozen:
        accel = vec3.ZERO
    is_due = cycle.add_sample(run.imu, dt, gyro, accel, unseen)
    if state.pose.is_on:
        stage.add_sample(state.pose, run.imu, run.belief, dt, whole - dt)
    return is_due or gap


@kernel
def _start(state: State, sample: Array, accel: Vec) -> bool:
    run, mag = state.run, _latest_field(state)
    if vec3.norm(accel) <= (0.0 if state.is_ideal else WEAKEST_GRAVITY) and not state.starts_blind:
        x, y, z = vec3.load(sample[ACCEL:])  # as read, so its square could overflow
        if state.health.elapsed > 0.5 and math.hypot(x, math.hypot(y, z)) < WEAKEST_GRAVITY:
            note(state.health, Event.NO_GRAVITY.value, vec3.norm(accel))
        return False
    if not state.gyro_usable:
        return False
    run.started = run.like_first_sample = True
    for column in range(INPUT_WIDTH):
        run.first_sample[column] = sample[column]
    if not state.is_ideal:
        recovery.begin(run.imu, run.belief, accel, mag, state.attitude_given)
    else:
        ideal.begin(run.ideal, run.belief, accel, mag, state.attitude_given)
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
            units.see_field(state.units, field)
            field_source.add(
                model.field, model.strapdown, field, 0.0 if math.isnan(stamp) else (now - stamp) - dt
            )


@kernel
def _stamp(state: State) -> float:
    return state.clock.stamp if state.clock.on_stamps else math.nan

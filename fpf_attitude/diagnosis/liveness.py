"""Noticing readings that have stopped changing while the sensor has not stopped moving.

Exact repeats alone prove nothing: a simulator gives them, and so does a coarse sensor at rest.
"""

from __future__ import annotations

from fpf_attitude.diagnosis.health import Event, Health, note, withdraw
from fpf_attitude.diagnosis.window import Window, chord, claimed_tilting, vibration
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec

FROZEN_AFTER = 1.0  # s
LIVELY_WINDOWS = 10
DEAD_AFTER = 5.0  # s of signs that the axis should have changed
PROOF = 10.0  # the weight of a tilt that no acceleration could mimic
ACCELEROMETER, BOTH = 1.0, 2.0  # what has frozen


class Liveness(Struct):
    gyro: Array = zeros(3)  # the last readings of the window before
    accel: Array = zeros(3)
    size_change: float
    reversals: float  # share of windows in which the acceleration's size turns back; noise gives 2/3
    lively: int  # windows in a row in which both sensors changed
    accel_is_frozen: bool
    frozen_for: float
    frozen_turn: float  # rad that the gyro has claimed meanwhile
    activity: Array = zeros(3)  # share of windows in which each axis of the gyro changes
    stuck_for: Array = zeros(3)  # s, weighted by the signs of motion
    gyro_has_lived: Array = zeros(3)
    stopped_abruptly: bool  # all three axes repeat, and until then none did
    field: Array = zeros(3)  # when the gyro last showed any turning


@kernel
def judge(liveness: Liveness, window: Window, health: Health, gyro: Vec, accel: Vec) -> bool:
    """Take the last readings of a window. True while the accelerometer seems frozen."""
    is_first = window.watched == window.duration
    if is_first:
        vec3.store(liveness.gyro, gyro)
    previous_accel = vec3.load(liveness.accel)
    gyro_repeats = _repeats(gyro, vec3.load(liveness.gyro), vec3.load(window.gyro))
    accel_repeats = _repeats(accel, previous_accel, vec3.load(window.accel))
    gyro_is_still = gyro_repeats[0] and gyro_repeats[1] and gyro_repeats[2]
    vec3.store(liveness.gyro, gyro)
    vec3.store(liveness.accel, accel)
    if accel_repeats[0] and accel_repeats[1] and accel_repeats[2]:
        if _judge_freeze(liveness, window, health, gyro, gyro_is_still):
            return True
    elif not is_first:
        goes_on = liveness.frozen_for == 0.0 and not gyro_is_still
        liveness.lively = liveness.lively + 1 if goes_on else 0
        liveness.frozen_for = liveness.frozen_turn = 0.0
        change = vec3.norm(accel) - vec3.norm(previous_accel)
        turns_back = change * liveness.size_change < -((1e-4 * window.accel_size) ** 2)
        liveness.reversals += 0.05 * (turns_back - liveness.reversals)
        liveness.size_change = change
    _judge_gyro(liveness, window, health, gyro_repeats)
    return False


@kernel
def gyro_is_frozen(liveness: Liveness) -> bool:
    return liveness.stopped_abruptly and liveness.stuck_for[0] > 0.5 * FROZEN_AFTER


@kernel
def _repeats(latest: Vec, before: Vec, mean: Vec) -> tuple[bool, bool, bool]:
    return (
        latest[0] == before[0] and abs(mean[0] - latest[0]) < 1e-9,
        latest[1] == before[1] and abs(mean[1] - latest[1]) < 1e-9,
        latest[2] == before[2] and abs(mean[2] - latest[2]) < 1e-9,
    )


@kernel
def _is_noisy(liveness: Liveness) -> bool:
    return liveness.reversals > 0.2


@kernel
def _judge_freeze(liveness: Liveness, window: Window, health: Health, gyro: Vec, with_gyro: bool) -> bool:
    liveness.frozen_for += window.duration
    if liveness.lively < LIVELY_WINDOWS:
        return False
    rate = vec3.subtract(gyro, vec3.load(health.given_bias))
    if vec3.norm(rate) > 0.15:
        liveness.frozen_turn += vec3.norm(rate) * window.duration
    if with_gyro:
        # Noise does not stop all at once, and a sensor that tilts must see gravity move.
        is_frozen = (_is_noisy(liveness) and vec3.norm(gyro) > 0.0) or claimed_tilting(window, rate) > 0.15
    else:
        is_frozen = _is_noisy(liveness) and liveness.frozen_turn > 0.3
    if is_frozen and liveness.frozen_for > FROZEN_AFTER:
        note(health, Event.READINGS_FROZEN.value, BOTH if with_gyro else ACCELEROMETER)
    return is_frozen or (_is_noisy(liveness) and not with_gyro)


@kernel
def _judge_gyro(liveness: Liveness, window: Window, health: Health, repeats: tuple[bool, bool, bool]) -> None:
    stuck = int(repeats[0]) + int(repeats[1]) + int(repeats[2])
    if vec3.norm(vec3.load(window.gyro)) > 0.05 or not stuck or not liveness.field[0]:
        vec3.store(liveness.field, vec3.load(window.field))
    signs = _signs_of_motion(liveness, window, stuck) if stuck else 0.0
    dead, activity = 0, liveness.activity
    abruptly = liveness.stopped_abruptly or activity[0] + activity[1] + activity[2] > 2.7
    liveness.stopped_abruptly = stuck == 3 and abruptly
    for axis in range(3):
        liveness.activity[axis] += 0.1 * ((not repeats[axis]) - liveness.activity[axis] + 1e-9)
        if repeats[axis]:
            liveness.stuck_for[axis] += signs * window.duration
            dead += 2**axis * (liveness.stuck_for[axis] > DEAD_AFTER)
            continue
        if liveness.stuck_for[axis] > DEAD_AFTER and not liveness.gyro_has_lived[axis]:
            withdraw(health, Event.GYRO_DEAD.value)  # it was only coarse
        liveness.stuck_for[axis], liveness.gyro_has_lived[axis] = 0.0, 1.0
    if dead:
        note(health, Event.GYRO_DEAD.value, float(dead))


@kernel
def _signs_of_motion(liveness: Liveness, window: Window, stuck: int) -> float:
    """How strongly this window says that a live axis would have changed."""
    accel = vec3.load(window.accel)
    unexplained = min(chord(accel, vec3.load(window.unturned)), chord(accel, vec3.load(window.turned)))
    unexplained *= window.accel_turning > 0.05  # or else it is what a gap or clipping left behind
    if unexplained > 0.4 and 0.85 < vec3.norm(accel) / window.gravity < 1.02:
        return PROOF
    if _is_noisy(liveness):
        if liveness.stopped_abruptly and vec3.norm(vec3.load(window.gyro)) > 0.0:  # 0 may be a dead band
            return 1.0
        activity = liveness.activity
        if stuck == 1 and activity[0] + activity[1] + activity[2] > 1.6:
            return 1.0
        if stuck == 3 and (unexplained > 0.09 or vibration(window) > 0.05):
            return 1.0
    # A magnet seldom swings the field far round gravity while its strength and its dip stay the same.
    field, before, up = vec3.load(window.field), vec3.load(liveness.field), vec3.unit(accel)
    strength = vec3.norm(before)
    is_alike = (
        abs(vec3.norm(field) - strength) + abs(vec3.dot(vec3.subtract(field, before), up)) < 0.08 * strength
    )
    return 1.0 * (
        window.has_field and is_alike and chord(field, before) > 0.3 and window.field_turning > 0.02
    )

"""What the gyro reads while the other sensors lie still: a large bias, or the bias and noise of deg/s."""

from __future__ import annotations

import math

from fpf_attitude.diagnosis.health import Event, Health, note, withdraw
from fpf_attitude.diagnosis.window import Window, chord, claimed_tilting, vibration
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3

STILL = 0.02  # of their length, for the acceleration and the field
SHORTEST = 2.0  # s
SHORTEST_ABOUT_VERTICAL = 5.0
LARGE_BIAS = math.radians(7.0)
LARGEST_BIAS = math.radians(35.0)
# rad/s between windows. A good gyro in deg/s has this much noise, and no gyro in rad/s does.
NOISE_OF_DEGREES = 0.015


class Stillness(Struct):
    """Means since the acceleration and the field last moved."""

    duration: float
    accel: Array = zeros(3)
    field: Array = zeros(3)  # smoothed
    first_field: Array = zeros(3)
    gyro: Array = zeros(3)
    gyro_scatter: float  # about that mean
    gyro_jitter: float  # from window to window
    gyro_spread: float  # within a window
    tilt_jitter: float  # the part of it that would move gravity
    accel_turning: float
    has_rested: bool  # as the model says, so a steady rate about the vertical is a turn
    is_guess: bool  # the bias that was noted could be a turn


@kernel
def judge(still: Stillness, window: Window, health: Health) -> None:
    accel, gyro = vec3.load(window.accel), vec3.load(window.gyro)
    if window.has_field:
        vec3.follow(still.field, vec3.load(window.field), 0.2 if still.duration > 0.0 else 1.0)
    if still.duration < 1.0 or not still.first_field[0]:
        vec3.store(still.first_field, vec3.load(still.field))
    field_moves = (
        still.duration >= 1.0 and chord(vec3.load(still.field), vec3.load(still.first_field)) > STILL
    )
    if field_moves or vec3.norm(vec3.subtract(accel, vec3.load(still.accel))) > STILL * window.accel_size:
        if field_moves and still.is_guess:
            withdraw(health, Event.GYRO_BIAS.value)
        still.duration = 0.0
        vec3.store(still.accel, accel)
        return
    if vibration(window) > 1.5 * STILL or not 0.7 < window.accel_size / window.gravity < 1.3:
        still.duration = 0.0
        return

    still.duration += window.duration
    fraction, change = (
        window.duration / min(still.duration, 10.0 + window.duration),
        vec3.load(window.gyro_change),
    )
    vec3.follow(still.accel, accel, fraction)
    vec3.follow(still.gyro, gyro, fraction)
    # One jolt says nothing of the noise.
    jitter = min(vec3.norm(vec3.cross(change, vec3.unit(accel))), 4.0 * still.tilt_jitter + NOISE_OF_DEGREES)
    still.tilt_jitter += fraction * (jitter - still.tilt_jitter)
    still.gyro_jitter += fraction * (vec3.norm(change) - still.gyro_jitter)
    still.gyro_spread += fraction * (window.gyro_spread - still.gyro_spread)
    still.gyro_scatter += fraction * (
        vec3.norm(vec3.subtract(gyro, vec3.load(still.gyro))) - still.gyro_scatter
    )
    still.accel_turning += fraction * (window.accel_turning - still.accel_turning)
    # Noise changes from window to window by more than it strays; motion is smoother.
    if (
        still.duration > SHORTEST
        and still.gyro_scatter < still.gyro_jitter + 0.005
        and window.duration < 0.25
    ):
        _judge_reading(still, window, health)


@kernel
def _judge_reading(still: Stillness, window: Window, health: Health) -> None:
    rate = vec3.subtract(vec3.load(still.gyro), vec3.load(health.given_bias))
    speed, has_field = vec3.norm(rate), window.field_age < 1.0
    # Gravity shows a tilt at once. A turn about the vertical shows only in the field, and slowly.
    is_refuted = claimed_tilting(window, rate) > 0.05
    is_lasting = still.duration > SHORTEST_ABOUT_VERTICAL
    # Real trembling can look like noise for a while, but it has no steady rate.
    explained = (0.8 if speed > LARGE_BIAS else 3.0) * still.accel_turning
    is_noisy = still.tilt_jitter > max(NOISE_OF_DEGREES, explained) and explained > 1e-4
    has_steady_rate = speed > 0.03 + still.gyro_scatter
    if is_noisy and _is_white(still, window) and (is_lasting or has_steady_rate):
        note(health, Event.GYRO_IN_DEGREES.value, speed)
    elif speed > LARGEST_BIAS:
        if is_refuted:
            note(health, Event.GYRO_IN_DEGREES.value, speed)
    elif speed < LARGE_BIAS:
        withdraw(health, Event.GYRO_BIAS.value)
    elif is_refuted or (is_lasting and (has_field or (still.gyro_jitter > 1e-6 and not still.has_rested))):
        still.is_guess = not is_refuted and not still.has_rested
        vec3.store(health.resting_rate, vec3.load(still.gyro))
        note(health, Event.GYRO_BIAS.value, speed)


@kernel
def _is_white(still: Stillness, window: Window) -> bool:
    """Whether the gyro's jitter fits noise in deg/s better than it fits a real rocking in rad/s.

    The accelerometer cannot say: on a hovering multirotor it reads the thrust, however the body rocks. But
    the means of n samples of noise step by √(2 / (n − 1)) of their spread, and those of a motion by up to
    √12. Twice the first is allowed, and never less than 1, as a sensor's low-pass joins samples together.
    """
    freedom = window.samples - 1
    return still.gyro_jitter**2 * freedom <= still.gyro_spread**2 * max(freedom, 8)

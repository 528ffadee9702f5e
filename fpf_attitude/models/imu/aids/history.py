"""The last few windows' motion, so that a late reading is compared with the velocity at its own time."""

from __future__ import annotations

from typing import NamedTuple

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

WINDOWS = 10


class History(Struct):
    """Newest first."""

    duration: Array = zeros(WINDOWS)
    gained: Array = zeros(WINDOWS, 3)  # velocity, in the level frame
    beyond_mean: Array = zeros(WINDOWS, 3)  # the velocity at its end, less its mean
    turn: Array = zeros(WINDOWS)  # about the vertical
    swing: Array = zeros(WINDOWS, 3)  # the GNSS antenna's mean velocity about the IMU
    antenna: Array = zeros(3)  # where that is now, from the IMU


class Since(NamedTuple):
    """What the IMU has felt from some time ago until now."""

    gained: Vec  # v(now) − v(then)
    impulse: Vec  # the same without gravity: ∫ L f dt
    shortfall: Vec  # ∫ (v(now) − v) dt: how much less far it went than at its present velocity
    acceleration: Vec  # then
    turn: float  # about the vertical


@kernel
def push(history: History, sensor: Strapdown, antenna: Vec) -> None:
    """`antenna` is in the sensor's axes."""
    window = sensor.window
    for index in range(WINDOWS - 1, 0, -1):
        history.duration[index], history.turn[index] = history.duration[index - 1], history.turn[index - 1]
        vec3.store(history.gained[index], vec3.load(history.gained[index - 1]))
        vec3.store(history.beyond_mean[index], vec3.load(history.beyond_mean[index - 1]))
        vec3.store(history.swing[index], vec3.load(history.swing[index - 1]))
    history.duration[0], history.turn[0] = window.duration, strapdown.turned(window)[2]
    vec3.store(history.gained[0], strapdown.velocity_gained(window))
    vec3.store(history.beyond_mean[0], strapdown.velocity_beyond_mean(window))
    vec3.store(history.swing[0], strapdown.swing_of(window, antenna))
    vec3.store(history.antenna, so3.rotate(so3.load(sensor.level), antenna))


@kernel
def correct(history: History, tilt: Vec) -> None:
    """The filter has turned the level frame by `tilt`, so gravity was that much otherwise all along."""
    pull = vec3.scale(vec3.cross(tilt, vec3.UP), STANDARD_GRAVITY)
    for index in range(WINDOWS):
        vec3.accumulate(history.gained[index], pull, history.duration[index])
        vec3.accumulate(history.beyond_mean[index], pull, 0.5 * history.duration[index])


@kernel
def since(history: History, lag: float) -> Since:
    gained, shortfall, turn, index, weight = vec3.ZERO, vec3.ZERO, 0.0, 0, STANDARD_GRAVITY * lag
    while index < WINDOWS - 1 and lag > history.duration[index] and history.duration[index + 1] > 0.0:
        shortfall = vec3.add(
            shortfall, vec3.add(gained, vec3.load(history.beyond_mean[index]), 1.0), history.duration[index]
        )
        gained = vec3.add(gained, vec3.load(history.gained[index]), 1.0)
        turn, lag, index = turn + history.turn[index], lag - history.duration[index], index + 1
    duration, whole = max(history.duration[index], 1e-6), vec3.load(history.gained[index])
    share = lag / duration
    # Within a window, the parabola that has the right ends and the right mean.
    bow = vec3.add(vec3.scale(vec3.load(history.beyond_mean[index]), 6.0), whole, -3.0)
    inside = min(max(share, 0.0), 1.0)
    area = vec3.add(vec3.scale(whole, 0.5 * share**2), bow, inside**2 * (0.5 - inside / 3.0))
    shortfall = vec3.add(vec3.add(shortfall, gained, lag), area, duration)
    gained = vec3.add(vec3.add(gained, whole, share), bow, inside * (1.0 - inside))
    impulse = vec3.add(gained, vec3.UP, weight)
    return Since(
        gained, impulse, shortfall, vec3.scale(whole, 1.0 / duration), turn + share * history.turn[index]
    )


@kernel
def mean_since(history: History, lag: float, span: float) -> Since:
    """As `since`, for the mean velocity over a span about that time."""
    later, earlier = since(history, lag - 0.5 * span), since(history, lag + 0.5 * span)
    gained = vec3.scale(vec3.subtract(earlier.shortfall, later.shortfall), 1.0 / span)
    acceleration = vec3.scale(vec3.subtract(earlier.gained, later.gained), 1.0 / span)
    impulse, turn = vec3.add(gained, vec3.UP, STANDARD_GRAVITY * lag), 0.5 * (later.turn + earlier.turn)
    return Since(gained, impulse, later.shortfall, acceleration, turn)


@kernel
def antenna_at(history: History, lag: float) -> tuple[Vec, Vec, Vec]:
    """Its place, velocity and acceleration about the IMU. The velocity is linear between two windows."""
    place, index = vec3.load(history.antenna), 0
    beyond_middle = lag - 0.5 * history.duration[0]
    span = 0.5 * (history.duration[0] + history.duration[1])
    while index < WINDOWS - 2 and beyond_middle > span and history.duration[index + 2] > 0.0:
        place = vec3.add(place, vec3.load(history.swing[index]), -history.duration[index])
        index, beyond_middle = index + 1, beyond_middle - span
        span = 0.5 * (history.duration[index] + history.duration[index + 1])
    mean, earlier = vec3.load(history.swing[index]), vec3.load(history.swing[index + 1])
    acceleration = vec3.scale(
        vec3.subtract(mean, earlier), (history.duration[index + 1] > 0.0) / max(span, 1e-6)
    )
    into = beyond_middle + 0.5 * history.duration[index]
    place = vec3.add(
        vec3.add(place, mean, -into), acceleration, 0.5 * into * (into - history.duration[index])
    )
    return place, vec3.add(mean, acceleration, -beyond_middle), acceleration

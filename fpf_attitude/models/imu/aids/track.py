"""The last few windows' motion, so that a late reading is compared with the velocity at its own time."""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.strapdown import Window
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

WINDOWS = 10
CORRECTION_MEMORY = 25.0  # s


class Track(Struct):
    """Newest first."""

    duration: Array = zeros(WINDOWS)
    gained: Array = zeros(WINDOWS, 3)
    beyond_mean: Array = zeros(WINDOWS, 3)
    turn: Array = zeros(WINDOWS)  # about the vertical
    total: Array = zeros(3)  # all the velocity ever gained: the IMU's own word, with no correction
    corrections: Array = zeros(3)  # what recent corrections of the tilt have added to the acceleration


@kernel
def push(track: Track, window: Window) -> None:
    for index in range(WINDOWS - 1, 0, -1):
        track.duration[index], track.turn[index] = track.duration[index - 1], track.turn[index - 1]
        vec3.store(track.gained[index], vec3.load(track.gained[index - 1]))
        vec3.store(track.beyond_mean[index], vec3.load(track.beyond_mean[index - 1]))
    track.duration[0], track.turn[0] = window.duration, strapdown.turned(window)[2]
    vec3.store(track.gained[0], strapdown.velocity_gained(window))
    vec3.store(track.beyond_mean[0], strapdown.velocity_beyond_mean(window))
    vec3.accumulate(track.total, vec3.load(track.gained[0]), 1.0)
    vec3.accumulate(track.total, vec3.load(track.corrections), -window.duration)
    vec3.follow(track.corrections, vec3.ZERO, min(window.duration / CORRECTION_MEMORY, 1.0))


@kernel
def correct(track: Track, tilt: Vec) -> None:
    pull = vec3.scale(vec3.cross(tilt, vec3.UP), STANDARD_GRAVITY)
    vec3.accumulate(track.corrections, pull, 1.0)
    for index in range(WINDOWS):
        vec3.accumulate(track.gained[index], pull, track.duration[index])
        vec3.accumulate(track.beyond_mean[index], pull, 0.5 * track.duration[index])


@kernel
def since(track: Track, lag: float) -> tuple[Vec, Vec, Vec, float]:
    """Over the last `lag` seconds: the velocity gained, its integral, the acceleration then, and the turn."""
    gained, integral, turn, index = vec3.ZERO, vec3.ZERO, 0.0, 0
    while index < WINDOWS - 1 and lag > track.duration[index] and track.duration[index + 1] > 0.0:
        integral = vec3.add(
            integral, vec3.add(gained, vec3.load(track.beyond_mean[index]), 1.0), track.duration[index]
        )
        gained = vec3.add(gained, vec3.load(track.gained[index]), 1.0)
        turn, lag, index = turn + track.turn[index], lag - track.duration[index], index + 1
    duration, whole = max(track.duration[index], 1e-6), vec3.load(track.gained[index])
    share = lag / duration
    # Within a window, the parabola that has the right ends and the right mean.
    bow = vec3.add(vec3.scale(vec3.load(track.beyond_mean[index]), 6.0), whole, -3.0)
    inside = min(max(share, 0.0), 1.0)
    area = vec3.add(vec3.scale(whole, 0.5 * share**2), bow, inside**2 * (0.5 - inside / 3.0))
    integral = vec3.add(vec3.add(integral, gained, lag), area, duration)
    gained = vec3.add(vec3.add(gained, whole, share), bow, inside * (1.0 - inside))
    return gained, integral, vec3.scale(whole, 1.0 / duration), turn + share * track.turn[index]

"""A robot whose odometry says that it stands does not turn, although its legs sway or a motor shakes it:

    up · gyro = up · b + sway

Sway goes to and fro, so smoothing takes out most of it, and what is left is the noise. This applies while no
input shows the heading, and while the rate is one that a bias could have: the robot may be turned by hand.

A bias that is being learnt lags, and that would add up. So the published yaw is also led back.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import MOVES_ALL, Belief, add_observation, variance_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.sources.report import NO_GATE
from fpf_attitude.models.imu.sources.rest import LARGEST_JUMP
from fpf_attitude.models.imu.state import BIAS, Source
from fpf_attitude.models.imu.strapdown import Window

SMOOTHING = 2.0  # s: about one sway
STAGES = 3
SETTLING = STAGES * SMOOTHING
NUDGE = math.radians(0.5)  # beyond the sway: a larger turn is real, and is kept


class Standstill(Struct):
    duration: float
    rates: Array = zeros(STAGES)  # about the vertical, as read: smoothed once, twice and three times
    sway: float  # the mean square between the last two
    turn: float  # rad of published yaw, from where it is held
    turn_square: float  # its mean square


@kernel
def watch(source: Standstill, belief: Belief, window: Window, up: Vec, stands: bool) -> None:
    if not stands:
        source.duration = 0.0
        return
    rates, elapsed, bias = source.rates, window.duration, vec3.dot(vec3.load(belief.states[BIAS:]), up)
    if source.duration == 0.0:
        linalg.fill(rates, bias)
        source.sway = source.turn = source.turn_square = 0.0
    source.duration += elapsed
    fraction, rate = min(elapsed / SMOOTHING, 1.0), vec3.dot(vec3.load(window.gyro), up) / elapsed
    for stage in range(STAGES):
        rate = rates[stage] = rates[stage] + fraction * (rate - rates[stage])
    source.sway += fraction * ((rates[1] - rates[2]) ** 2 - source.sway)
    if abs(rates[1] - bias) > LARGEST_JUMP + 3.0 * math.sqrt(variance_along(belief, BIAS, up)):
        source.duration = 0.0


@kernel
def observe(source: Standstill, belief: Belief, elapsed: float, up: Vec, density: float) -> None:
    """`density` is the gyro's noise."""
    if source.duration > SETTLING:
        innovation = source.rates[1] - vec3.dot(vec3.load(belief.states[BIAS:]), up)
        variance = (density**2 + 2.0 * SMOOTHING * source.sway) / elapsed
        row = add_observation(belief, Source.REST.value, innovation, variance, NO_GATE, MOVES_ALL)
        vec3.store(belief.observations.per_state[row][BIAS:], up)


@kernel
def holding_rate(source: Standstill, turned: float, elapsed: float) -> float:
    """What to add to the published yaw rate, after the published yaw has `turned` in the last window."""
    if source.duration <= SETTLING:
        return 0.0
    limit = NUDGE + 2.0 * math.sqrt(source.turn_square)
    source.turn = min(max(source.turn + turned, -limit), limit)
    source.turn_square += min(elapsed / SETTLING, 1.0) * (source.turn**2 - source.turn_square)
    return -source.turn / SETTLING

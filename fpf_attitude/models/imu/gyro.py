"""The gyro: how it turns the belief, and how its bias is learnt."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import (
    ATTITUDE,
    Belief,
    observe_state_along,
    variance_along,
    widen,
    widen_along,
)
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.layout import BIAS, SCALE, TILT
from fpf_attitude.models.imu.rest import RestMonitor
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.tuning import Tuning

SCALE_WALK = 1e-5  # √s, for each rad/s of rate: a scale drifts with temperature
UP_SMOOTHING = 3.0  # s: a swing to and fro leaves the same axis vertical
TIPPED = math.cos(math.radians(37.0))
UNTESTED_BIAS = 0.03  # rad/s: until there is evidence, a steady rate is likelier to be this than a turntable


class BlindAxis(Struct):
    """The axis that has been vertical so far. Nothing shows its bias, and any misfit could pass for one."""

    total: Array = zeros(3)  # the integral of the vertical
    up: Array = zeros(3)  # the vertical, smoothed
    first_bias: Array = zeros(3)
    begun: bool
    observable: bool
    rested: bool


@kernel
def plan_rotation(strapdown: Strapdown, belief: Belief, tuning: Tuning) -> None:
    vec3.store(belief.motion.offset[BIAS - ATTITUDE :], vec3.ZERO)
    motion, window, back = belief.motion, strapdown.window, so3.inverse(so3.load(strapdown.level_at_start))
    so3.store(motion.rotation, so3.multiply(back, so3.load(strapdown.level)))
    for axis in range(3):
        for first, effect in ((BIAS, window.axes[axis]), (SCALE, window.swept[axis])):
            undone = so3.rotate(back, vec3.scale(vec3.load(effect), -1.0))
            vec3.set_column(motion.rotation_per_state, first - ATTITUDE + axis, undone)
    per_rate = tuning.rate_noise**2 + (tuning.skew_noise * vec3.norm(vec3.load(strapdown.scale_error))) ** 2
    widen(belief, TILT, 3, tuning.gyro_noise_density**2 * window.duration + per_rate * window.squared_rate)
    widen(belief, BIAS, 3, tuning.gyro_bias_walk**2 * window.duration)
    widen(belief, SCALE, 3, SCALE_WALK**2 * window.squared_rate)


@kernel
def vertical_bias_stddev(blind: BlindAxis, belief: Belief, up: Vec) -> float:
    stddev = math.sqrt(abs(variance_along(belief, BIAS, up)))
    return stddev if blind.observable or blind.rested else max(stddev, UNTESTED_BIAS)


@kernel
def untested_drift(blind: BlindAxis) -> float:
    """The rate at which the heading may be drifting, beyond what the narrow prior lets the filter see."""
    return 0.0 if blind.observable or blind.rested else 0.5 * UNTESTED_BIAS


@kernel
def observe_at_rest(
    blind: BlindAxis, rest: RestMonitor, strapdown: Strapdown, belief: Belief, up: Vec, tuning: Tuning
) -> None:
    gyro, across = vec3.load(rest.gyro), vec3.perpendicular(up)
    variance = tuning.rest_density**2 / strapdown.window.duration + rest.gyro_variance
    axes = (across, vec3.cross(up, across), up)
    for index in range(3 if rest.heading_fixed else 2):
        along = axes[index]
        # A bias can jump, with temperature or a shock. Rest is the better witness.
        surprise = vec3.dot(along, vec3.subtract(gyro, vec3.load(strapdown.bias))) ** 2
        if surprise > 9.0 * (variance_along(belief, BIAS, along) + variance):
            widen_along(belief, BIAS, along, surprise)
        observe_state_along(belief, BIAS, along, vec3.dot(along, gyro), variance)
    blind.rested |= rest.heading_fixed


@kernel
def guard_blind_axis(
    blind: BlindAxis, belief: Belief, up: Vec, has_heading: bool, elapsed: float, tuning: Tuning
) -> None:
    """Hold its bias at the first guess until rest, the field, or tipping the body over can reveal it."""
    if blind.observable:
        return
    vec3.accumulate(blind.total, up, elapsed)
    axis = vec3.unit(vec3.load(blind.total))
    if not blind.begun:
        blind.begun = True
        vec3.store(blind.up, axis)
        widen(belief, BIAS, 3, tuning.level_bias**2)
        widen_along(belief, BIAS, axis, -(tuning.level_bias**2))
    vec3.follow(blind.up, up, min(elapsed / UP_SMOOTHING, 1.0))
    blind.observable = has_heading or abs(vec3.dot(axis, vec3.load(blind.up))) < TIPPED
    if blind.rested:
        return
    if blind.observable:
        widen_along(belief, BIAS, axis, tuning.vertical_bias**2)
    learnt = vec3.subtract(vec3.load(belief.states[BIAS - ATTITUDE :]), vec3.load(blind.first_bias))
    vec3.store(belief.motion.offset[BIAS - ATTITUDE :], vec3.scale(axis, -vec3.dot(axis, learnt)))

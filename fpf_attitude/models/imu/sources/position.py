"""GNSS fixes, each some `lag` seconds old. They apply when `gnss` has no velocity to use instead.

The position p is counted from the latest fix, so that it stays small. A new fix first moves that origin,
which is a step of the prediction, and then says that the body was there:

    p ← p − Rz(−ψ − θ) (fix − previous fix) + noise        0 = (p + L antenna)(t − lag) + noise

The first noise is the slow wander of the fixes' stated error, and the second what they scatter by.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, add_noise, add_observation, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process, vehicle
from fpf_attitude.models.imu.aids import anchor, history, inbox
from fpf_attitude.models.imu.aids.history import History
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.sources.report import GATE
from fpf_attitude.models.imu.state import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    BIAS,
    DIMENSION,
    GNSS_DELAY,
    GYRO_MATRIX,
    HEADING,
    POSITION,
    RING,
    TILT,
    VELOCITY,
    Source,
)
from fpf_attitude.models.imu.strapdown import Strapdown

WANDER_TIME = 60.0  # s in which a fix's stated error renews itself


class Tuning(Struct):
    density: float = 0.048  # m/√Hz at best
    walk: float = 0.15  # m/√s at best


class PositionSource(Struct):
    tuning: Tuning
    origin: Array = zeros(3)  # the fix that the position is counted from
    origin_time: float = -math.inf


@kernel
def wander(fixes: Inbox) -> float:
    """In m²/s."""
    return (inbox.stated(fixes, 0) ** 2 + inbox.stated(fixes, 1) ** 2) / WANDER_TIME


@kernel
def predict(source: PositionSource, belief: Belief, sensor: Strapdown) -> None:
    """ṗ = v, after v has been predicted. The position joins the state with the first fix that is used."""
    if belief.dimension < DIMENSION:
        return
    motion, elapsed = belief.motion, sensor.window.duration
    mean = vehicle.mean_velocity(belief, sensor.window)
    for axis in range(2):
        belief.states[POSITION + axis] += mean[axis] * elapsed
    for axis in range(2):
        transition, per_parameter = motion.transition[POSITION + axis], motion.per_parameter[POSITION + axis]
        of_velocity = motion.transition[VELOCITY + axis]
        transition[VELOCITY + axis] = elapsed
        transition[HEADING] += elapsed * of_velocity[HEADING]
        # The velocity's error grows evenly with these, and as t² with the turn that a gyro's error makes.
        for col in (TILT, TILT + 1):
            transition[col] = 0.5 * elapsed * of_velocity[col]
        for col in range(ACCEL_BIAS, ACCEL_SCALE + 3):
            per_parameter[col] = 0.5 * elapsed * motion.per_parameter[VELOCITY + axis, col]
        for col in range(BIAS, BIAS + 3):
            transition[col] = _through_turn(vec3.column(motion.transition, col), belief, sensor)[axis]
        for col in range(GYRO_MATRIX, GYRO_MATRIX + 9):
            per_parameter[col] = _through_turn(vec3.column(motion.per_parameter, col), belief, sensor)[axis]
    if sensor.time - source.origin_time > 4.0 * SILENCE:
        forget(belief, POSITION, 2, 1.0)
        belief.states[POSITION] = belief.states[POSITION + 1] = 0.0


@kernel
def _through_turn(turn: Vec, belief: Belief, sensor: Strapdown) -> Vec:
    """A rotation error that builds up over the window turns the force, and the level frame under p."""
    sideways, window = (-belief.states[POSITION + 1], belief.states[POSITION], 0.0), sensor.window
    return vec3.add(
        vec3.scale(vec3.cross(turn, vec3.load(window.force)), window.duration / 6.0), sideways, -turn[2]
    )


@kernel
def observe(
    source: PositionSource,
    belief: Belief,
    fixes: Inbox,
    past: History,
    lag: float,
    swing: float,
    inflation: float,
    restart: bool,
    moves: int,
) -> None:
    """`swing` is the variance of the antenna's velocity about the IMU. `restart` forgets the position."""
    since, velocity = history.since(past, lag), vec3.load(belief.states[VELOCITY:])
    antenna, antenna_velocity, _ = history.antenna_at(past, lag)
    # From the antenna at the fix's time to the IMU now.
    travelled = vec3.subtract(vec3.add(vec3.scale(velocity, lag), since.shortfall, -1.0), antenna)
    variance = inflation * (fixes.noise**2 / fixes.count + source.tuning.density**2 / inbox.covered(fixes))
    if restart or belief.dimension < DIMENSION:
        belief.dimension = DIMENSION
        forget(belief, POSITION, 2, 1e4 * (variance + 1.0))
        belief.states[POSITION], belief.states[POSITION + 1] = travelled[0], travelled[1]
    else:
        _move_origin(source, belief, fixes, swing)
    vec3.store(source.origin, vec3.load(fixes.value))
    source.origin_time = fixes.time

    then = (belief.states[POSITION] - travelled[0], belief.states[POSITION + 1] - travelled[1], 0.0)
    for axis in range(2):
        row = add_observation(belief, Source.GNSS.value, -then[axis], variance, GATE, moves)
        # `travelled` is `lag` times the velocity of half that long ago.
        along = vec3.scale(vec3.axis(axis), -lag)
        process.relate_velocity(belief, row, along, vec3.scale(since.impulse, 0.5))
        for about in range(2):
            belief.observations.per_state[row, TILT + about] += vec3.cross(antenna, vec3.axis(axis))[about]
        belief.observations.per_state[row, POSITION + axis] = 1.0
        # With this, the heading turns the predicted step in place of the measured one, as in `gnss`.
        belief.observations.per_state[row, HEADING] = vec3.cross(vec3.UP, then)[axis]
        moving = velocity[axis] - since.gained[axis] + antenna_velocity[axis]
        belief.observations.per_parameter[row, GNSS_DELAY] = -moving


@kernel
def _move_origin(source: PositionSource, belief: Belief, fixes: Inbox, swing: float) -> None:
    motion, waited = belief.motion, min(fixes.time - source.origin_time, SILENCE)
    step = anchor.from_world(belief, vec3.subtract(vec3.load(fixes.value), vec3.load(source.origin)))
    add_noise(belief, POSITION, 2, (source.tuning.walk**2 + wander(fixes) + swing * waited) * waited)
    for axis in range(2):
        belief.states[POSITION + axis] -= step.expected[axis]
        # The step is turned by the heading as it is now, so by all that has gone into that.
        per_heading = vec3.cross(vec3.UP, step.expected)[axis]
        linalg.add_scaled(motion.transition[POSITION + axis], motion.transition[HEADING], per_heading)
        linalg.add_scaled(motion.per_parameter[POSITION + axis], motion.per_parameter[HEADING], per_heading)
        if belief.ring.is_open:
            motion.per_parameter[POSITION + axis, RING] = -step.per_cosine[axis]
            motion.per_parameter[POSITION + axis, RING + 1] = -step.per_sine[axis]

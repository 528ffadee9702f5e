"""GNSS fixes, each from a little while ago. The position is counted from the latest, so it stays small:

    Rz(ψ + θ) p = fix − previous fix + noise        ṗ = v + noise

The first noise is what the fixes scatter by, and the second the slow wander of their stated error.
It applies when `gnss` has no velocity to use instead.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, add_noise, add_observation, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import process, vehicle
from fpf_attitude.models.imu.aids import anchor, inbox, track
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.aids.track import Track
from fpf_attitude.models.imu.sources.report import GATE
from fpf_attitude.models.imu.state import (
    BIAS,
    DIMENSION,
    GNSS_DELAY,
    HEADING,
    POSITION,
    RING,
    VELOCITY,
    Source,
)
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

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
def plan_motion(source: PositionSource, belief: Belief, sensor: Strapdown) -> None:
    if belief.dimension < DIMENSION:
        return
    motion, elapsed, mean = (
        belief.motion,
        sensor.window.duration,
        vehicle.mean_velocity(belief, sensor.window),
    )
    for axis in range(2):
        belief.states[POSITION + axis] += mean[axis] * elapsed
    sideways = (-belief.states[POSITION + 1], belief.states[POSITION], 0.0)
    for axis in range(2):
        transition, of_velocity = motion.transition[POSITION + axis], motion.transition[VELOCITY + axis]
        transition[VELOCITY + axis] = elapsed
        transition[HEADING] += elapsed * of_velocity[HEADING]
        for col in (0, 1, BIAS, BIAS + 1, BIAS + 2):
            transition[col] = (
                0.5 * elapsed * of_velocity[col] - sideways[axis] * motion.transition[HEADING, col]
            )
    if sensor.time - source.origin_time > 4.0 * SILENCE:
        forget(belief, POSITION, 2, 1.0)
        belief.states[POSITION] = belief.states[POSITION + 1] = 0.0


@kernel
def plan(
    source: PositionSource,
    belief: Belief,
    fixes: Inbox,
    past: Track,
    lag: float,
    swing: float,
    inflation: float,
    restart: bool,
    moves: int,
) -> None:
    """`swing` is the variance of the antenna's velocity about the IMU."""
    motion, tuning, velocity = belief.motion, source.tuning, vec3.load(belief.states[VELOCITY:])
    gained, integral, _, _ = track.since(past, lag)
    since = vec3.add(vec3.scale(velocity, lag), integral, -1.0)
    step, per_cosine, per_sine = anchor.to_level(
        belief, vec3.subtract(vec3.load(fixes.value), vec3.load(source.origin))
    )
    waited = min(fixes.time - source.origin_time, SILENCE)
    vec3.store(source.origin, vec3.load(fixes.value))
    source.origin_time = fixes.time
    variance = inflation * (fixes.noise**2 / fixes.count + tuning.density**2 / inbox.covered(fixes))
    if restart or belief.dimension < DIMENSION:
        belief.dimension = DIMENSION
        forget(belief, POSITION, 2, 1e4 * (variance + 1.0))
        belief.states[POSITION], belief.states[POSITION + 1] = since[0], since[1]
    else:
        add_noise(belief, POSITION, 2, (tuning.walk**2 + wander(fixes) + swing * waited) * waited)
        for axis in range(2):
            belief.states[POSITION + axis] -= step[axis]
            motion.transition[POSITION + axis, HEADING] += vec3.cross(vec3.UP, step)[axis]
            if belief.ring.is_open:
                motion.per_parameter[POSITION + axis, RING] = -per_cosine[axis]
                motion.per_parameter[POSITION + axis, RING + 1] = -per_sine[axis]
    then = (belief.states[POSITION] - since[0], belief.states[POSITION + 1] - since[1], 0.0)
    for axis in range(2):
        row = add_observation(belief, Source.GNSS.value, -then[axis], variance, GATE, moves)
        process.relate_velocity(
            belief, row, vec3.scale(vec3.axis(axis), -lag), (0.0, 0.0, STANDARD_GRAVITY), 0.5 * lag
        )
        belief.observations.per_state[row, POSITION + axis] = 1.0
        belief.observations.per_state[row, HEADING] = vec3.cross(vec3.UP, then)[axis]
        belief.observations.per_parameter[row, GNSS_DELAY] = gained[axis] - velocity[axis]

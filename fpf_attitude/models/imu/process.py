"""The process model: the gyro turns the attitude, and the specific force drives the velocity.

    ω = G (gyro − b)        f = s ∘ (accel − a)        L̇ = L [ω]×        v̇ = L f − g

Velocity is kept in the level frame, which turns with the heading. So no deviation depends on the heading's.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, add_noise, add_noise_along, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.state import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    BIAS,
    GYRO_MATRIX,
    HEADING,
    LASTING_VELOCITY,
    TILT,
    VELOCITY,
)
from fpf_attitude.models.imu.strapdown import Strapdown, Window, velocity_gained
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

WARM_UP = 60.0  # s
UNFELT = 1.0  # m/s/√s by which the velocity may change while the accelerometer gives nothing
RESTING_WALK = 0.25  # of the bias's walk: with no motion to upset it, it can be averaged for longer


class Tuning(Struct):
    aliasing: float = 0.12  # share of the gyro's roughness that is error rather than motion
    shocks: float = 0.2  # the same for the accelerometer
    warming_walk: float = 0.0002  # rad/s/√s more bias walk just after the start


class Process(Struct):
    tuning: Tuning
    gyro_noise_density: float
    gyro_bias_walk: float
    accel_noise_density: float
    # In rad/√s, while other inputs contradict the IMU.
    turn_error: float
    tilt_error: float


@kernel
def _heading_noise(process: Process, window: Window) -> float:
    return (process.gyro_noise_density**2 + process.turn_error**2) * window.duration


@kernel
def predict_attitude(process: Process, strapdown: Strapdown, belief: Belief, resting: bool) -> None:
    """The strapdown has turned the mean already. An error δω turns it by φ = ∫ L δω dt more."""
    motion, window, tuning = belief.motion, strapdown.window, process.tuning
    so3.store(belief.quat, so3.normalise(so3.load(strapdown.level)))
    for axis in range(3):
        along = vec3.scale(vec3.load(window.axes[axis]), 1.0 / window.duration)
        vec3.set_column(motion.transition, BIAS + axis, vec3.scale(along, -window.duration))
        add_noise_along(belief, TILT, along, tuning.aliasing * window.gyro_roughness[axis])
    # At rest the gyro reads only noise, which a smaller scale would seem to explain.
    for entry in range(0 if resting else 9):
        vec3.set_column(motion.per_parameter, GYRO_MATRIX + entry, vec3.load(window.swept[entry]))
    add_noise(belief, TILT, 2, (process.gyro_noise_density**2 + process.tilt_error**2) * window.duration)
    add_noise(belief, HEADING, 1, _heading_noise(process, window))
    walk = process.gyro_bias_walk**2 + tuning.warming_walk**2 * math.exp(-strapdown.time / WARM_UP)
    add_noise(belief, BIAS, 3, walk * window.duration * (RESTING_WALK**2 if resting else 1.0))


@kernel
def predict_velocity(process: Process, strapdown: Strapdown, belief: Belief, measured: bool) -> None:
    """δv grows by tilt × ∫ L f dt, by ∫ L δf dt, and through the φ of `predict_attitude`.

    Only a `measured` velocity is sure enough to say how fast the level frame turns under it.
    """
    motion, window, force = belief.motion, strapdown.window, vec3.load(strapdown.window.force)
    vec3.accumulate(belief.states[VELOCITY:], velocity_gained(window), 1.0)
    sideways = vec3.scale(vec3.cross(vec3.UP, vec3.load(belief.states[VELOCITY:])), 1.0 * measured)
    for axis in range(2):
        vec3.set_column(motion.transition[VELOCITY:], TILT + axis, vec3.cross(vec3.axis(axis), force))
    for axis in range(3):
        effect = _through_turn(vec3.column(motion.transition, BIAS + axis), force, sideways)
        vec3.set_column(motion.transition[VELOCITY:], BIAS + axis, effect)
        bias_effect = vec3.scale(vec3.load(window.axes[axis]), -window.accel_duration / window.duration)
        vec3.set_column(motion.per_parameter[VELOCITY:], ACCEL_BIAS + axis, bias_effect)
        # The scale is fitted to gravity alone, or it would shrink to explain away real accelerations.
        scale_effect = vec3.scale(vec3.load(window.weighed[axis]), STANDARD_GRAVITY)
        vec3.set_column(motion.per_parameter[VELOCITY:], ACCEL_SCALE + axis, scale_effect)
    for col in range(GYRO_MATRIX, GYRO_MATRIX + 9):
        effect = _through_turn(vec3.column(motion.per_parameter, col), force, sideways)
        vec3.set_column(motion.per_parameter[VELOCITY:], col, effect)
    # The heading's noise turns the level frame, and the velocity in it.
    heading_noise = _heading_noise(process, window)
    add_noise_along(belief, VELOCITY, sideways, heading_noise)
    for axis in range(2):
        motion.noise[VELOCITY + axis, HEADING] -= heading_noise * sideways[axis]
        motion.noise[HEADING, VELOCITY + axis] = motion.noise[VELOCITY + axis, HEADING]
    shocks = process.tuning.shocks * window.accel_roughness * strapdown.period
    unfelt = UNFELT**2 * (window.duration - window.accel_duration) ** 2 / window.duration
    add_noise(belief, VELOCITY, 3, process.accel_noise_density**2 * window.duration + shocks + unfelt)


@kernel
def _through_turn(turn: Vec, force: Vec, sideways: Vec) -> Vec:
    """What a rotation error that builds up over the window does to the velocity."""
    return vec3.add(vec3.scale(vec3.cross(turn, force), 0.5), sideways, -turn[2])


@kernel
def restart_velocity(belief: Belief, velocity: Vec, lasting_stddev: float, stddev: float) -> None:
    """Begin again from this velocity, with an error that lasts and one that does not."""
    forget(belief, VELOCITY, 3, stddev**2)
    forget(belief, LASTING_VELOCITY, 2, lasting_stddev**2)
    vec3.store(belief.states[VELOCITY:], velocity)
    for axis in range(2):
        belief.states[LASTING_VELOCITY + axis] = velocity[axis]
        noise = belief.motion.noise
        noise[VELOCITY + axis, VELOCITY + axis] += lasting_stddev**2
        noise[VELOCITY + axis, LASTING_VELOCITY + axis] = noise[LASTING_VELOCITY + axis, VELOCITY + axis] = (
            lasting_stddev**2
        )


@kernel
def relate_velocity(belief: Belief, row: int, along: Vec, impulse: Vec) -> None:
    """Make `row` an observation of along · (v − impulse): a velocity from before the force's latest ∫ L f dt.

    The tilt enters because it has turned that `impulse`.
    """
    coefficients = belief.observations.per_state[row]
    vec3.store(coefficients[VELOCITY:], along)
    per_tilt = vec3.cross(impulse, along)
    for axis in range(2):
        coefficients[TILT + axis] -= per_tilt[axis]


@kernel
def relate_azimuth(belief: Belief, row: int, direction: Vec) -> None:
    """Make `row` an observation of the world's azimuth of a direction, which is given in the level frame."""
    coefficients = belief.observations.per_state[row]
    coefficients[HEADING] = 1.0
    for axis in range(2):
        coefficients[TILT + axis] = -direction[2] * direction[axis] / (direction[0] ** 2 + direction[1] ** 2)

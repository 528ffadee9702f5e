"""What happens at every sample: correct the readings, integrate the gyro, and sum until the next cycle.

The sums are in the level frame, which follows the estimate's tilt but none of its heading corrections.
So a sample costs the same whatever the filter, and a change of heading cannot look like motion.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.state import ACCEL_BIAS, ACCEL_SCALE, BIAS, GYRO_MATRIX
from fpf_attitude.settings.estimator import STANDARD_GRAVITY


class Window(Struct):
    """Integrals since the last cycle."""

    duration: float
    gyro: Array = zeros(3)  # as read
    squared_rate: float
    gyro_roughness: Array = zeros(3)  # Σ (second difference · dt)²
    axes: Array = zeros(3, 3)  # row j is ∫ R eⱼ dt
    swept: Array = zeros(9, 3)  # row 3j + k is ∫ R eⱼ ωₖ dt
    weighed: Array = zeros(3, 3)  # row j is ∫ R eⱼ upⱼ dt: what axis j feels of gravity
    accel_duration: float
    accel_roughness: float  # ∫ |difference|² dt
    accel: Array = zeros(3)  # as read
    force: Array = zeros(3)  # specific force in the level frame
    force_sum: Array = zeros(3)  # the integral of `force` itself


class Strapdown(Struct):
    time: float  # s of samples before this window
    period: float  # of the latest sample
    level: Array = identity_quat()  # body to level frame
    bias: Array = zeros(3)
    gyro_matrix: Array = zeros(3, 3)
    accel_bias: Array = zeros(3)
    accel_scale: Array = zeros(3)
    rate: Array = zeros(3)  # the latest sample's, corrected
    rate_change: Array = zeros(3)
    increment: Array = zeros(3)
    accel: Array = zeros(3)  # as read
    window: Window


@kernel
def corrected_rate(strapdown: Strapdown, gyro: Vec) -> Vec:
    return vec3.transform(strapdown.gyro_matrix, vec3.subtract(gyro, vec3.load(strapdown.bias)))


@kernel
def corrected_force(strapdown: Strapdown, accel: Vec) -> Vec:
    x, y, z = vec3.subtract(accel, vec3.load(strapdown.accel_bias))
    scale = vec3.load(strapdown.accel_scale)
    return (x * scale[0], y * scale[1], z * scale[2])


@kernel
def integrate(strapdown: Strapdown, dt: float, gyro: Vec, accel: Vec) -> None:
    """One sample. A zero `accel` is no reading."""
    window, rate = strapdown.window, corrected_rate(strapdown, gyro)
    increment = vec3.scale(rate, dt)
    # Coning: within a sample the axis of rotation moves, as it did since the last one.
    step = vec3.add(increment, vec3.cross(vec3.load(strapdown.increment), increment), 1.0 / 12.0)
    before = so3.load(strapdown.level)
    level = so3.multiply(before, so3.exp(step))
    change = vec3.subtract(rate, vec3.load(strapdown.rate))
    x, y, z = vec3.subtract(change, vec3.load(strapdown.rate_change))
    vec3.accumulate(window.gyro_roughness, (x * x, y * y, z * z), dt * dt)
    so3.store(strapdown.level, level)
    vec3.store(strapdown.rate, rate)
    vec3.store(strapdown.rate_change, change)
    vec3.store(strapdown.increment, increment)

    strapdown.period = dt
    window.duration += dt
    window.squared_rate += vec3.dot(rate, increment)
    vec3.accumulate(window.gyro, gyro, dt)
    force = vec3.ZERO
    if vec3.dot(accel, accel) > 0.0:
        force, jolt = corrected_force(strapdown, accel), vec3.subtract(accel, vec3.load(strapdown.accel))
        window.accel_duration += dt
        window.accel_roughness += vec3.dot(jolt, jolt) * dt
        vec3.accumulate(window.accel, accel, dt)
        vec3.store(strapdown.accel, accel)
    # Both sensors describe the interval, so they belong to the attitude at its middle.
    axes = so3.columns(so3.midway(before, level))
    gained = vec3.mix(axes, vec3.scale(force, dt))
    for axis in range(3):
        vec3.accumulate(window.axes[axis], axes[axis], dt)
        vec3.accumulate(window.weighed[axis], axes[axis], axes[axis][2] * dt)
    vec3.accumulate_outers(window.swept, axes, increment)
    vec3.accumulate(window.force_sum, vec3.add(vec3.load(window.force), gained, 0.5), dt)
    vec3.accumulate(window.force, gained, 1.0)


@kernel
def now(strapdown: Strapdown) -> float:
    """The time of the latest sample, on the model's clock."""
    return strapdown.time + strapdown.window.duration


@kernel
def has_force(window: Window) -> bool:
    return window.accel_duration > 0.5 * window.duration


@kernel
def mean_force(window: Window) -> Vec:
    return vec3.scale(vec3.load(window.force), 1.0 / max(window.accel_duration, 1e-9))


@kernel
def squared_accel_noise(strapdown: Strapdown) -> float:
    """In (m/s²)²/Hz. Each difference between two samples holds the noise of both, on three axes."""
    return strapdown.window.accel_roughness / strapdown.window.duration * strapdown.period / 6.0


@kernel
def velocity_gained(window: Window) -> Vec:
    return vec3.add(vec3.load(window.force), vec3.UP, -STANDARD_GRAVITY * window.accel_duration)


@kernel
def impulse_beyond_mean(window: Window) -> Vec:
    """∫ L f dt at the window's end, less its mean over the window."""
    return vec3.add(vec3.load(window.force), vec3.load(window.force_sum), -1.0 / window.duration)


@kernel
def velocity_beyond_mean(window: Window) -> Vec:
    """The same of the velocity, which gravity changes too."""
    return vec3.add(impulse_beyond_mean(window), vec3.UP, -0.5 * STANDARD_GRAVITY * window.accel_duration)


@kernel
def turned(window: Window) -> Vec:
    """The window's rotation, in the level frame."""
    swept = window.swept
    return vec3.add(vec3.add(vec3.load(swept[0]), vec3.load(swept[4]), 1.0), vec3.load(swept[8]), 1.0)


@kernel
def swings(window: Window) -> tuple[Vec, Vec, Vec]:
    """The window's mean of L (ω × eₖ), for each axis."""
    swept, inverse = window.swept, 1.0 / window.duration
    return (
        vec3.scale(vec3.subtract(vec3.load(swept[5]), vec3.load(swept[7])), inverse),
        vec3.scale(vec3.subtract(vec3.load(swept[6]), vec3.load(swept[2])), inverse),
        vec3.scale(vec3.subtract(vec3.load(swept[1]), vec3.load(swept[3])), inverse),
    )


@kernel
def swing_of(window: Window, point: Vec) -> Vec:
    """The same of L (ω × point): the velocity about the IMU of a point of the body."""
    x, y, z = swings(window)
    return vec3.add(vec3.add(vec3.scale(x, point[0]), y, point[1]), z, point[2])


@kernel
def to_level(window: Window, body: Vec) -> Vec:
    """A vector fixed in the body, as its mean over the window in the level frame."""
    return vec3.combine(window.axes, vec3.scale(body, 1.0 / window.duration))


@kernel
def resume(strapdown: Strapdown, belief: Belief) -> None:
    """Go on from the corrected belief, with an empty window."""
    window, values = strapdown.window, belief.parameters.values
    so3.store(strapdown.level, so3.load(belief.quat))
    for axis in range(3):
        strapdown.bias[axis] = belief.states[BIAS + axis]
        strapdown.accel_bias[axis] = values[ACCEL_BIAS + axis]
        strapdown.accel_scale[axis] = values[ACCEL_SCALE + axis]
        vec3.store(strapdown.gyro_matrix[axis], vec3.load(values[GYRO_MATRIX + 3 * axis :]))
    strapdown.time += window.duration
    window.duration = window.squared_rate = window.accel_duration = window.accel_roughness = 0.0
    for total in (window.gyro, window.gyro_roughness, window.accel, window.force, window.force_sum):
        vec3.store(total, vec3.ZERO)
    linalg.clear(window.axes)
    linalg.clear(window.swept)
    linalg.clear(window.weighed)

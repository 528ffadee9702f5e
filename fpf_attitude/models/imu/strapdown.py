"""What happens at every sample: integrate the gyro, and sum the readings until the next correction.

The sums are in the level frame, which follows the estimate's tilt but none of its heading corrections.
So a sample costs the same whatever the filter, and a change of heading cannot look like motion.
"""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec


class Window(Struct):
    """Integrals since the last correction."""

    duration: float
    gyro: Array = zeros(3)  # as read
    squared_rate: float
    axes: Array = zeros(3, 3)  # row j is ∫ R eⱼ dt: the rotation that a bias of axis j causes
    swept: Array = zeros(3, 3)  # row j is ∫ R eⱼ ωⱼ dt: the rotation that a scale error causes
    accel_duration: float
    accel: Array = zeros(3)  # body frame
    force: Array = zeros(3)  # level frame
    force_sum: Array = zeros(3)  # the integral of `force` itself
    accel_norm: float
    field_count: int
    mag: Array = zeros(3)  # body frame
    field: Array = zeros(3)  # level frame
    field_lag: Array = zeros(3)  # what a second of delay adds to `field`
    field_blur: float  # rad turned between the stamps of the field and of the gyro


class Strapdown(Struct):
    level: Array = identity_quat()  # body to level frame
    level_at_start: Array = identity_quat()
    heading: float  # level frame to world
    heading_quat: Array = identity_quat()
    bias: Array = zeros(3)
    scale_error: Array = zeros(3)
    rate: Array = zeros(3)
    increment: Array = zeros(3)
    window: Window


@kernel
def attitude(strapdown: Strapdown) -> Quat:
    return so3.multiply(so3.load(strapdown.heading_quat), so3.load(strapdown.level))


@kernel
def has_force(window: Window) -> bool:
    return window.accel_duration > 0.5 * window.duration


@kernel
def mean_force(window: Window) -> Vec:
    return vec3.scale(vec3.load(window.force), 1.0 / window.accel_duration)


@kernel
def integrate(strapdown: Strapdown, dt: float, gyro: Vec, accel: Vec) -> None:
    """One sample. A zero `accel` is no reading."""
    window, error = strapdown.window, strapdown.scale_error
    x, y, z = vec3.subtract(gyro, vec3.load(strapdown.bias))
    rate = (x - x * error[0], y - y * error[1], z - z * error[2])
    increment = vec3.scale(rate, dt)
    # Coning: within a sample the axis of rotation moves, as it did since the last one.
    step = vec3.add(increment, vec3.cross(vec3.load(strapdown.increment), increment), 1.0 / 12.0)
    level = so3.multiply(so3.load(strapdown.level), so3.exp(step))
    so3.store(strapdown.level, level)
    vec3.store(strapdown.rate, rate)
    vec3.store(strapdown.increment, increment)

    window.duration += dt
    window.squared_rate += vec3.dot(rate, increment)
    vec3.accumulate(window.gyro, gyro, dt)
    # Both sensors describe the interval, so they belong to the attitude at its middle.
    axes = so3.columns(so3.multiply(level, so3.exp(vec3.scale(increment, -0.5))))
    magnitude = vec3.norm(accel)
    for axis in range(3):
        vec3.accumulate(window.axes[axis], axes[axis], dt)
        vec3.accumulate(window.swept[axis], axes[axis], increment[axis])
        vec3.accumulate(window.force, axes[axis], accel[axis] * dt)
    vec3.accumulate(window.force_sum, vec3.load(window.force), dt)
    if magnitude > 0.0:
        window.accel_duration += dt
        window.accel_norm += magnitude * dt
        vec3.accumulate(window.accel, accel, dt)


@kernel
def add_field(strapdown: Strapdown, mag: Vec, age: float, delay: float) -> None:
    """A field sample stamped `age` before the latest gyro sample, and measured `delay` before its stamp."""
    window, rate = strapdown.window, vec3.load(strapdown.rate)
    then = so3.multiply(so3.load(strapdown.level), so3.exp(vec3.scale(rate, -(age + delay))))
    window.field_count += 1
    window.field_blur += vec3.norm(rate) * abs(age)
    vec3.accumulate(window.mag, mag, 1.0)
    vec3.accumulate(window.field, so3.rotate(then, mag), 1.0)
    vec3.accumulate(window.field_lag, so3.rotate(then, vec3.cross(rate, mag)), 1.0)


@kernel
def resume(strapdown: Strapdown, corrected: Quat, level_turn: Quat) -> None:
    """Go on from the filter's attitude with an empty window. `level_turn` was a turn of alignment."""
    turned = so3.multiply(level_turn, so3.load(strapdown.level))
    strapdown.heading = so3.twist(so3.multiply(corrected, so3.inverse(turned)))
    heading = so3.about_z(strapdown.heading)
    level = so3.multiply(so3.inverse(heading), corrected)
    so3.store(strapdown.heading_quat, heading)
    so3.store(strapdown.level, level)
    so3.store(strapdown.level_at_start, level)

    window = strapdown.window
    window.duration = window.squared_rate = window.accel_duration = window.accel_norm = 0.0
    window.field_blur, window.field_count = 0.0, 0
    for total in (
        window.gyro,
        window.accel,
        window.force,
        window.force_sum,
        window.mag,
        window.field,
        window.field_lag,
    ):
        vec3.store(total, vec3.ZERO)
    for axes in (window.axes, window.swept):
        linalg.clear(axes)

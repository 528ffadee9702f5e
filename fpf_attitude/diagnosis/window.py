"""A tenth of a second of readings: summed sample by sample, and then summarised for the monitors."""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

LENGTH = 0.0987  # s
MEMORY = 3.0  # s: longer than a throw
FIELD_PATIENCE = 0.25  # s


class Sums(Struct):
    duration: float
    accel_duration: float
    accel_squared: float
    gyro_squared: float
    samples: int
    fields: int
    gyro: Array = zeros(3)
    accel: Array = zeros(3)
    mag: Array = zeros(3)


class Window(Struct):
    """Means over the latest window."""

    duration: float
    watched: float  # s in all windows
    fraction: float  # this one's weight in a mean over MEMORY
    gyro: Array = zeros(3)
    gyro_change: Array = zeros(3)  # since the window before
    gyro_spread: float  # RMS distance of its samples from their mean
    samples: int
    has_accel: bool
    accel: Array = zeros(3)
    accel_size: float  # RMS
    accel_turning: float  # rad/s at which its direction moves
    has_field: bool  # a new one, soon after the one before
    field: Array = zeros(3)
    field_age: float = FIELD_PATIENCE
    field_turning: float
    field_stretching: float  # 1/s at which its strength changes

    # Over MEMORY. In the world's axes, any motion's specific force averages to gravity.
    usual_size: float
    gravity: float  # what 1 g seems to read: 1, or 9.81
    unturned: Array = zeros(3)  # the mean acceleration in the sensor's axes
    turned: Array = zeros(3)  # and with its past turned as the gyro says
    turned_in_degrees: Array = zeros(3)  # or as it would say in deg/s


@kernel
def close(sums: Sums, window: Window) -> None:
    window.duration = sums.duration
    window.watched += sums.duration
    window.fraction = min(sums.duration / min(window.watched, MEMORY), 1.0)
    gyro = vec3.scale(vec3.load(sums.gyro), 1.0 / sums.duration)
    vec3.store(window.gyro_change, vec3.subtract(gyro, vec3.load(window.gyro)))
    vec3.store(window.gyro, gyro)
    window.gyro_spread = max(sums.gyro_squared / sums.duration - vec3.dot(gyro, gyro), 0.0) ** 0.5
    window.samples = sums.samples
    window.has_accel = sums.accel_duration > 0.0
    if window.has_accel:
        _take_accel(sums, window)

    window.field_age += sums.duration
    window.has_field = sums.fields > 0 and window.field_age < FIELD_PATIENCE
    if sums.fields > 0:
        field = vec3.scale(vec3.load(sums.mag), 1.0 / sums.fields)
        window.field_turning = chord(field, vec3.load(window.field)) / window.field_age
        ratio = vec3.norm(vec3.load(window.field)) / max(vec3.norm(field), 1e-30)
        window.field_stretching = min(abs(ratio - 1.0), 1.0) / window.field_age
        vec3.store(window.field, field)
        window.field_age = 0.0

    sums.duration = sums.accel_duration = sums.accel_squared = sums.gyro_squared = 0.0
    sums.samples = sums.fields = 0
    for total in (sums.gyro, sums.accel, sums.mag):
        vec3.store(total, vec3.ZERO)


@kernel
def _take_accel(sums: Sums, window: Window) -> None:
    accel = vec3.scale(vec3.load(sums.accel), 1.0 / sums.accel_duration)
    window.accel_turning = chord(accel, vec3.load(window.accel)) / sums.duration * (window.usual_size > 0.0)
    vec3.store(window.accel, accel)
    window.accel_size = (sums.accel_squared / sums.accel_duration) ** 0.5
    window.usual_size += window.fraction * (window.accel_size - window.usual_size)
    window.gravity = 1.0 if window.usual_size < 4.0 else STANDARD_GRAVITY

    vec3.follow(window.unturned, accel, window.fraction)
    for mean, factor in ((window.turned, 1.0), (window.turned_in_degrees, 1.0 / 57.29578)):
        # The window's mean belongs to its middle.
        half_turn = so3.exp(vec3.scale(vec3.load(sums.gyro), 0.5 * factor))
        midway = so3.unrotate(half_turn, vec3.load(mean))
        midway = vec3.add(midway, vec3.subtract(accel, midway), window.fraction)
        vec3.store(mean, so3.unrotate(half_turn, midway))


@kernel
def chord(a: Vec, b: Vec) -> float:
    """The distance between two directions: nearly their angle, and cheaper."""
    return vec3.norm(vec3.subtract(vec3.unit(a), vec3.unit(b)))


@kernel
def vibration(window: Window) -> float:
    """The acceleration's RMS distance from its mean, as a share of its size."""
    accel = vec3.load(window.accel)
    return max(1.0 - vec3.dot(accel, accel) / max(window.accel_size**2, 1e-30), 0.0) ** 0.5


@kernel
def claimed_tilting(window: Window, rate: Vec) -> float:
    """The least speed at which this rate must move gravity, in rad/s.

    In a steady spin or turn, gravity lies along the axis, and only the centripetal force across it.
    """
    accel = vec3.load(window.accel)
    gravity = max(min(vec3.norm(accel), 0.95 * window.gravity), 1e-30)
    return max(vec3.dot(rate, rate) - (vec3.dot(rate, accel) / gravity) ** 2, 0.0) ** 0.5

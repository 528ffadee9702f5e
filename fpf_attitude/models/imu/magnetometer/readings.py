"""The field samples of one window, summed in the level frame so that any calibration can be tried on them."""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.strapdown import Strapdown

SCALE = 10.0  # no iron makes a field so many times stronger or weaker
UNIT_MEMORY = 40.0  # s


class Readings(Struct):
    """Sums until `average` makes them means, in units of the first field's strength."""

    unit: float
    unit_for: float  # s of readings near that strength, less those that were far from it
    count: int
    delay: float  # s taken off the stamps
    body: Array = zeros(3)  # m
    level: Array = zeros(3)  # L m
    axes: Array = zeros(3, 3)  # row j is L eⱼ
    lag: Array = zeros(3)  # L (ω × (m − offset)): what each second of the sensor's lag adds to `level`
    blur: float  # the square of the angle turned between the stamps of the field and of the gyro


@kernel
def add(readings: Readings, strapdown: Strapdown, mag: Vec, age: float, offset: Vec) -> None:
    """A sample stamped `age` before the latest gyro sample."""
    if readings.unit == 0.0:
        readings.unit = vec3.norm(mag)
    mag, rate = vec3.scale(mag, 1.0 / readings.unit), vec3.load(strapdown.rate)
    axes = so3.columns(
        so3.multiply(so3.load(strapdown.level), so3.exp(vec3.scale(rate, -age - readings.delay)))
    )
    moving = vec3.cross(rate, vec3.subtract(mag, offset))
    readings.count += 1
    readings.blur += vec3.dot(rate, rate) * age * age
    vec3.accumulate(readings.body, mag, 1.0)
    for axis in range(3):
        vec3.accumulate(readings.axes[axis], axes[axis], 1.0)
    vec3.accumulate(readings.level, vec3.mix(axes, mag), 1.0)
    vec3.accumulate(readings.lag, vec3.mix(axes, moving), 1.0)


@kernel
def scale(readings: Readings, factor: float) -> None:
    readings.blur *= factor
    for total in (readings.body, readings.level, readings.lag):
        linalg.set_scaled(total, total, factor)
    for axis in range(3):
        linalg.set_scaled(readings.axes[axis], readings.axes[axis], factor)


@kernel
def average(readings: Readings) -> None:
    scale(readings, 1.0 / max(readings.count, 1))


@kernel
def is_in_scale(readings: Readings) -> bool:
    return 1.0 / SCALE < vec3.norm(vec3.load(readings.body)) < SCALE


@kernel
def outlives_unit(readings: Readings, elapsed: float) -> bool:
    """After `average`. True once the field has been out of scale for longer than it was in scale."""
    if readings.count == 0:
        return False
    readings.unit_for = min(readings.unit_for + (elapsed if is_in_scale(readings) else -elapsed), UNIT_MEMORY)
    return readings.unit_for < 0.0


@kernel
def clear(readings: Readings) -> None:
    scale(readings, 0.0)
    readings.count = 0

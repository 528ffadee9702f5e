"""What the readings' sizes show, even of a stream that the filter cannot start on: one sensor in
another's place, or numbers far beyond any range."""

from __future__ import annotations

import enum
import math

from fpf_attitude.diagnosis.health import Event, Health, note, withdraw
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

INTERVAL = 0.1931  # s: no round number, which a periodic motion could keep step with
FIRST_LOOKS = 20  # these come ten times as often
MEMORY = 150  # looks


class Swap(enum.IntEnum):
    NONE = 0
    GYRO_AND_ACCEL = enum.auto()
    ACCEL_AND_MAG = enum.auto()
    GYRO_AND_MAG = enum.auto()


class Size(Struct):
    """Of one sensor's vectors. It is averaged as a logarithm, so that a few wild ones count for little."""

    latest_squared: float
    looks: int
    logarithm: float
    typical: float
    scatter: float  # mean distance from the typical size, as a share of it


class Sizes(Struct):
    next_look: float = 1e-9
    looks: int
    gyro: Size
    accel: Size
    mag: Size


@kernel
def look(sizes: Sizes, health: Health) -> None:
    sizes.looks += 1
    sizes.next_look = health.elapsed + (0.1 * INTERVAL if sizes.looks < FIRST_LOOKS else INTERVAL)
    _follow(sizes.gyro)
    _follow(sizes.accel)
    _follow(sizes.mag)
    if sizes.looks < FIRST_LOOKS:
        return
    swap = _swap(sizes.gyro, sizes.accel, sizes.mag)
    if swap:
        note(health, Event.SENSORS_SWAPPED.value, float(swap))
    else:
        withdraw(health, Event.SENSORS_SWAPPED.value)
    # The other monitors never see readings as large as these, which are refused.
    if sizes.accel.typical > 400.0:
        note(health, Event.ACCEL_SCALE.value, sizes.accel.typical)
    if sizes.gyro.typical > 80.0:
        note(health, Event.GYRO_IN_DEGREES.value, sizes.gyro.typical)


@kernel
def _follow(size: Size) -> None:
    if size.latest_squared > 0.0:
        size.looks += 1
        fraction = 1.0 / min(size.looks, MEMORY)
        distance = 0.5 * math.log(size.latest_squared) - size.logarithm
        size.logarithm += fraction * distance
        size.typical = math.exp(size.logarithm)
        size.scatter += fraction * (min(abs(distance), 1.0) * (size.looks > 1) - size.scatter)
    size.latest_squared = 0.0


@kernel
def _swap(gyro: Size, accel: Size, mag: Size) -> int:
    # An accelerometer in g is a fault of its own.
    holds_gravity = 5.0 < accel.typical < 20.0 or (0.75 < accel.typical < 1.4 and accel.scatter < 0.15)
    if not holds_gravity:
        holds_field = accel.typical > 5.0
        if _is_gravity(mag) and (not holds_field or accel.scatter < 0.2):
            return Swap.ACCEL_AND_MAG.value
        if _is_gravity(gyro) and (not holds_field or _is_rate(mag)):
            return Swap.GYRO_AND_ACCEL.value
    # The earth's field in T, µT and more, or else in gauss, where a steady turn looks much the same.
    if gyro.scatter < 0.12 and _is_rate(mag):
        in_gauss = 0.2 < gyro.typical < 0.7 and gyro.scatter < 0.05 and mag.scatter > 0.45
        if 2e-5 < gyro.typical < 1e-3 or gyro.typical > 20.0 or in_gauss:
            return Swap.GYRO_AND_MAG.value
    return Swap.NONE.value


@kernel
def _is_gravity(size: Size) -> bool:
    return 0.85 < size.typical / STANDARD_GRAVITY < 1.4 and size.scatter < 0.4


@kernel
def _is_rate(size: Size) -> bool:
    return 1e-3 < size.typical < 10.0 and size.scatter > 0.15

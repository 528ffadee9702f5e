"""A gyro and an accelerometer that take turns: a sample holds one reading, and zeros or NaN for the other.

Zeros alone prove nothing, as a simulator's gyro reads them at rest. They mean "no reading" only while the
rates come without an acceleration.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec

LONGEST_BRIDGE = 0.25  # s: an acceleration further than this from the gyro's sample says nothing of it


class Pairing(Struct):
    """The stamps of the latest readings that came alone. A sample with both clears them."""

    rate_at: float = math.nan
    accel_at: float = math.nan
    accel: Array = zeros(3)


@kernel
def _is_reading(v: Vec) -> bool:
    return abs(v[0]) + abs(v[1]) + abs(v[2]) > 0.0


@kernel
def pair(pairing: Pairing, stamp: float, gyro: Vec, accel: Vec) -> tuple[Vec, bool, bool]:
    """The acceleration to use, whether it is an earlier sample's, and whether it waits for the next rate."""
    has_rate, has_accel = _is_reading(gyro), _is_reading(accel)
    if has_rate and has_accel:
        pairing.rate_at = pairing.accel_at = math.nan
        return accel, False, False
    if has_rate:
        pairing.rate_at = stamp
    take_turns = abs(stamp - pairing.rate_at) <= LONGEST_BRIDGE
    if has_accel:
        pairing.accel_at = stamp
        vec3.store(pairing.accel, accel)
        return accel, False, take_turns
    if take_turns and abs(stamp - pairing.accel_at) <= LONGEST_BRIDGE:
        return vec3.load(pairing.accel), True, False
    return accel, False, False

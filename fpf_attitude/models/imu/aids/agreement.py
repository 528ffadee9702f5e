"""Whether an aid accelerates as the IMU does, which shows a wrong unit or sign without the filter's help.

Horizontal accelerations are compared as complex numbers, less their slow part, which a wrong tilt would
spoil.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec

VALID, WRONG_UNIT, WRONG_SIGN = 0, 1, 2
STEP = 0.9  # s
SLOW = 4.0  # s
MEMORY = 30.0  # s
ENOUGH = 0.25  # (m/s²)² s from each side
CORRELATED = 0.75
SCALE_RANGE = 1.55  # knots, the nearest other unit, are 1.94


class Side(Struct):
    """The aid, or the IMU."""

    velocity: Array = zeros(3)
    slow_acceleration: Array = zeros(3)
    power: float  # ∫ |acceleration|² dt, fading


class Agreement(Struct):
    time: float = -math.inf
    steps: int
    aid: Side
    imu: Side
    direct: Array = zeros(2)  # ∫ aid · conj(imu) dt, fading: its real and imaginary parts
    mirrored: Array = zeros(2)  # the same of aid · imu
    verdict: int
    scale: float  # the aid's over the IMU's


@kernel
def compare(agreement: Agreement, time: float, aid: Vec, imu: Vec, aligned: bool) -> None:
    """Take both velocities. Unless their frames are `aligned`, only a mirror image shows as a wrong sign."""
    step, direct, mirrored = time - agreement.time, agreement.direct, agreement.mirrored
    if step < STEP:
        return
    agreement.time = time
    if step > SLOW:
        agreement.steps = 0
        vec3.store(agreement.aid.velocity, aid)
        vec3.store(agreement.imu.velocity, imu)
        return
    agreement.steps += 1
    kept, fraction = math.exp(-step / MEMORY), max(step / SLOW, 1.0 / agreement.steps)
    a, b = _quick_acceleration(agreement.aid, aid, step, fraction, kept)
    x, y = _quick_acceleration(agreement.imu, imu, step, fraction, kept)
    for total, real, imaginary in (
        (direct, a * x + b * y, b * x - a * y),
        (mirrored, a * x - b * y, b * x + a * y),
    ):
        total[0], total[1] = kept * total[0] + step * real, kept * total[1] + step * imaginary
    if min(agreement.aid.power, agreement.imu.power) < ENOUGH or agreement.steps < 6:
        return
    if aligned:
        _judge(agreement, direct[0], -direct[0])
    else:
        _judge(agreement, math.hypot(direct[0], direct[1]), math.hypot(mirrored[0], mirrored[1]))


@kernel
def _quick_acceleration(
    side: Side, velocity: Vec, step: float, fraction: float, kept: float
) -> tuple[float, float]:
    acceleration = vec3.scale(vec3.subtract(velocity, vec3.load(side.velocity)), 1.0 / step)
    vec3.store(side.velocity, velocity)
    vec3.follow(side.slow_acceleration, acceleration, fraction)
    x, y, _ = vec3.subtract(acceleration, vec3.load(side.slow_acceleration))
    side.power = kept * side.power + step * (x * x + y * y)
    return x, y


@kernel
def _judge(agreement: Agreement, same: float, opposite: float) -> None:
    """Given the two sides' correlation with the right sign, and with the wrong one."""
    aid, imu = agreement.aid.power, agreement.imu.power
    bound = math.sqrt(aid * imu)
    if opposite > CORRELATED * bound and opposite > 2.0 * same:
        agreement.verdict = WRONG_SIGN
    elif same > CORRELATED * bound:
        agreement.scale = math.sqrt(aid / imu)
        # Noise on either side flatters that side's size, so the regression must say so too.
        wrong = same > SCALE_RANGE * imu or same > SCALE_RANGE * aid
        if wrong or same > 1.2 * opposite or agreement.verdict == WRONG_UNIT:
            agreement.verdict = WRONG_UNIT if wrong else VALID

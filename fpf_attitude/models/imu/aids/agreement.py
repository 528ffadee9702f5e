"""Whether an aid accelerates as the IMU does, which shows a wrong unit or sign without the filter's help.

Horizontal accelerations are compared as complex numbers, less their slow part, which a wrong tilt would
spoil.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, vec3
from fpf_attitude.maths.vec3 import Vec

SOUND, WRONG_UNIT, WRONG_SIGN = 0, 1, 2
STEP = 0.9  # s
SLOW = 4.0  # s
MEMORY = 30.0  # s
ENOUGH = 0.25  # (m/s²)² s from each side
CORRELATED = 0.75
SCALE_RANGE = 1.55  # knots, the nearest other unit, are 1.94


class Agreement(Struct):
    time: float = -math.inf
    velocity: Array = zeros(2, 3)  # the aid's, then the IMU's
    slow: Array = zeros(2, 3)
    steps: int
    sums: Array = zeros(6)  # |aid|², |imu|², aid · conj(imu) and aid · imu
    verdict: int
    scale: float  # the aid's over the IMU's


@kernel
def compare(agreement: Agreement, time: float, aid: Vec, imu: Vec, aligned: bool) -> None:
    """Unless the two frames are `aligned`, only a mirror image shows as a wrong sign."""
    step, sums = time - agreement.time, agreement.sums
    if step < STEP:
        return
    first = vec3.scale(vec3.subtract(aid, vec3.load(agreement.velocity[0])), 1.0 / step)
    second = vec3.scale(vec3.subtract(imu, vec3.load(agreement.velocity[1])), 1.0 / step)
    agreement.time = time
    vec3.store(agreement.velocity[0], aid)
    vec3.store(agreement.velocity[1], imu)
    if step > SLOW:
        agreement.steps = 0
        return
    agreement.steps += 1
    vec3.follow(agreement.slow[0], first, max(step / SLOW, 1.0 / agreement.steps))
    vec3.follow(agreement.slow[1], second, max(step / SLOW, 1.0 / agreement.steps))
    a, b, _ = vec3.subtract(first, vec3.load(agreement.slow[0]))
    x, y, _ = vec3.subtract(second, vec3.load(agreement.slow[1]))
    linalg.set_scaled(sums, sums, math.exp(-step / MEMORY))
    terms = (a * a + b * b, x * x + y * y, a * x + b * y, b * x - a * y, a * x - b * y, b * x + a * y)
    for index in range(6):
        sums[index] += step * terms[index]
    if min(sums[0], sums[1]) < ENOUGH or agreement.steps < 6:
        return
    same = sums[2] if aligned else math.hypot(sums[2], sums[3])
    opposite = -sums[2] if aligned else math.hypot(sums[4], sums[5])
    bound = math.sqrt(sums[0] * sums[1])
    if opposite > CORRELATED * bound and opposite > 2.0 * same:
        agreement.verdict = WRONG_SIGN
    elif same > CORRELATED * bound:
        agreement.scale = math.sqrt(sums[0] / sums[1])
        # Noise on either side flatters that side's size, so the regression must say so too.
        wrong = same > SCALE_RANGE * sums[1] or same > SCALE_RANGE * sums[0]
        if wrong or same > 1.2 * opposite or agreement.verdict == WRONG_UNIT:
            agreement.verdict = WRONG_UNIT if wrong else SOUND

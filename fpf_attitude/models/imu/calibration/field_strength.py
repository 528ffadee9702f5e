"""How much the field's strength has varied, once any hard iron b is subtracted from the readings m.

The right b makes it constant. This test of a fit does not use the gyro, so a gyro's error cannot fool it.

|m − b|² / 2 = |m|² / 2 − b · m + a constant, so the running moments of (m, |m|² / 2) are enough.
"""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, vec3
from fpf_attitude.maths.vec3 import Vec


class StrengthMoments(Struct):
    means: Array = zeros(4)
    covariance: Array = zeros(4, 4)
    work: Array = zeros(2, 4)


@kernel
def add(moments: StrengthMoments, reading: Vec, fraction: float) -> None:
    """The reading gets this `fraction` of the weight."""
    deviation = moments.work[0]
    vec3.store(deviation, reading)
    deviation[3] = 0.5 * vec3.dot(reading, reading)
    linalg.add_scaled(deviation, moments.means, -1.0)
    linalg.add_scaled(moments.means, deviation, fraction)
    linalg.add_outer(moments.covariance, deviation, fraction)
    for row in range(4):
        linalg.set_scaled(moments.covariance[row], moments.covariance[row], 1.0 - fraction)


@kernel
def variance(moments: StrengthMoments, hard_iron: Vec) -> float:
    """Of |m − b|, to first order."""
    weights, product = moments.work[0], moments.work[1]
    vec3.store(weights, vec3.scale(hard_iron, -1.0))
    weights[3] = 1.0
    linalg.multiply(product, moments.covariance, weights)
    mean_square = 2.0 * linalg.inner(weights, moments.means) + vec3.dot(hard_iron, hard_iron)
    return linalg.inner(weights, product) / max(mean_square, 1e-9)

"""The gyro's bias that is published, which on a good gyro is better than the belief's.

The belief's prior is wide enough for a raw gyro, so on a good one its poorly seen axes hold mostly noise. But
the axes of one gyro are alike. So the change c since the bias was last measured is given a prior variance s²,
of the size that the well seen axes show, and the belief is conditioned on that (empirical Bayes):

    x = (P_bb + s² I)⁻¹ c        bias = measured + s² x        attitude's deviation = −P_ab x
"""

from __future__ import annotations

from fpf_attitude.filters.belief import ATTITUDE, Belief, variance_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.state import BIAS


class PublishedBias(Struct):
    value: Array = zeros(3)
    measured: Array = zeros(3)  # at the latest rest; before one, as given
    turn: Array = zeros(3)  # the deviation of tilt and heading that goes with it
    factor: Array = zeros(3, 3)
    weights: Array = zeros(3)  # x


@kernel
def update(published: PublishedBias, belief: Belief, resting: bool, by_bends: bool) -> None:
    bias, up = vec3.load(belief.states[BIAS:]), so3.unrotate(so3.load(belief.quat), vec3.UP)
    if resting:
        vec3.store(published.measured, bias)
    change, unsure = vec3.subtract(bias, vec3.load(published.measured)), -variance_along(belief, BIAS, up)
    for row in range(3):
        vec3.store(published.factor[row], vec3.load(belief.covariance[BIAS + row][BIAS:]))
        unsure += published.factor[row, row]
    # Twice the mean square of an axis, to be safe. It includes the level axes' variance: until gravity has
    # narrowed that, a small change does not show a good gyro.
    # A speed alone shows the vertical axis only by the pull in a bend, which a road's camber feigns.
    noise = min(vec3.dot(change, up) ** 2, 9.0 * variance_along(belief, BIAS, up)) * by_bends
    variance = 2.0 / 3.0 * (abs(vec3.dot(change, change) - noise) + abs(unsure))
    for row in range(3):
        published.factor[row, row] += variance
    vec3.store(published.weights, change)
    linalg.cholesky(published.factor, published.factor, 3)
    linalg.solve(published.factor, published.weights, 3)
    weights = vec3.load(published.weights)
    vec3.store(published.value, vec3.add(vec3.load(published.measured), weights, variance))
    for row in range(ATTITUDE):
        published.turn[row] = -vec3.dot(vec3.load(belief.covariance[row][BIAS:]), weights)


@kernel
def withheld(published: PublishedBias, belief: Belief) -> Vec:
    return vec3.subtract(vec3.load(belief.states[BIAS:]), vec3.load(published.value))

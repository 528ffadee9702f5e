"""The three Kalman filters. They differ in how they linearise, and in how a correction turns the mean.

iekf   by the Jacobian     R = exp(η) R̂,  with η about the world's axes
mekf   by the Jacobian     R = R̂ δR(a),  with a in modified Rodrigues parameters about the body's
ukf    by sigma points     R = R̂ δR(a)

With κ = 0 the 2n sigma points weigh the same, and the covariance stays positive. The extended filters take
the Jacobian of an observation of the attitude by central differences, along those same points.
"""

from __future__ import annotations

import math

from fpf_attitude.filters import linear, parameters, points, ring, substeps
from fpf_attitude.filters.belief import Belief, apply_noise
from fpf_attitude.filters.gains import constant
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.settings.estimator import FILTERS

DIFFERENCE = 1e-4  # of the way to a sigma point
_IEKF, _UKF = map(FILTERS.index, ("iekf", "ukf"))


@kernel
def predict(belief: Belief, cloud: Cloud) -> None:
    if belief.method.filter == _UKF:
        _draw_sigma_points(belief, cloud)
        points.propagate(belief, cloud)
        _take_moments(belief, cloud)
    else:
        linalg.transform(belief.motion.transition, belief.covariance, belief.work.first, belief.dimension)
    apply_noise(belief)


@kernel
def place(belief: Belief, cloud: Cloud) -> None:
    """The attitudes at which an observation is to be predicted."""
    _draw_sigma_points(belief, cloud)
    mean, reach = so3.load(belief.quat), _reach(belief)
    for i in range(cloud.quat.shape[1]):
        x, y, z = vec3.scale(vec3.column(cloud.deviation, i), reach)
        error = so3.from_mrp((x, y, 0.0 if belief.split_heading else z))
        so3.set_column(cloud.quat, i, so3.multiply(error, mean))


@kernel
def correct(belief: Belief, cloud: Cloud, remaining: float, taken: int) -> float:
    """One sub-step, at one linearisation. Returns the share of the observation that it took in."""
    for row in range(belief.readings.count):
        linalg.set_scaled(cloud.predicted[row], cloud.predicted[row], 1.0 / _reach(belief))
    is_last = taken + 1 >= substeps.limit(belief)
    share = remaining if is_last else substeps.length(belief, remaining, points.stiffness(belief, cloud), 0.0)
    # On sigma points the constant gain is P_xy P_yy⁻¹, and leaves the moments of Kalman's update.
    constant.update(belief, cloud, share)
    _take_moments(belief, cloud)
    return share


@kernel
def update_linear(belief: Belief, cloud: Cloud) -> None:
    """The linear observations, whose unscented transform is exact, and the ring."""
    if belief.observations.count == 0:
        return
    linalg.fill(belief.correction, 0.0)
    linear.update(belief, cloud, False)
    ring.update_gaussian(belief)
    parameters.apply_step(belief)
    _retract(belief)


@kernel
def _reach(belief: Belief) -> float:
    return 1.0 if belief.method.filter == _UKF else DIFFERENCE


@kernel
def _draw_sigma_points(belief: Belief, cloud: Cloud) -> None:
    """Along the body's axes, unless the heading is split off. Spare points pad the set, at the mean."""
    size, root, half = belief.dimension, belief.work.first, cloud.quat.shape[1] // 2
    axes = so3.IDENTITY if belief.split_heading else so3.load(belief.quat)
    for row in range(size):
        linalg.set_scaled(root[row][:size], belief.covariance[row], 1.0)
    so3.rotate_covariance(so3.inverse(axes), root, root)
    linalg.cholesky(root, root, size)
    for row in range(size):
        for col in range(half):
            offset = math.sqrt(half) * root[row, col] if col <= row else 0.0
            cloud.deviation[row, col], cloud.deviation[row, half + col] = offset, -offset
    for i in range(2 * half):
        vec3.set_column(cloud.deviation, i, so3.rotate(axes, vec3.column(cloud.deviation, i)))


@kernel
def _take_moments(belief: Belief, cloud: Cloud) -> None:
    linalg.fill(belief.correction, 0.0)
    points.centre(belief, cloud, 0)
    points.take_covariance(belief, cloud)
    _retract(belief)


@kernel
def _retract(belief: Belief) -> None:
    """Apply `correction`. After R̂ ← R̂ δR(a), the covariance is the same about the body's axes.

    That would tip the heading's variance into the tilt, where gravity would seem to observe it.
    So with a split heading the covariance stays as it is about the world's axes.
    """
    if belief.method.filter == _IEKF:
        points.move_mean(belief, so3.exp(points.turning_part(belief)))
        return
    turn = so3.from_mrp(points.turning_part(belief))
    points.move_mean(belief, turn)
    if not belief.split_heading:
        so3.rotate_covariance(turn, belief.covariance, belief.covariance)

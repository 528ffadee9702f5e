"""The unscented Kalman filter, with R = R̂ δR(a) in modified Rodrigues parameters.

It takes κ = 0, so its 2n sigma points weigh the same and the covariance stays positive.
"""

from __future__ import annotations

import math

from fpf_attitude.filters import points
from fpf_attitude.filters.belief import Belief, narrowed
from fpf_attitude.filters.gains import constant
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import linalg, so3, vec3


@kernel
def predict(belief: Belief, cloud: Cloud) -> None:
    """Leaves the shift of the mean in `work.correction`; the noise is added by the caller."""
    _draw_sigma_points(belief, cloud)
    points.propagate(belief, cloud)
    mean = so3.load(belief.quat)
    up = so3.unrotate(mean, vec3.UP)
    for i in range(cloud.quat.shape[1]):
        error = so3.to_mrp(so3.multiply(so3.inverse(mean), so3.column(cloud.quat, i)))
        vec3.set_column(cloud.deviation, i, narrowed(error, up, belief.motion.heading_scale))
    _take_moments(belief, cloud)


@kernel
def correct(belief: Belief, cloud: Cloud) -> None:
    """Leaves the shift of the mean in `work.correction`."""
    _draw_sigma_points(belief, cloud)
    # On sigma points the constant gain is P_xy P_yy⁻¹, and leaves the moments of the unscented update.
    constant.update(belief, cloud)
    _take_moments(belief, cloud)


@kernel
def _draw_sigma_points(belief: Belief, cloud: Cloud) -> None:
    size, root, mean = belief.dimension, belief.work.first, so3.load(belief.quat)
    linalg.cholesky(belief.covariance, root, size)
    for row in range(size):
        for col in range(size):
            offset = math.sqrt(size) * root[row, col] if col <= row else 0.0
            cloud.deviation[row, col], cloud.deviation[row, size + col] = offset, -offset
    for i in range(2 * size):
        so3.set_column(cloud.quat, i, so3.multiply(mean, so3.from_mrp(vec3.column(cloud.deviation, i))))


@kernel
def _take_moments(belief: Belief, cloud: Cloud) -> None:
    for row in range(belief.dimension):
        belief.work.correction[row] = linalg.remove_mean(cloud.deviation[row])
    points.take_covariance(belief, cloud)

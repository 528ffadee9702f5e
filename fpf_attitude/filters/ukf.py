"""The unscented Kalman filter, with R = R̂ δR(a) in modified Rodrigues parameters.

It takes κ = 0, so its 2n sigma points weigh the same and the covariance stays positive.
"""

from __future__ import annotations

import math

from fpf_attitude.filters import gaussian, points, substeps
from fpf_attitude.filters.belief import Belief, apply_noise
from fpf_attitude.filters.gains import constant
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import linalg, so3, vec3


@kernel
def run(belief: Belief, cloud: Cloud) -> None:
    _draw_sigma_points(belief, cloud)
    points.propagate(belief, cloud)
    _take_moments(belief, cloud)
    apply_noise(belief)
    remaining, taken = 1.0, 0
    while belief.directions.count > 0 and remaining >= substeps.DONE:
        share = gaussian.next_substep(belief, remaining, taken)
        _draw_sigma_points(belief, cloud)
        mean = so3.load(belief.quat)
        for i in range(cloud.quat.shape[1]):
            x, y, z = vec3.column(cloud.deviation, i)
            error = so3.from_mrp((x, y, 0.0 if belief.split_heading else z))
            so3.set_column(cloud.quat, i, so3.multiply(error, mean))
        # On sigma points the constant gain is P_xy P_yy⁻¹, and leaves the moments of the unscented update.
        constant.update(belief, cloud, share)
        _take_moments(belief, cloud)
        remaining, taken = remaining - share, taken + 1
    if belief.observations.count > 0:
        # The unscented transform of a linear observation is exact.
        gaussian.update_linear(belief, cloud)
        gaussian.retract_in_body(belief)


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
    gaussian.retract_in_body(belief)

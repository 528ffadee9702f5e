"""The Galerkin gain: the Poisson equation solved within the span of a few functions of the attitude."""

from __future__ import annotations

from fpf_attitude.filters.belief import MAX_BASIS, Belief
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec

# A tends to rank 3 as the cloud tightens. The ridge then leaves just the constant gain.
RIDGE = 1e-3


@kernel
def matrix_basis(q: Quat, values: Array, gradients: Array) -> int:
    """The nine entries of R, and Eₙ·R = R Eₙ."""
    rows = so3.columns(so3.inverse(q))
    for row in range(3):
        for col in range(3):
            values[3 * row + col] = rows[row][col]
            vec3.set_column(gradients, 3 * row + col, vec3.cross(vec3.axis(col), rows[row]))
    return MAX_BASIS


@kernel
def quaternion_basis(q: Quat, values: Array, gradients: Array) -> int:
    """The paper's four functions and its Table 2."""
    w, x, y, z = q
    values[0], values[1], values[2], values[3] = 2 * x * w, 2 * y * w, 2 * z * w, 2 * w * w - 1
    vec3.set_column(gradients, 0, (w * w - x * x, -x * y - z * w, -x * z + y * w))
    vec3.set_column(gradients, 1, (-x * y + z * w, w * w - y * y, -y * z - x * w))
    vec3.set_column(gradients, 2, (-x * z - y * w, -y * z + x * w, w * w - z * z))
    vec3.set_column(gradients, 3, (-2 * x * w, -2 * y * w, -2 * z * w))
    return 4


@kernel
def _evaluate(belief: Belief, q: Quat, values: Array, gradients: Array) -> int:
    if belief.method.quaternion_basis:
        return quaternion_basis(q, values, gradients)
    return matrix_basis(q, values, gradients)


@kernel
def control(belief: Belief, cloud: Cloud, rows: int) -> None:
    """Set `cloud.control` to Σ K(Rⁱ) · innovation, with K = Σ κₗ grad ψₗ and A κ = b."""
    work, count = belief.work, cloud.quat.shape[1]
    stiffness, kappa, values, gradients = work.first, work.second, work.vector, work.gradients
    linalg.clear(stiffness)
    linalg.clear(kappa)
    size = 0
    for i in range(count):
        size = _evaluate(belief, so3.column(cloud.quat, i), values, gradients)
        for k in range(size):
            gradient = vec3.column(gradients, k)
            for other in range(k + 1):
                stiffness[k, other] += vec3.dot(gradient, vec3.column(gradients, other))
            for row in range(rows):
                kappa[row, k] += cloud.predicted[row, i] * values[k]
    for k in range(size):
        stiffness[k, k] += RIDGE * count
    linalg.cholesky(stiffness, stiffness, size)
    for row in range(rows):
        linalg.solve(stiffness, kappa[row], size)

    for i in range(count):
        _evaluate(belief, so3.column(cloud.quat, i), values, gradients)
        total: Vec = vec3.ZERO
        for k in range(size):
            weight = 0.0
            for row in range(rows):
                weight += kappa[row, k] * cloud.innovation[row, i]
            total = vec3.add(total, vec3.column(gradients, k), weight)
        vec3.set_column(cloud.control, i, total)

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
# Left free, the gain's slope fits a few stragglers, squeezes the other particles together, and stalls them.
# Much more than this leaves the stragglers behind.
SLOPE_PENALTY = 0.4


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
def _penalise_slope(stiffness: Array, quats: Array) -> None:
    """Add the quadratic form of |sym(Cᵀ κ)|², for κ as a 3 × 3 matrix and C the cofactors of mean(R).

    For a tight cloud C is its centre, and this is how φ = Tr(κᵀ R) bends there: not at all for the constant
    gain. C is zero for a uniform cloud, and for the ring that one direction leaves, which have no centre.
    """
    count = quats.shape[1]
    x = y = z = vec3.ZERO
    for i in range(count):
        rows = so3.columns(so3.inverse(so3.column(quats, i)))
        x, y, z = vec3.add(x, rows[0], 1.0), vec3.add(y, rows[1], 1.0), vec3.add(z, rows[2], 1.0)
    cofactors = (vec3.cross(y, z), vec3.cross(z, x), vec3.cross(x, y))
    weight = 0.5 * SLOPE_PENALTY / float(count) ** 3  # the cofactors are of a sum, and so is `stiffness`
    for k in range(MAX_BASIS):
        for other in range(k + 1):
            first, second = cofactors[k // 3], cofactors[other // 3]
            stiffness[k, other] += weight * first[other % 3] * second[k % 3]
            if k % 3 == other % 3:
                stiffness[k, other] += weight * vec3.dot(first, second)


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
    if not belief.method.quaternion_basis:
        _penalise_slope(stiffness, cloud.quat)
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

"""A cloud of particles as a distribution on SO(3): its chart, its mean, and spreading it."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import ATTITUDE, Belief, apply_noise
from fpf_attitude.filters.points import Cloud, take_covariance
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import lanes, linalg, so3, vec3

# L'Ecuyer's combined generator: its products fit 64 bits, so compiled and plain code draw alike.
MODULI = (2147483563, 2147483399)
_MULTIPLIERS = (40014, 40692)
WIDE = 0.15  # rad of standard deviation along one axis
_FLAT = 1e-7  # rad: too little to stretch, as when all the particles were set alike


@kernel
def place(belief: Belief, cloud: Cloud) -> None:
    """Quaternions from deviations."""
    mean = so3.load(belief.quat)
    for i in range(cloud.quat.shape[1]):
        x, y, z = vec3.column(cloud.deviation, i)
        if belief.split_heading:
            error = so3.multiply(so3.about_z(z), so3.from_mrp((x, y, 0.0)))
        else:
            error = so3.exp((x, y, z))
        so3.set_column(cloud.quat, i, so3.multiply(error, mean))


@kernel
def chart(belief: Belief, cloud: Cloud) -> None:
    """Deviations from quaternions."""
    back = so3.inverse(so3.load(belief.quat))
    for i in range(cloud.quat.shape[1]):
        error = so3.multiply(so3.column(cloud.quat, i), back)
        if belief.split_heading:
            x, y, _ = so3.split(error)
            vec3.set_column(cloud.deviation, i, (x, y, so3.twist(error)))
        else:
            vec3.set_column(cloud.deviation, i, so3.log(error))


@kernel
def take_mean(belief: Belief, cloud: Cloud) -> None:
    """The top eigenvector of mean(q qᵀ), found by squaring that matrix until it has rank one."""
    power, squared = belief.work.first, belief.work.second
    linalg.gram(squared, cloud.quat, 1.0, 4)
    trace = float(cloud.quat.shape[1])
    for _ in range(40):
        for row in range(4):
            for col in range(4):
                power[row, col] = squared[row, col] / trace
        for row in range(4):
            for col in range(4):
                squared[row, col] = so3.dot(so3.load(power[row]), so3.load(power[col]))
        trace = squared[0, 0] + squared[1, 1] + squared[2, 2] + squared[3, 3]
        if trace > 1.0 - 1e-6:  # the other eigenvalues are now below 1e-12
            break
    best = 0
    for row in range(1, 4):
        if squared[row, row] > squared[best, best]:
            best = row
    w, x, y, z = so3.normalise(so3.load(squared[best]))
    sign = math.copysign(1.0, so3.dot((w, x, y, z), so3.load(belief.quat)))
    so3.store(belief.quat, (sign * w, sign * x, sign * y, sign * z))
    chart(belief, cloud)


@kernel
def mean_squared_distance(quats: Array) -> float:
    """The mean of |Rⁱ − Rʲ|² over all pairs, at a cost linear in N."""
    total = 0.0
    for row in range(4):
        for col in range(4):
            total += (linalg.inner(quats[row], quats[col]) / quats.shape[1]) ** 2
    return 8.0 * (1.0 - total)


@kernel
def spread(belief: Belief, cloud: Cloud) -> None:
    """Widen the cloud by the motion's noise, with no random draws: z ← chol(P + Q) chol(P)⁻¹ z."""
    size, before, after = belief.dimension, belief.work.first, belief.work.second
    take_covariance(belief, cloud)
    linalg.cholesky(belief.covariance, before, size)
    apply_noise(belief)
    linalg.cholesky(belief.covariance, after, size)
    linalg.solve_lower(before, cloud.deviation, size)
    linalg.multiply_lower(after, cloud.deviation, size)


@kernel
def diffuse(belief: Belief, cloud: Cloud) -> None:
    """The same for attitudes alone, whose noise is round: stretch the narrow axes, and draw along the wide.

    Stretching a wide axis would move its peaks apart, where the noise widens each. Draws along a narrow one
    would correlate it with the others by chance, and a reading of the tilt would then narrow the heading.
    """
    noise, along, normals = belief.motion.noise[0, 0], cloud.scratch[0], cloud.scratch[1:]
    take_covariance(belief, cloud)
    axes, has_drawn = so3.columns(so3.principal_axes(belief.covariance, belief.work.first)), False
    for index in range(ATTITUDE):
        axis, variance = axes[index], belief.work.first[index, index]
        if _FLAT**2 < variance < WIDE**2:
            source, weights = cloud.deviation, vec3.scale(axis, math.sqrt(1.0 + noise / variance) - 1.0)
        else:
            if not has_drawn:
                for row in range(ATTITUDE):
                    _draw_normals(belief, normals[row])
            # About the body's axes, so that a rotated world gets the same draws, rotated.
            source, has_drawn = normals, True
            weights = vec3.scale(so3.unrotate(so3.load(belief.quat), axis), math.sqrt(noise))
        for i in lanes.each(len(along)):
            along[i] = vec3.dot(weights, vec3.column(source, i))
        for row in range(ATTITUDE):
            linalg.add_scaled(cloud.deviation[row], along, axis[row])
    apply_noise(belief)


@kernel
def scatter(belief: Belief, cloud: Cloud) -> None:
    """Add a draw of the motion's noise to each particle, as the paper does."""
    size, root, normals = belief.dimension, belief.work.first, cloud.scratch[0]
    linalg.cholesky(belief.motion.noise, root, size)
    take_covariance(belief, cloud)
    apply_noise(belief)
    for col in range(size):
        _draw_normals(belief, normals)
        for row in range(col, size):
            linalg.add_scaled(cloud.deviation[row], normals, root[row, col])


@kernel
def _draw_normals(belief: Belief, normals: Array) -> None:
    for i in range(len(normals)):
        radius = math.sqrt(-2.0 * math.log(uniform(belief.random_state)))
        normals[i] = radius * math.cos(2.0 * math.pi * uniform(belief.random_state))


@kernel
def uniform(state: Array) -> float:
    for index in range(2):
        state[index] = state[index] * _MULTIPLIERS[index] % MODULI[index]
    return ((state[0] - state[1]) % (MODULI[0] - 1) + 0.5) / (MODULI[0] - 1)

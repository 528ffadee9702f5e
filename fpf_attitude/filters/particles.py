"""A cloud of particles as a distribution on SO(3): drawing it, its mean, and spreading it."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.filters.belief import HEADING, Belief, apply_noise
from fpf_attitude.filters.points import Cloud, cloud_in, take_covariance
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat

# L'Ecuyer's combined generator: its products fit 64 bits, so compiled and plain code draw alike.
_MODULI = (2147483563, 2147483399)
_MULTIPLIERS = (40014, 40692)


def draw(belief: Belief, cloud: Cloud, stddev: Array, uniform: bool, seed: int) -> None:
    """Fill the cloud about the belief's mean. With `uniform`, attitudes come from all of SO(3)."""
    from_seed = np.random.default_rng(seed)
    belief.random_state[:] = from_seed.integers(1, min(_MODULI), 2)
    size, count = len(stddev), cloud.quat.shape[1]
    draws: Array = from_seed.standard_normal((size, count))
    if not belief.method.random_diffusion:
        # Mirrored pairs, whitened: even a small cloud then has the prior's moments up to the third.
        half = count // 2
        if half > size:
            draws[:, half : 2 * half] = -draws[:, :half]
            draws[:, 2 * half :] = 0.0
        draws -= draws.mean(axis=1, keepdims=True)
        draws = np.linalg.solve(np.linalg.cholesky(draws @ draws.T / count), draws)
    cloud.deviation[:size] = stddev[:, None] * draws
    if belief.split_heading and stddev[0] < 0.25:
        return
    mean = so3.load(belief.quat)
    for i in range(count):
        # About the body's axes, so that a rotated world gets the same cloud, rotated.
        if uniform:
            error = so3.normalise(so3.load(from_seed.standard_normal(4)))
        else:
            error = so3.exp(vec3.column(cloud.deviation, i))
        so3.set_column(cloud.quat, i, so3.multiply(mean, error))
    chart(belief, cloud)


def about(belief: Belief, storage: Array, mean: Quat) -> Array:
    """Every particle's attitude, (N, 4), if the cloud's mean were at `mean`."""
    cloud = cloud_in(belief, storage)
    x, y, z = cloud.deviation[:3]
    if not belief.split_heading:
        return np.array([so3.multiply(so3.exp(error), mean) for error in zip(x, y, z, strict=True)])
    cosine, sine = math.cos(belief.states[HEADING]), math.sin(belief.states[HEADING])
    tilts = so3.from_mrp((cosine * x - sine * y, sine * x + cosine * y, 0.0 * z))
    half = 0.5 * (z + cloud.ring * belief.ring.is_open)
    quats = np.transpose(
        so3.multiply((np.cos(half), 0.0 * z, 0.0 * z, np.sin(half)), so3.multiply(tilts, mean))
    )
    if np.ptp(half) > 1.0:
        return quats
    # The mean of the coordinates and that of the attitudes differ in the second order.
    centre = np.linalg.eigh(quats.T @ quats)[1][:, -1]
    return np.transpose(so3.multiply(so3.multiply(mean, so3.inverse(so3.load(centre))), so3.of_rows(quats.T)))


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
def scatter(belief: Belief, cloud: Cloud) -> None:
    """Add a draw of the motion's noise to each particle, as the paper does."""
    size, root, normals = belief.dimension, belief.work.first, cloud.scratch[0]
    linalg.cholesky(belief.motion.noise, root, size)
    take_covariance(belief, cloud)
    apply_noise(belief)
    for col in range(size):
        for i in range(len(normals)):
            radius = math.sqrt(-2.0 * math.log(_uniform(belief.random_state)))
            normals[i] = radius * math.cos(2.0 * math.pi * _uniform(belief.random_state))
        for row in range(col, size):
            linalg.add_scaled(cloud.deviation[row], normals, root[row, col])


@kernel
def _uniform(state: Array) -> float:
    for index in range(2):
        state[index] = state[index] * _MULTIPLIERS[index] % _MODULI[index]
    return ((state[0] - state[1]) % (_MODULI[0] - 1) + 0.5) / (_MODULI[0] - 1)

"""A cloud of particles as a distribution on SO(3): drawing it, its mean, and spreading it."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from fpf_attitude.filters.belief import ATTITUDE, HEADING, Belief, apply_noise
from fpf_attitude.filters.points import Cloud, cloud_in, take_covariance
from fpf_attitude.filters.ring import UNIFORM_VARIANCE
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import lanes, linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat

# L'Ecuyer's combined generator: its products fit 64 bits, so compiled and plain code draw alike.
_MODULI = (2147483563, 2147483399)
_MULTIPLIERS = (40014, 40692)
_STRIDES = (0.7548776662466927, 0.5698402909980532)  # 1/ρ and 1/ρ², where ρ³ = ρ + 1
WIDE = 0.15  # rad of standard deviation along one axis
_FLAT = 1e-7  # rad: too little to stretch, as when all the particles were set alike
_WIDE_RING = 1.5  # rad²: two opposite peaks have more, unless one holds three quarters of the particles


def draw(belief: Belief, cloud: Cloud, stddev: Array, anywhere: bool, seed: int) -> None:
    """Fill the cloud about the belief's mean. With `anywhere`, attitudes come from all of SO(3)."""
    from_seed = np.random.default_rng(seed)
    belief.random_state[:] = from_seed.integers(1, min(_MODULI), 2)
    size, count = len(stddev), cloud.quat.shape[1]
    draws: Array = from_seed.standard_normal((size, count))
    if not belief.method.random_diffusion:
        # Mirrored pairs, whitened: even a small cloud then has the prior's moments up to the third.
        half = count // 2
        if not belief.split_heading:
            draws[:, :half] = _even_normals(half, from_seed)
        if half > size:
            draws[:, half : 2 * half] = -draws[:, :half]
            draws[:, 2 * half :] = 0.0
        draws = whitened(draws)
    cloud.deviation[:size] = stddev[:, None] * draws
    if belief.split_heading and stddev[0] < 0.25:
        return
    errors = (
        _even_attitudes(count, from_seed) if anywhere else map(so3.exp, map(vec3.load, cloud.deviation.T))
    )
    for i, error in enumerate(errors):
        # About the body's axes, so that a rotated world gets the same cloud, rotated.
        so3.set_column(cloud.quat, i, so3.multiply(so3.load(belief.quat), error))
    chart(belief, cloud)


def whitened(values: Array) -> Array:
    centred = values - values.mean(axis=1, keepdims=True)
    return np.linalg.solve(np.linalg.cholesky(centred @ centred.T / values.shape[1]), centred)


def _lattice(count: int, from_seed: np.random.Generator) -> Array:
    """Points in the unit cube, (3, count), with none of the clumps and holes that random ones have."""
    middles = np.arange(count) + 0.5
    return np.vstack([middles / count, (np.outer(_STRIDES, middles) + from_seed.random((2, 1))) % 1.0])


def _even_normals(count: int, from_seed: np.random.Generator) -> Array:
    """Of three dimensions, above a plane, as their mirror images will be below it."""
    from scipy.special import chdtri  # slow to load, and the `imu` model has no use for it

    share, height, turns = _lattice(count, from_seed)
    level, azimuth = np.sqrt(1.0 - height**2), math.tau * turns
    directions = so3.rotate(
        _any_attitude(from_seed), (level * np.cos(azimuth), level * np.sin(azimuth), height)
    )
    return np.sqrt(chdtri(3, share)) * np.array(directions)


def _even_attitudes(count: int, from_seed: np.random.Generator) -> list[Quat]:
    """The sphere of quaternions is two circles, and the square of either's radius is uniform."""
    share, first, second = _lattice(count, from_seed)
    one, other = (
        np.sqrt(share) * np.exp(1j * math.tau * first),
        np.sqrt(1.0 - share) * np.exp(1j * math.tau * second),
    )
    turn = _any_attitude(from_seed)
    return [so3.multiply(turn, (a.real, a.imag, b.real, b.imag)) for a, b in zip(one, other, strict=True)]


def _any_attitude(from_seed: np.random.Generator) -> Quat:
    return so3.normalise(so3.load(from_seed.standard_normal(4)))


def about(belief: Belief, storage: Array, mean: Quat, covariance: Array) -> Array:
    """Every particle's attitude, (N, 4), for a belief that is published with this mean and covariance.

    With a split heading the cloud lacks what the calibration may be wrong by, and is stretched to hold that.
    """
    cloud = cloud_in(belief, storage)
    deviation = cloud.deviation[:ATTITUDE]
    if not belief.split_heading:
        return np.array([so3.multiply(so3.exp(vec3.load(error)), mean) for error in deviation.T])
    in_world = so3.matrix(so3.about_z(belief.states[HEADING])) @ deviation
    variances, axes = np.linalg.eigh(covariance)
    x, y, z = (axes * np.sqrt(np.abs(variances))) @ axes.T @ whitened(in_world)
    tilted, variance = so3.multiply(so3.from_mrp((x, y, 0.0 * z)), mean), covariance[HEADING, HEADING]
    # While the ring is as wide as a covariance can say, it shows more: that there are two peaks.
    if belief.ring.is_open and variance >= UNIFORM_VARIANCE and belief.ring.variance > _WIDE_RING:
        return _turned(cloud.ring, tilted)
    # A wide normal, wrapped, has less than its variance. π erf(a z) has all of it, up to a uniform heading's.
    # Each particle keeps its rank, as the clumps of a small cloud would look like peaks once it is stretched.
    sine = math.sin(min(variance, UNIFORM_VARIANCE) / math.tau)
    normals = np.array([NormalDist().inv_cdf((rank + 0.5) / len(z)) for rank in np.argsort(np.argsort(z))])
    normals *= math.sqrt(0.5 * sine / (1.0 - sine)) / normals.std()
    quats = _turned(math.pi * np.array([math.erf(each) for each in normals]), tilted)
    # The mean of the coordinates and that of the attitudes differ in the second order.
    centre = np.linalg.eigh(quats.T @ quats)[1][:, -1]
    return np.transpose(so3.multiply(so3.multiply(mean, so3.inverse(so3.load(centre))), so3.of_rows(quats.T)))


def _turned(angles: Array, quats: Quat) -> Array:
    zero = 0.0 * angles
    return np.transpose(so3.multiply((np.cos(0.5 * angles), zero, zero, np.sin(0.5 * angles)), quats))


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
            for row in range(0 if has_drawn else ATTITUDE):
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
        state[index] = state[index] * _MULTIPLIERS[index] % _MODULI[index]
    return ((state[0] - state[1]) % (_MODULI[0] - 1) + 0.5) / (_MODULI[0] - 1)

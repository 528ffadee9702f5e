"""The first cloud: particles that stand for the prior, as evenly as so few can."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.filters.belief import Belief
from fpf_attitude.filters.particles import MODULI, chart
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat

_STRIDES = (0.7548776662466927, 0.5698402909980532)  # 1/ρ and 1/ρ², where ρ³ = ρ + 1


def draw(belief: Belief, cloud: Cloud, stddev: Array, anywhere: bool, seed: int) -> None:
    """Fill the cloud about the belief's mean. With `anywhere`, attitudes come from all of SO(3)."""
    from_seed = np.random.default_rng(seed)
    belief.random_state[:] = from_seed.integers(1, min(MODULI), 2)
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

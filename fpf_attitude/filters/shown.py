"""The particles as users get them: whole attitudes, with the spread of the belief that is published."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from fpf_attitude.filters.belief import ATTITUDE, HEADING, Belief
from fpf_attitude.filters.points import cloud_in
from fpf_attitude.filters.prior import whitened
from fpf_attitude.filters.ring import UNIFORM_VARIANCE
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat

_WIDE_RING = 1.5  # rad²: two opposite peaks have more, unless one holds three quarters of the particles


def about(belief: Belief, storage: Array, mean: Quat, covariance: Array) -> Array:
    """Every particle's attitude, (N, 4), for a belief that is published with this mean and covariance.

    With a split heading the cloud lacks what the calibration may be wrong by, and is stretched to hold that.
    """
    cloud = cloud_in(belief, storage)
    deviation = cloud.deviation[:ATTITUDE]
    if not belief.split_heading:
        return around(mean, deviation)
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


def around(mean: Quat, errors: Array) -> Array:
    """The attitudes, (N, 4), that lie at these rotation vectors, (3, N), from the mean."""
    return np.array([so3.multiply(so3.exp(vec3.load(error)), mean) for error in errors.T])


def _turned(angles: Array, quats: Quat) -> Array:
    zero = 0.0 * angles
    return np.transpose(so3.multiply((np.cos(0.5 * angles), zero, zero, np.sin(0.5 * angles)), quats))

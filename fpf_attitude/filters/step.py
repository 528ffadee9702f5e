"""Starting whichever filter was chosen, and running one prediction and update of it."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.filters import ekf, fpf, parameters, particles, points, ukf
from fpf_attitude.filters.belief import ATTITUDE, Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, aligned_zeros
from fpf_attitude.maths import linalg
from fpf_attitude.settings.estimator import FILTERS, Settings

_IEKF, _UKF = map(FILTERS.index, ("iekf", "ukf"))
_UNIFORM_STDDEV = math.sqrt((math.pi**2 / 3 + 2) / 3)  # of each axis of a uniformly drawn rotation vector


def start(belief: Belief, settings: Settings, stddev: Array) -> tuple[Array, Array]:
    """Spread the belief about its mean by `stddev`. Returns room for its points and for the kernel gain."""
    method = belief.method
    method.filter = FILTERS.index(settings.filter)
    method.has_particles = settings.filter in fpf.NAMES
    method.random_diffusion = settings.diffusion == "random"
    method.quaternion_basis = settings.galerkin_basis == "quaternion"
    method.kernel_epsilon = settings.kernel_epsilon
    method.kernel_sweeps = settings.kernel_sweeps
    method.kernel_warm_start = settings.kernel_warm_start
    method.fixed_substeps = settings.fixed_substeps

    size = len(stddev)
    uniform = bool(stddev[0] >= math.pi)
    if uniform:
        stddev = np.concatenate([np.full(ATTITUDE, _UNIFORM_STDDEV), stddev[ATTITUDE:]])
    belief.covariance[:size, :size] = np.diag(stddev**2)
    belief.attitude_covariance[:] = belief.covariance[:ATTITUDE, :ATTITUDE]
    belief.motion.transition[:] = np.eye(len(belief.states))

    # With no more particles than states, the cloud's covariance would be singular.
    count = max(settings.particles, size + 1) if method.has_particles else 2 * size
    storage = aligned_zeros(points.storage_rows(belief), count)
    if method.has_particles:
        particles.draw(belief, points.cloud_in(belief, storage), stddev, uniform, settings.seed)
    return storage, aligned_zeros(count * fpf.needs_kernel(settings.filter, count), count)


@kernel
def run(belief: Belief, storage: Array, markov: Array) -> bool:
    """Predict with the model's motion, and update with its observations. False if the belief overflows."""
    cloud, chosen = points.cloud_in(belief, storage), belief.method.filter
    linalg.fill(belief.correction, 0.0)
    if belief.split_heading:
        parameters.predict(belief)
    linalg.copy_rows(belief.process_noise, belief.motion.noise, belief.dimension)
    if belief.has_deferred:
        belief.has_deferred = False
        linalg.transform(belief.motion.transition, belief.deferred, belief.work.first, belief.dimension)
        linalg.add_rows(belief.motion.noise, belief.deferred, belief.dimension)
        linalg.clear(belief.deferred)
    if belief.method.has_particles:
        fpf.run(belief, cloud, markov)
    elif chosen == _UKF:
        ukf.run(belief, cloud)
    else:
        ekf.run(belief, cloud, chosen == _IEKF)
    parameters.take_attitude_covariance(belief)

    belief.updates += belief.directions.count > 0
    belief.directions.count = 0
    magnitude = linalg.inner(belief.states, belief.states)
    for index in range(belief.dimension):
        magnitude += abs(belief.covariance[index, index])
    return magnitude < 1e20 and abs(linalg.inner(belief.quat, belief.quat) - 1.0) < 1e-9


@kernel
def clear(belief: Belief) -> None:
    """No motion and no observations."""
    linalg.clear(belief.motion.transition)
    linalg.clear(belief.motion.per_parameter)
    for index in range(len(belief.states)):
        belief.motion.transition[index, index] = 1.0
    belief.observations.count = 0

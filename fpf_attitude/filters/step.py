"""Starting whichever filter was chosen, and running one prediction and update of it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fpf_attitude.filters import fpf, kalman, parameters, particles, points, prior, substeps
from fpf_attitude.filters.belief import ATTITUDE, Belief
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, aligned_zeros
from fpf_attitude.maths import linalg
from fpf_attitude.settings.estimator import FILTERS, Settings

MAX_KERNEL_PARTICLES = 500  # beyond it, on a stream, `fpf` takes the Galerkin gain, whose cost is linear in N
_UNIFORM_STDDEV = math.sqrt((math.pi**2 / 3 + 2) / 3)  # of each axis of a uniformly drawn rotation vector


def start(belief: Belief, settings: Settings, stddev: Array, is_stream: bool = True) -> tuple[Array, Array]:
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
        prior.draw(belief, points.cloud_in(belief, storage), stddev, uniform, settings.seed)
    is_too_slow = settings.filter == "fpf" and is_stream and count > MAX_KERNEL_PARTICLES
    has_kernel = settings.filter in ("fpf", "fpf_kernel") and not is_too_slow
    return storage, aligned_zeros(count * has_kernel, count)


@kernel
def run(belief: Belief, storage: Array, markov: Array) -> bool:
    """Predict with the model's motion, and update with its observations. False if the belief overflows."""
    cloud = points.cloud_in(belief, storage)
    linalg.fill(belief.correction, 0.0)
    if belief.split_heading:
        parameters.predict(belief)
    linalg.copy_rows(belief.process_noise, belief.motion.noise, belief.dimension)
    if belief.has_deferred:
        belief.has_deferred = False
        linalg.transform(belief.motion.transition, belief.deferred, belief.work.first, belief.dimension)
        linalg.add_rows(belief.motion.noise, belief.deferred, belief.dimension)
        linalg.clear(belief.deferred)
    _predict(belief, cloud)
    remaining, taken = 1.0, 0
    while belief.readings.count > 0 and remaining >= substeps.DONE:
        _place(belief, cloud)
        points.see_directions(belief, cloud)
        remaining, taken = remaining - _correct(belief, cloud, markov, remaining, taken), taken + 1
    if belief.method.has_particles:
        if belief.split_heading:
            fpf.update_linear(belief, cloud, markov)
        points.take_covariance(belief, cloud)
    else:
        kalman.update_linear(belief, cloud)
    parameters.take_attitude_covariance(belief)

    belief.updates += belief.readings.count > 0
    belief.readings.count = 0
    magnitude = linalg.inner(belief.states, belief.states)
    for index in range(belief.dimension):
        magnitude += abs(belief.covariance[index, index])
    return magnitude < 1e20 and abs(linalg.inner(belief.quat, belief.quat) - 1.0) < 1e-9


def advance(beliefs: Sequence[Belief], storage: Array, markov: Array, remaining: float, taken: int) -> float:
    """The entry point for a caller with an h of its own, which it puts in `cloud.predicted`.

    It predicts if there are no readings, and else takes one sub-step. Returns the share still to be taken in,
    and leaves in `cloud.quat` the attitudes at which h is needed next.
    """
    belief = beliefs[0]
    cloud = points.cloud_in(belief, storage)
    if belief.readings.count == 0:
        _predict(belief, cloud)
    else:
        remaining -= _correct(belief, cloud, markov, remaining, taken)
    if belief.method.has_particles:
        points.take_covariance(belief, cloud)
    else:
        kalman.place(belief, cloud)
    return remaining


@kernel
def _predict(belief: Belief, cloud: Cloud) -> None:
    if not belief.method.has_particles:
        kalman.predict(belief, cloud)
        return
    fpf.predict(belief, cloud)
    if belief.readings.count == 0 and not belief.split_heading:
        fpf.settle(belief, cloud)


@kernel
def _place(belief: Belief, cloud: Cloud) -> None:
    if belief.method.has_particles:
        particles.place(belief, cloud)
    else:
        kalman.place(belief, cloud)


@kernel
def _correct(belief: Belief, cloud: Cloud, markov: Array, remaining: float, taken: int) -> float:
    readings = belief.readings
    for row in range(readings.count):
        readings.residual[row] = readings.value[row] - linalg.remove_mean(cloud.predicted[row])
    if belief.method.has_particles:
        return fpf.correct(belief, cloud, markov, remaining, taken)
    return kalman.correct(belief, cloud, remaining, taken)


@kernel
def clear(belief: Belief) -> None:
    """No motion and no observations."""
    linalg.clear(belief.motion.transition)
    linalg.clear(belief.motion.per_parameter)
    for index in range(len(belief.states)):
        belief.motion.transition[index, index] = 1.0
    belief.observations.count = 0

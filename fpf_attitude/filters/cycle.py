"""Starting whichever filter was chosen, and running one prediction and correction of it."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.filters import ekf, fpf, particles, points, substeps, ukf
from fpf_attitude.filters.belief import (
    ATTITUDE,
    FPF,
    FPF_KERNEL,
    IEKF,
    NO_COMPONENT,
    UKF,
    Belief,
    add_noise,
    error_axes,
)
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, aligned_zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.settings.estimator import FILTERS, Settings

_UNIFORM_STDDEV = math.sqrt((math.pi**2 / 3 + 2) / 3)  # of each axis of a uniformly drawn rotation vector


def start(belief: Belief, settings: Settings, stddev: Array) -> tuple[Array, Array]:
    """Spread the belief about its mean by `stddev`. Returns room for its points and for the kernel gain."""
    method = belief.method
    method.filter = FILTERS.index(settings.filter)
    method.random_diffusion = settings.diffusion == "random"
    method.quaternion_basis = settings.galerkin_basis == "quaternion"
    method.kernel_epsilon = settings.kernel_epsilon
    method.kernel_sweeps = settings.kernel_sweeps
    method.kernel_warm_start = settings.kernel_warm_start
    method.fixed_substeps = settings.fixed_substeps

    size = belief.dimension = len(stddev)
    uniform = bool(stddev[0] >= math.pi)
    if uniform:
        stddev = np.concatenate([np.full(ATTITUDE, _UNIFORM_STDDEV), stddev[ATTITUDE:]])
    belief.covariance[:size, :size] = np.diag(stddev**2)
    belief.attitude_covariance[:] = belief.covariance[:ATTITUDE, :ATTITUDE]

    count = settings.particles if has_particles(belief) else 2 * size
    storage = aligned_zeros(points.STORAGE_ROWS, count)
    if has_particles(belief):
        particles.draw(belief, points.cloud_in(storage), stddev, uniform, settings.seed)
    by_kernel = method.filter == FPF_KERNEL or (method.filter == FPF and count <= fpf.MAX_KERNEL_PARTICLES)
    return storage, aligned_zeros(count * by_kernel, count)


@kernel
def has_particles(belief: Belief) -> bool:
    return belief.method.filter < IEKF


@kernel
def run(belief: Belief, storage: Array, markov: Array) -> bool:
    """Apply the pending motion and observations. False if the belief is no longer a number."""
    cloud, rows, motion = points.cloud_in(storage), belief.observations, belief.motion
    if has_particles(belief):
        fpf.predict(belief, cloud)
        _relate_to_mean(belief)
        fpf.correct(belief, cloud, markov)
    else:
        if belief.method.filter == UKF:
            ukf.predict(belief, cloud)
        else:
            ekf.predict(belief)
        so3.rotate_covariance(so3.inverse(error_axes(belief)), motion.noise, motion.noise)
        add_noise(belief)
        _relate_to_mean(belief)
        if belief.method.filter == UKF:
            ekf.retract(belief)
        _kalman_correct(belief, cloud)
    so3.rotate_covariance(error_axes(belief), belief.covariance, belief.attitude_covariance)

    belief.updates += rows.count > 0
    rows.count = 0
    so3.store(motion.turn, so3.IDENTITY)
    motion.heading_scale = 1.0
    linalg.clear(motion.noise)
    magnitude = linalg.inner(belief.states, belief.states)
    for index in range(belief.dimension):
        magnitude += abs(belief.covariance[index, index])
    return magnitude < 1e20 and abs(linalg.inner(belief.quat, belief.quat) - 1.0) < 1e-9


@kernel
def _kalman_correct(belief: Belief, cloud: points.Cloud) -> None:
    """Take in the observations by sub-steps, linearising afresh at each."""
    rows, remaining = belief.observations, 1.0
    for taken in range(1, substeps.limit(belief) + 1):
        step = substeps.length(belief, remaining, _stiffness(belief), 0.0)
        if taken == substeps.limit(belief):
            step = remaining
        linalg.set_scaled(rows.variance, rows.variance, 1.0 / step)
        if belief.method.filter == UKF:
            ukf.correct(belief, cloud)
        else:
            ekf.correct(belief)
        ekf.retract(belief)
        linalg.set_scaled(rows.variance, rows.variance, step)
        remaining -= step
        if remaining < substeps.DONE:
            break


@kernel
def _stiffness(belief: Belief) -> float:
    """Σ var(h) / R for a round belief. Linear observations need no sub-steps, and add nothing."""
    rows, covariance, total = belief.observations, belief.covariance, 0.0
    for row in range(rows.count):
        if rows.component[row] != NO_COMPONENT:
            total += linalg.inner(rows.direction[row], rows.direction[row]) / rows.variance[row]
    return 2.0 / 9.0 * (covariance[0, 0] + covariance[1, 1] + covariance[2, 2]) * total


@kernel
def _relate_to_mean(belief: Belief) -> None:
    """Rewrite linear observations in terms of the filter's own deviation from the predicted mean."""
    rows, axes = belief.observations, error_axes(belief)
    for row in range(rows.count):
        coefficients = rows.coefficients[row]
        vec3.store(coefficients, so3.unrotate(axes, vec3.load(coefficients)))
        rows.value[row] -= linalg.inner(coefficients[ATTITUDE:], belief.states)

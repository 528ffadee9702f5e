"""Each gain against its exact answers. A gain is read from how the compiled filter moves its particles."""

import numpy as np
import pytest
from numpy_gain import GENERATORS, kernel_gain
from scipy.spatial.transform import Rotation

from fpf_attitude import Estimator
from fpf_attitude.filters.gains import galerkin

REFERENCE = np.array([0.0, 0.6, -0.8])
TILTED = (0.8, 0.2, -0.4, 0.4)


def cloud_of(estimator):
    return Rotation.from_quat(np.roll(estimator.particles_wxyz, -1, axis=1))


def measured_gain(name, stddev, start=TILTED, **settings):
    """The cloud, and K[i, n, k] about the body's axes, for h = Rᵀ REFERENCE."""
    dt, density = 0.01, 10.0
    settings |= {"model": "ideal", "initial_orientation_wxyz": start, "initial_stddev": stddev}
    settings |= {"gyro_noise_density": 0, "direction_noise_density": density, "fixed_substeps": 1}

    def observe(direction):
        estimator = Estimator(name, gravity_reference=REFERENCE, **settings)
        estimator.update(0, (0, 0, 0), direction)
        before = cloud_of(estimator)
        estimator.update(dt, (0, 0, 0), direction)
        return before, (before.inv() * cloud_of(estimator)).as_rotvec()

    cloud, baseline = observe(np.ones(3))
    moves = [observe(np.ones(3) + axis)[1] - baseline for axis in np.eye(3)]
    return cloud, np.stack(moves, axis=2) * density**2 / dt


def fit(gain, exact):
    """The slope of one against the other, and the share left unexplained."""
    slope = np.sum(gain * exact) / np.sum(exact**2)
    return slope, np.linalg.norm(gain - slope * exact) / np.linalg.norm(exact)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "settings", "slope_error", "scatter"),
    [("fpf_galerkin", {}, 0.03, 0.1), ("fpf_kernel", {"kernel_epsilon": 0.1}, 0.07, 0.25)],
)
def test_uniform_particles_have_half_the_gradient_as_their_gain(name, settings, slope_error, scatter):
    cloud, gain = measured_gain(name, np.pi, particles=2500, **settings)
    h = cloud.inv().apply(REFERENCE)
    gradient = np.stack([np.cross(h, axis) for axis in np.eye(3)], axis=1)
    slope, unexplained = fit(gain, gradient / 2)
    assert slope == pytest.approx(1, abs=slope_error) and unexplained < scatter


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "settings", "scatter"),
    [
        ("fpf", {}, 0.01),
        ("fpf_galerkin", {}, 0.02),
        ("fpf_galerkin", {"galerkin_basis": "quaternion"}, 0.05),
        ("fpf_kernel", {"kernel_epsilon": 1.0, "kernel_sweeps": 10}, 0.01),
        ("fpf_kernel", {}, 0.2),
    ],
)
def test_a_tight_cloud_has_the_kalman_gain(name, settings, scatter):
    stddev = 0.005
    cloud, gain = measured_gain(name, stddev, **settings)
    h = cloud.mean().inv().apply(REFERENCE)
    kalman = stddev**2 * np.array([np.cross(h, axis) for axis in np.eye(3)])
    slope, unexplained = fit(gain, np.broadcast_to(kalman, gain.shape))
    assert slope == pytest.approx(1, abs=0.03) and unexplained < scatter


@pytest.mark.parametrize(
    ("epsilon", "sweeps"), [(1.0, 10), (0.2, 3), pytest.param(0.0, 0, marks=pytest.mark.long)]
)
def test_the_kernel_gain_equals_its_matrix_form(epsilon, sweeps):
    cloud, gain = measured_gain("fpf_kernel", 0.8, kernel_epsilon=epsilon, kernel_sweeps=sweeps)
    expected = kernel_gain(cloud.as_matrix(), cloud.inv().apply(REFERENCE), epsilon, sweeps)
    assert np.linalg.norm(gain - expected) < (1e-6 if sweeps else 0.01) * np.linalg.norm(expected)


@pytest.mark.parametrize("stddev", [0.2, 0.8])
def test_the_galerkin_gain_equals_its_matrix_form(stddev):
    cloud, gain = measured_gain("fpf_galerkin", stddev)
    matrices, h = cloud.as_matrix(), cloud.inv().apply(REFERENCE)
    gradients = (matrices[:, None] @ GENERATORS).reshape(-1, 3, 9)
    mean = matrices.mean(axis=0)
    bends = np.linalg.det(mean) * np.linalg.solve(mean, np.eye(9).reshape(9, 3, 3))
    symmetric = (bends + bends.transpose(0, 2, 1)).reshape(9, 9) / 2
    stiffness = np.einsum("ink,inl->kl", gradients, gradients) / len(h)
    stiffness += galerkin.RIDGE * np.eye(9) + galerkin.SLOPE_PENALTY * symmetric @ symmetric.T
    source = matrices.reshape(-1, 9).T @ (h - h.mean(axis=0)) / len(h)
    expected = gradients @ np.linalg.solve(stiffness, source)
    assert np.linalg.norm(gain - expected) < 1e-6 * np.linalg.norm(expected)


@pytest.mark.long
def test_the_four_functions_are_blind_half_a_turn_from_the_identity():
    def slope(basis):
        cloud, gain = measured_gain("fpf_galerkin", 0.005, start=(0, 1, 0, 0), galerkin_basis=basis)
        h = cloud.mean().inv().apply(REFERENCE)
        kalman = 0.005**2 * np.array([np.cross(h, axis) for axis in np.eye(3)])
        return fit(gain[:, 1:], np.broadcast_to(kalman[1:], gain[:, 1:].shape))[0]

    assert slope("matrix") == pytest.approx(1, abs=0.01)
    assert slope("quaternion") < 0.1


@pytest.mark.parametrize("basis", [galerkin.matrix_basis, galerkin.quaternion_basis])
def test_lie_derivatives_of_the_bases_against_finite_differences(basis):
    def evaluate(rotation):
        values, gradients = np.zeros(9), np.zeros((3, 9))
        size = basis(tuple(np.roll(rotation.as_quat(), 1)), values, gradients)
        return values[:size], gradients[:, :size]

    for quat in np.random.default_rng(0).normal(size=(30, 4)):
        rotation = Rotation.from_quat(quat)
        for step, derivatives in zip(1e-6 * np.eye(3), evaluate(rotation)[1], strict=True):
            ahead, behind = (evaluate(rotation * Rotation.from_rotvec(sign * step))[0] for sign in (1, -1))
            np.testing.assert_allclose(derivatives, (ahead - behind) / 2e-6, atol=1e-8)

"""The six filters on the paper's model, against Bayes' rule and against one another."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from fpf_attitude import Estimator, estimate
from fpf_attitude.settings.estimator import FILTERS

GRAVITY, FIELD = np.array([0, 0, -1.0]), np.array([1, 0, 1]) / np.sqrt(2)
PAPERS = {"model": "ideal", "gravity_reference": GRAVITY, "magnetic_reference": FIELD}
PARTICLE_FILTERS = [name for name in FILTERS if name.startswith("fpf")]
DT = 0.01


def rotations(quat_wxyz):
    return Rotation.from_quat(np.roll(quat_wxyz, -1, axis=-1))


def ideal(stddev, start=(1, 0, 0, 0), **settings):
    return {**PAPERS, "initial_orientation_wxyz": start, "initial_stddev": stddev, **settings}


def noisy_run(rng, stddev, steps, gyro_density=0.008727, direction_density=0.01745):
    """The truth, and the arguments of `estimate`, for a start drawn about the identity."""
    t = np.arange(steps) * DT
    rates = np.column_stack([np.sin(3 * t), -np.cos(2 * t), np.full(steps, 0.7)])
    truth = [Rotation.from_rotvec(rng.normal(0, stddev, 3))]
    for step in Rotation.from_rotvec(rates[1:] * DT):
        truth.append(truth[-1] * step)
    truth = Rotation.concatenate(truth)
    noise = rng.normal(size=(3, steps, 3)) / np.sqrt(DT)
    seen = [truth.inv().apply(world) + direction_density * n for world, n in zip((GRAVITY, FIELD), noise)]  # noqa: B905
    return truth, (t, rates + gyro_density * noise[2], *seen)


def one_update(name, stddev, noise, accel, mag=None):
    """The filter's cloud after one observation, and the prior's samples with their posterior weights."""
    settings = ideal(stddev, particles=500, gyro_noise_density=0, direction_noise_density=noise * np.sqrt(DT))
    estimator = Estimator(name, **settings)
    estimator.update(0, (0, 0, 0), accel)
    estimator.update(DT, (0, 0, 0), accel, mag)
    rng = np.random.default_rng(0)
    if stddev >= np.pi:
        prior = Rotation.from_quat(rng.normal(size=(200_000, 4)))
    else:
        prior = Rotation.from_rotvec(rng.normal(0, stddev, (200_000, 3)))
    squares = np.sum((prior.inv().apply(GRAVITY) - accel) ** 2, axis=1)
    if mag is not None:
        squares += np.sum((prior.inv().apply(FIELD) - mag) ** 2, axis=1)
    weights = np.exp(-0.5 * squares / noise**2)
    return estimator, prior, weights / weights.sum()


@pytest.mark.long
@pytest.mark.parametrize("name", PARTICLE_FILTERS)
def test_mean_and_spread_match_an_importance_sampled_posterior(name):
    seen = Rotation.from_rotvec([0.5, -0.4, 0.3]).inv().apply([GRAVITY, FIELD])
    estimator, prior, weights = one_update(name, 0.5, 0.3, *seen)
    mean = prior.mean(weights)
    deviations = (prior * mean.inv()).as_rotvec()
    covariance = (weights * deviations.T) @ deviations
    assert (rotations(estimator.quat_wxyz) * mean.inv()).magnitude() < 0.05  # of a move of 0.5
    spreads = np.sqrt(np.linalg.eigvals(np.linalg.solve(covariance, estimator.covariance)).real)
    np.testing.assert_allclose(spreads, 1, atol=0.12)


@pytest.mark.long
@pytest.mark.parametrize("name", PARTICLE_FILTERS)
def test_one_direction_leaves_a_ring(name):
    seen = np.array([0.6, 0, 0.8])
    estimator, prior, weights = one_update(name, np.pi, 0.25, seen)
    cloud = rotations(estimator.particles_wxyz)

    def residual_of(attitudes):
        return np.sum((attitudes.inv().apply(GRAVITY) - seen) ** 2, axis=1)

    assert np.sqrt(residual_of(cloud).mean()) == pytest.approx(
        np.sqrt(weights @ residual_of(prior)), rel=0.12
    )
    east, north, _ = cloud.apply([0, 1, 0]).T
    sectors, _ = np.histogram(np.arctan2(north, east), bins=6, range=(-np.pi, np.pi))
    np.testing.assert_allclose(sectors / len(cloud), 1 / 6, rtol=0.5)


@pytest.mark.long
@pytest.mark.parametrize("stddev", [0.01, 1.0, np.pi])
def test_the_particle_mean_is_the_top_eigenvector(stddev):
    estimator = Estimator("fpf", **ideal(stddev, (0.5, 0.5, -0.5, 0.5), direction_noise_density=0.2))
    for step in range(3):
        estimator.update(step * DT, (1, 2, 3), (0, 1, 0), (1, 0, 0))
    quats = estimator.particles_wxyz
    assert abs(np.linalg.eigh(quats.T @ quats)[1][:, -1] @ estimator.quat_wxyz) == pytest.approx(1, abs=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("name", FILTERS)
def test_all_filters_agree_when_errors_are_small(name):
    _, data = noisy_run(np.random.default_rng(1), 0.03, 100)
    result, iekf = (estimate(*data, filter=chosen, **ideal(0.03)) for chosen in (name, "iekf"))
    apart = (rotations(result.quat_wxyz) * rotations(iekf.quat_wxyz).inv()).magnitude()
    assert apart.max() < 0.002  # their errors are over ten times that
    np.testing.assert_allclose(result.covariance[-1], iekf.covariance[-1], rtol=0.1, atol=1e-5)


@pytest.mark.parametrize("name", ["iekf", "mekf"])
def test_the_kalman_jacobians_against_finite_differences(name):
    start, variance, noise = Rotation.from_rotvec([0.9, -1.4, 0.6]), 0.02**2, 0.01745**2 / DT
    rate = np.array([20.0, -30.0, 10.0])
    predicted = start * Rotation.from_rotvec(rate * DT)

    def h(error):
        return (Rotation.from_rotvec(error) * predicted).inv().apply([GRAVITY, FIELD]).ravel()

    jacobian = np.column_stack([(h(step) - h(-step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    posterior = np.linalg.inv(np.eye(3) / variance + jacobian.T @ jacobian / noise)
    residual = np.array([3, -1, 2, 1, -2, 4]) * 1e-4
    estimator = Estimator(name, **ideal(0.02, np.roll(start.as_quat(), 1), gyro_noise_density=0))
    for t in (0, DT):
        estimator.update(t, rate, *(h(np.zeros(3)) + residual).reshape(2, 3))
    moved = (rotations(estimator.quat_wxyz) * predicted.inv()).as_rotvec()
    np.testing.assert_allclose(moved, posterior @ jacobian.T @ residual / noise, rtol=1e-5)
    np.testing.assert_allclose(estimator.covariance, posterior, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "diffusion"), [*((name, "deterministic") for name in FILTERS), ("fpf", "random")]
)
def test_nees_stays_inside_its_chi_square_bounds(name, diffusion):
    rng, runs, checked, total = np.random.default_rng(2), 100, [5, 15, 29], 0
    for seed in range(runs):
        truth, data = noisy_run(rng, 0.1, 30, gyro_density=0.1)
        settings = ideal(0.1, seed=seed, particles=100, gyro_noise_density=0.1, diffusion=diffusion)
        result = estimate(*data, filter=name, **settings)
        errors = (rotations(result.quat_wxyz) * truth.inv()).as_rotvec()[checked]
        total += np.einsum("ni,nij,nj->n", errors, np.linalg.inv(result.covariance[checked]), errors)
    low, high = chi2.interval(0.99, 3 * runs)
    assert np.all((low < total) & (total < high))


@pytest.mark.long
@pytest.mark.parametrize("name", FILTERS)
def test_a_rotated_world_gives_the_same_estimate_rotated(name):
    _, data = noisy_run(np.random.default_rng(3), 0.6, 60)
    world = Rotation.from_rotvec([1.1, -0.7, 2.0])
    references = {"gravity_reference": world.apply(GRAVITY), "magnetic_reference": world.apply(FIELD)}
    plain = estimate(*data, filter=name, **ideal(0.6))
    turned = estimate(*data, filter=name, **ideal(0.6, np.roll(world.as_quat(), 1), **references))
    assert (rotations(turned.quat_wxyz) * (world * rotations(plain.quat_wxyz)).inv()).magnitude().max() < 1e-4
    matrix = world.as_matrix()
    np.testing.assert_allclose(turned.covariance, matrix @ plain.covariance @ matrix.T, atol=1e-5)


@pytest.mark.parametrize("name", ["iekf", "fpf"])
def test_with_no_given_attitude_the_first_sample_gives_it(name):
    truth, estimator = Rotation.from_rotvec([2.0, -1.0, 0.5]), Estimator(name, **PAPERS, particles=8)
    estimator.update(0, (0, 0, 0), *truth.inv().apply([GRAVITY, FIELD]))
    assert (rotations(estimator.quat_wxyz) * truth.inv()).magnitude() < 1e-6
    if name == "fpf":
        assert (rotations(estimator.particles_wxyz).mean() * truth.inv()).magnitude() < 1e-6


def test_the_field_alone_corrects_what_it_can_see():
    estimator = Estimator("iekf", **ideal(0.1, gyro_noise_density=0))
    for t in (0, DT):
        estimator.update(t, (0, 0, 0), (0, 0, 0), FIELD)
    across = 1 / (1 / 0.1**2 + DT / 0.01745**2)
    expected = across * np.eye(3) + (0.1**2 - across) * np.outer(FIELD, FIELD)
    np.testing.assert_allclose(estimator.covariance, expected, atol=1e-9)


def test_a_wide_cloud_finds_the_tilt_and_keeps_every_heading():
    estimator = Estimator(
        particles=24, use_mag=False, initial_orientation_wxyz=(0, 1, 0, 0), initial_stddev=np.pi
    )
    for step in range(8):
        estimator.update(step / 5, (0, 0, 0), (0, 0, 9.81))
    cloud = rotations(estimator.particles_wxyz)
    assert np.mean(cloud.apply([0, 0, 1])[:, 2]) > 0.9
    assert np.linalg.norm(cloud.apply([1, 0, 0]).mean(axis=0)) < 0.6

"""`AttitudeFilter`, against a posterior from dense importance sampling and against Wahba's solution."""

import copy
import pickle

import numpy as np
import pytest
from papers_filter import (
    EAST,
    NORTH,
    UP,
    against_wahba,
    axis_with_no_sign,
    reading,
    seen,
    share_near,
    shares_of_peaks,
    two_peaks,
)
from scipy.spatial.transform import Rotation

from fpf_attitude import AttitudeFilter, InputError
from fpf_attitude.recordings.interpolation import to_rotation, to_wxyz
from fpf_attitude.settings.estimator import FILTERS

pytestmark = pytest.mark.long


def dense_prior(stddev):
    rng = np.random.default_rng(0)
    if stddev >= np.pi:
        return to_wxyz(Rotation.from_quat(rng.normal(size=(150_000, 4))))
    return to_wxyz(Rotation.from_rotvec(rng.normal(0, stddev, (150_000, 3))))


def weights_after(h, quats, measured, stddev):
    weights = np.exp(-0.5 * np.sum(((h(quats) - measured) / stddev) ** 2, axis=1))
    return weights / weights.sum()


@pytest.mark.parametrize("parts", [1, 20], ids=["at once", "in weak parts"])
@pytest.mark.parametrize(
    ("h", "noise", "prior"),
    [
        (seen(UP), 0.3, np.pi),
        (axis_with_no_sign, 0.3, np.pi),
        (lambda quats: seen(UP)(quats)[:, 2:], 0.15, 0.7),
        (lambda quats: np.linalg.norm(seen(UP)(quats) - EAST, axis=1, keepdims=True), 0.1, 0.5),
        (lambda quats: np.maximum(to_rotation(quats).as_matrix().reshape(-1, 9), 0), 0.4, 0.6),
    ],
    ids=["direction", "axis", "cosine", "distance", "nine photodiodes"],
)
def test_the_cloud_is_the_posterior(h, noise, prior, parts):
    measured, dense = reading(h, Rotation.from_rotvec([0.5, -0.4, 0.3])), dense_prior(prior)
    weights, belief = weights_after(h, dense, measured, noise), AttitudeFilter(initial_stddev=prior)
    for _ in range(parts):
        belief.update(h, measured, noise * parts**0.5)
    cloud, mean = belief.particles_wxyz, weights @ h(dense)
    spread = np.sqrt(np.sum(weights @ (h(dense) - mean) ** 2))
    assert np.linalg.norm(h(cloud).mean(axis=0) - mean) < 0.35 * spread
    assert np.sqrt(h(cloud).var(axis=0).sum()) == pytest.approx(spread, rel=0.25)
    assert np.linalg.norm(cloud.T @ cloud / len(cloud) - (weights * dense.T) @ dense) < 0.1


@pytest.mark.parametrize("name", FILTERS)
def test_every_filter_has_the_posterior_of_a_narrow_prior(name):
    def h(quats):
        return np.hstack([axis_with_no_sign(quats), np.sin(2 * seen(UP)(quats))])

    noise = np.linspace(0.05, 0.2, 9)
    measured, dense = reading(h, Rotation.from_rotvec([0.06, -0.05, 0.08])), dense_prior(0.07)
    weights, belief = weights_after(h, dense, measured, noise), AttitudeFilter(name, initial_stddev=0.07)
    belief.update(h, measured, noise)
    errors = (to_rotation(dense) * to_rotation(belief.quat_wxyz).inv()).as_rotvec()
    assert np.linalg.norm(weights @ errors) < 0.006  # of a move of 0.08
    ratios = np.linalg.eigvals(np.linalg.solve((weights * errors.T) @ errors, belief.covariance)).real
    np.testing.assert_allclose(np.sqrt(ratios), 1, atol=0.1)


@pytest.mark.parametrize("name", ["fpf", "fpf_kernel"])
def test_one_direction_whose_reference_moves_is_as_good_as_wahbas_solution(name):
    assert against_wahba(name, 100, runs=6) < 1.2


@pytest.mark.parametrize("seed", range(4))
def test_an_axis_leaves_two_peaks_and_a_weak_compass_picks_the_true_one(seed):
    smaller, true = shares_of_peaks(seed)
    assert smaller >= 0.35 and true >= 0.9


@pytest.mark.parametrize("noise", [3.0, 1.5, 1.0])
def test_the_peaks_take_the_shares_that_bayes_gives_them(noise):
    belief, truth, _ = two_peaks(0)
    before, compass = belief.particles_wxyz, reading(seen(NORTH), truth)
    is_true = (to_rotation(before) * truth.inv()).magnitude() < np.pi / 2
    belief.update_direction(compass, NORTH, noise)
    assert share_near(belief, truth) == pytest.approx(
        weights_after(seen(NORTH), before, compass, noise) @ is_true, abs=0.02
    )
    assert len(np.unique(belief.particles_wxyz, axis=0)) == len(before)


@pytest.mark.parametrize(("name", "degrees"), [("fpf_kernel", 20), ("fpf", 32), ("fpf", 90)])
def test_peaks_that_are_close_keep_their_places(name, degrees):
    belief, second = AttitudeFilter(name), Rotation.from_rotvec(np.radians(degrees) * UP)
    jitter = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.003, (100, 3)))
    belief.particles_wxyz = np.vstack([to_wxyz(jitter), to_wxyz(jitter * second)])
    for _ in range(5):
        belief.update_direction(reading(seen(EAST), second), EAST, 0.2)
    assert (to_rotation(belief.quat_wxyz) * second.inv()).magnitude() < 0.02


def test_a_compass_of_one_axis_counts_although_it_is_oblique_to_the_peaks():
    belief, compass = AttitudeFilter(initial_stddev=np.pi), np.array([np.cos(1.4), np.sin(1.4), 0])
    belief.update_direction(UP, UP, 0.05)
    belief.update(lambda quats: np.abs(seen(EAST)(quats)[:, 0]), 1, 0.02)
    for _ in range(200):
        belief.update(lambda quats: to_rotation(quats).apply(EAST) @ compass, compass[0], 0.5)
    assert share_near(belief, Rotation.identity()) > 0.8  # the exact share is 0.97


def test_much_noise_forgets_the_attitude():
    belief = AttitudeFilter(particles=1000, initial_stddev=0.01)
    belief.predict(np.zeros(3), 100.0, 1.0)
    assert np.abs(to_rotation(belief.particles_wxyz).as_matrix().mean(axis=0)).max() < 0.2


def test_gravity_leaves_the_heading_to_widen():
    belief = AttitudeFilter(particles=100, initial_stddev=0.1)
    for _ in range(1000):
        belief.predict(np.zeros(3), 1.0, 0.025)
        belief.update_direction(UP, UP, 0.1)
    assert belief.covariance[2, 2] == pytest.approx(0.1**2 + 1000 * 0.025**2, rel=0.35)


def test_noise_widens_each_peak_even_if_its_particles_were_set_alike():
    for peaks in ([(1, 0, 0, 0)], [(1, 0, 0, 0), (0, 0, 0, 1)]):
        belief = AttitudeFilter()
        belief.particles_wxyz = np.repeat(peaks, 150, axis=0)
        for _ in range(10):
            belief.predict(np.zeros(3), 0.1, 0.05)
        np.testing.assert_allclose(
            to_rotation(belief.particles_wxyz[:150]).as_rotvec().std(axis=0), 0.05, rtol=0.2
        )


@pytest.mark.parametrize("name", FILTERS)
def test_a_prediction_turns_about_the_bodys_axes_and_adds_its_noise(name):
    start, rate = Rotation.from_rotvec([1.0, -2.0, 0.5]), np.array([0.4, 0.1, -0.3])
    belief = AttitudeFilter(name, initial_orientation_wxyz=3 * to_wxyz(start), initial_stddev=0.03)
    belief.predict(rate, 2.0, 0.02)
    assert (to_rotation(belief.quat_wxyz).inv() * start * Rotation.from_rotvec(2 * rate)).magnitude() < 1e-9
    np.testing.assert_allclose(belief.covariance, (0.03**2 + 2 * 0.02**2) * np.eye(3), atol=1e-8)


@pytest.mark.parametrize("name", FILTERS)
def test_particles_that_are_set_are_the_belief(name):
    errors = np.random.default_rng(0).normal(0, (0.02, 0.05, 0.1), (77, 3))
    cloud, belief = Rotation.from_rotvec(errors) * Rotation.from_rotvec([0, 2, 1]), AttitudeFilter(name)
    belief.particles_wxyz = to_wxyz(cloud) * np.where(np.arange(77) % 2, 2, -1)[:, None]
    shown = to_rotation(belief.particles_wxyz)
    assert len(shown) == 77 and (to_rotation(belief.quat_wxyz) * cloud.mean().inv()).magnitude() < 1e-6
    for attitudes in (cloud, shown):
        errors = (attitudes * cloud.mean().inv()).as_rotvec()
        np.testing.assert_allclose(belief.covariance, errors.T @ errors / 77, atol=1e-6)
    if name.startswith("fpf"):
        assert (shown * cloud.inv()).magnitude().max() < 1e-7


@pytest.mark.parametrize("unit", [9.81, 5e-5])
def test_a_direction_may_have_any_length(unit):
    plain, scaled = AttitudeFilter(), AttitudeFilter()
    plain.update_direction([0.6, 0, 0.8], UP, 0.3)
    scaled.update_direction(np.multiply(unit, [0.6, 0, 0.8]), 7 * UP, 0.3)
    np.testing.assert_allclose(scaled.particles_wxyz, plain.particles_wxyz, atol=1e-9)


@pytest.mark.parametrize(
    "twin_of", [copy.copy, copy.deepcopy, lambda belief: pickle.loads(pickle.dumps(belief))]
)
def test_a_copy_goes_on_alike_and_alone(twin_of):
    belief = AttitudeFilter(particles=30, initial_stddev=2.0)
    twin = twin_of(belief)
    for each in (belief, twin):
        each.predict(UP, 0.1, 0.1)
        each.update_direction(EAST, UP, 0.2)
    np.testing.assert_allclose(twin.particles_wxyz, belief.particles_wxyz, atol=1e-9)


def test_uncompiled_it_gives_the_same(uncompiled):
    def cloud():
        belief = AttitudeFilter(particles=20)
        belief.particles_wxyz = np.repeat([(1, 0, 0, 0), (0, 0, 0, 1)], 10, axis=0)
        belief.predict(UP, 0.1, 0.1)
        belief.update_direction(EAST, EAST, 1.5)
        return belief.particles_wxyz

    with uncompiled():
        plain = cloud()
    np.testing.assert_allclose(plain, cloud(), atol=1e-7)


def spoilt_at_the_third_call():
    calls = iter([1.0, 1.0, np.nan])
    return lambda quats: next(calls) * seen(UP)(quats)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda belief: belief.predict([0, 0], 0.1, 0.1), "rate must be 3 numbers"),
        (lambda belief: belief.predict(UP, -0.1, 0.1), "must not be negative"),
        (lambda belief: belief.update_direction([0, 0, 0], UP, 0.1), "seen must not be all zeros"),
        (lambda belief: belief.update_direction([np.nan, 0, 1], UP, 0.1), "seen must be finite"),
        (lambda belief: belief.update_direction(UP, UP, 0), "stddev must be above 0"),
        (lambda belief: belief.update(seen(UP), [0, 1], 0.1), r"h must return \(200, 2\)"),
        (lambda belief: belief.update(seen(UP), UP, [1, 1]), "stddev must be one number or 3"),
        (
            lambda belief: belief.update(spoilt_at_the_third_call(), EAST, 0.01),
            "what h returns must be finite",
        ),
        (lambda belief: setattr(belief, "particles_wxyz", np.ones((4, 200))), r"shape \(N, 4\)"),
        (lambda belief: setattr(belief, "particles_wxyz", np.ones((3, 4))), "from 8 to 5000"),
        (lambda belief: AttitudeFilter(initial_stddev=UP), "initial_stddev must be one number"),
        (lambda belief: AttitudeFilter("bootstrap"), "filter must be one of"),
    ],
)
def test_a_bad_call_is_refused_by_name_and_changes_nothing(call, cause):
    belief, untouched = AttitudeFilter(), AttitudeFilter()
    with pytest.raises(InputError, match=cause):
        call(belief)
    for each in (belief, untouched):
        each.predict(UP, 0.1, 0.1)
    np.testing.assert_array_equal(belief.particles_wxyz, untouched.particles_wxyz)

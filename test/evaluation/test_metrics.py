import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation, Slerp
from synthetic import swaying, turning

from fpf_attitude.evaluation import alignment, metrics
from fpf_attitude.recordings.interpolation import interpolate, to_rotation, to_wxyz

T = np.arange(1000) / 100


def test_the_error_splits_into_heading_and_inclination():
    truth = Rotation.random(50, random_state=0)
    estimate = Rotation.from_euler("ZX", [0.3, 0.1]) * truth
    errors = metrics.attitude_errors(-to_wxyz(estimate), to_wxyz(truth))
    np.testing.assert_allclose(errors.vector, (estimate * truth.inv()).as_rotvec(), atol=1e-12)
    np.testing.assert_allclose(errors.heading, 0.3)
    np.testing.assert_allclose(errors.inclination, 0.1)
    np.testing.assert_allclose(errors.total, 2 * np.arccos(np.cos(0.15) * np.cos(0.05)))


@pytest.mark.parametrize("understated", [1.0, 4.0])
def test_coverage_follows_chi_square(understated):
    covariance = np.array([[2.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 9.0]])
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance * understated, 40_000)
    share = metrics.coverage(metrics.nees(errors, np.broadcast_to(covariance, (len(errors), 3, 3))))
    assert 1 - share == pytest.approx(stats.chi2.sf(14.16 / understated, 3), rel=0.25)


def test_convergence_needs_the_error_to_stay_small():
    passing = (T >= 1) & (T < 2)
    assert metrics.convergence_time(T, np.where(passing | (T >= 4), 0.01, 1.0)) == 4.0
    assert np.isnan(metrics.convergence_time(T, np.where(passing, 0.01, 1.0)))


def test_interpolation_is_slerp_whatever_the_signs_and_leaves_gaps_open():
    track_t = np.delete(np.arange(10, 90) / 10, range(30, 40))
    track = to_wxyz(swaying(track_t)) * np.random.default_rng(0).choice([-1, 1], (len(track_t), 1))
    track[10] = np.nan
    found = interpolate(track_t, track, T)
    expected = ((T >= 1) & (T <= 1.9)) | ((T >= 2.1) & (T <= 3.9)) | ((T >= 5) & (T <= 8.9))
    assert np.isfinite(found[:, 0]).tolist() == expected.tolist()
    apart = to_rotation(found[expected]) * Slerp(track_t, swaying(track_t))(T[expected]).inv()
    assert apart.magnitude().max() < 1e-12


def test_offsets_that_the_motion_cannot_show_are_not_made_up():
    level, tilt = turning(0.5)(T), Rotation.from_euler("x", 0.2)
    gyro = np.random.default_rng(0).normal((0, 0, 0.5), 0.01, (len(T), 3))
    assert alignment.time_offset(T, gyro, T, to_wxyz(level)) is None
    found, determined = alignment.mounting(to_wxyz(level * tilt), to_wxyz(level), T >= 0)
    assert not determined
    assert (found * tilt.inv()).magnitude() < 1e-9


def test_blocks_leave_no_seam():
    truth = Rotation.random(40_000, random_state=0)
    estimate = Rotation.random(40_000, random_state=1)
    errors = metrics.attitude_errors(to_wxyz(estimate), to_wxyz(truth))
    np.testing.assert_allclose(errors.total, (estimate * truth.inv()).magnitude(), atol=1e-9)


@pytest.mark.parametrize(
    ("degrees", "is_mostly_offset", "is_steady"),
    [
        (179.5 + np.sin(T), True, True),
        (120 + 3 * T, True, False),
        (40 + 15 * (T > 9.5), True, False),
        (6 * T, False, False),
    ],
)
def test_only_an_offset_that_stays_is_steady(degrees, is_mostly_offset, is_steady):
    error = metrics.heading_error(np.angle(np.exp(1j * np.radians(degrees))))
    assert (error.is_mostly_offset, error.is_steady) == (is_mostly_offset, is_steady)
    assert error.drift == pytest.approx(np.sqrt(np.mean((degrees - degrees[0]) ** 2)))

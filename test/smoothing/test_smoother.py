"""`smooth` against batch least squares, against the truth, and against `estimate`'s handling of bad data."""

import functools
import itertools

import numpy as np
import pytest
from outcomes import Outcome
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from fpf_attitude import estimate, smooth
from fpf_attitude.evaluation.metrics import attitude_errors
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.aids import Gnss
from fpf_attitude.simulation.sensors import UNCALIBRATED, simulate
from fpf_attitude.smoother import Smoother
from fpf_attitude.stream.samples import Samples

RAW = simulate("handheld", 50, errors=UNCALIBRATED, seed=2)
DATA = (RAW.t, RAW.gyro, RAW.accel, RAW.mag)
STEP, STEPS, PRIOR, GYRO_DENSITY, DENSITY = 0.1, 15, 0.03, 0.03, 0.01
ONLY_KALMAN_IS_SHORT = [pytest.param(name, marks=[pytest.mark.long] * ("fpf" in name)) for name in FILTERS]


@functools.cache
def batch_problem():
    """The paper's model: its readings, and the most probable attitudes with their covariances."""
    rng, references = np.random.default_rng(0), np.array([[0, 0, -1], [0.5**0.5, 0, 0.5**0.5]])
    gyro, truth = rng.normal(0, 1, (STEPS, 3)), [Rotation.from_rotvec(rng.normal(0, PRIOR, 3))]
    for rate in gyro[1:]:
        truth.append(
            truth[-1] * Rotation.from_rotvec(rate * STEP + rng.normal(0, GYRO_DENSITY * STEP**0.5, 3))
        )
    truth = Rotation.concatenate(truth)
    seen = references @ truth.as_matrix() + rng.normal(0, DENSITY / STEP**0.5, (STEPS, 2, 3))

    def residuals(errors):
        path = Rotation.from_rotvec(errors.reshape(-1, 3)) * truth
        slips = ((path[:-1] * Rotation.from_rotvec(gyro[1:] * STEP)).inv() * path[1:]).as_rotvec()
        misfits = (references @ path.as_matrix() - seen)[1:] * STEP**0.5 / DENSITY
        return np.concatenate(
            [path[0].as_rotvec() / PRIOR, slips.ravel() / GYRO_DENSITY / STEP**0.5, misfits.ravel()]
        )

    fit = least_squares(residuals, np.zeros(3 * STEPS))
    covariance = np.einsum("iaib->iab", np.linalg.inv(fit.jac.T @ fit.jac).reshape(STEPS, 3, STEPS, 3))
    best = Rotation.from_rotvec(fit.x.reshape(-1, 3)) * truth
    return (np.arange(STEPS) * STEP, gyro, seen[:, 0], seen[:, 1]), best, covariance


@pytest.mark.parametrize("name", ONLY_KALMAN_IS_SHORT)
def test_it_equals_batch_least_squares(name):
    data, best, covariance = batch_problem()
    settings = {"model": "ideal", "initial_orientation_wxyz": (1, 0, 0, 0), "initial_stddev": PRIOR}
    settings |= {"gyro_noise_density": GYRO_DENSITY, "direction_noise_density": DENSITY}
    settings |= {"gravity_reference": (0, 0, -1), "magnetic_reference": (0.5**0.5, 0, 0.5**0.5)}

    def distance(result):
        return (Rotation.from_quat(np.roll(result.quat_wxyz, -1, axis=1)) * best.inv()).magnitude().max()

    result = smooth(*data, filter=name, **settings)
    assert distance(result) < 0.1 * distance(estimate(*data, filter=name, **settings))
    np.testing.assert_allclose(result.covariance, covariance, atol=0.2 * covariance.max())


@pytest.mark.long
@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("start", [0, 1000])
def test_there_is_no_settling_time(name, start):
    outcome = Outcome(RAW, "mag", rows=slice(start, None), method=smooth, filter=name)
    assert outcome.total.max() < 3 and outcome.tilt.max() < 1.2 and outcome.coverage(0) > 0.95


@pytest.mark.long
def test_a_heading_found_late_holds_from_the_first_sample():
    run = simulate("car", 50, gnss=Gnss(), magnets=False)
    field = np.where(run.t[:, None] > 20, run.mag, np.nan)
    for outcome in (Outcome(run, "gnss_velocity", method=smooth), Outcome(run, mag=field, method=smooth)):
        assert outcome.heading[:250].max() < 4 and outcome.yaw_stddev[:250].max() < 30


@pytest.mark.long
def test_an_unobserved_heading_starts_at_0_and_stays_unobserved():
    run = simulate("laps_rough", 25, duration=400)
    causal, smoothed = Outcome(run), Outcome(run, method=smooth)
    yaw = Rotation.from_quat(np.roll(smoothed.result.quat_wxyz[0], -1)).as_euler("ZYX", degrees=True)[0]
    assert abs(yaw) < 0.5 and smoothed.drift.max() < causal.drift.max() + 3
    assert smoothed.yaw_stddev[-1] > 10 * smoothed.yaw_stddev[0]


@pytest.mark.long
def test_nothing_is_smoothed_across_a_restart():
    other = simulate("handheld", 50, duration=30, seed=5)
    parts = [column[:1500] for column in DATA], (other.t, other.gyro, other.accel, other.mag)
    joined = smooth(*map(np.concatenate, zip(*parts, strict=True)))
    np.testing.assert_allclose(joined.quat_wxyz[:1500], smooth(*parts[0]).quat_wxyz, atol=1e-9)
    errors = (
        Rotation.from_quat(np.roll(joined.quat_wxyz[1503:], -1, 1))
        * Rotation.from_quat(np.roll(other.quat_wxyz[3:], -1, 1)).inv()
    )
    assert np.degrees(errors.magnitude().max()) < 3


@pytest.mark.long
def test_gaps_and_refused_samples_are_handled_as_in_estimate():
    rows, accel = np.r_[:2000, 2100:4500], RAW.accel.copy()
    accel[[0, 1, 700]] = np.nan
    causal, smoothed = (
        Outcome(RAW, "mag", accel=accel, rows=rows, method=method) for method in (estimate, smooth)
    )
    np.testing.assert_array_equal(np.isnan(smoothed.total), np.isnan(causal.total))
    np.testing.assert_array_equal(smoothed.result.status & 65, causal.result.status & 65)
    assert smoothed.codes == causal.codes >= {"gap", "accel_refused"}
    assert np.nanmax(smoothed.total[np.abs(smoothed.t - 42) > 0.5]) < 4


@pytest.mark.parametrize("count", [0, 1, 5])
def test_a_recording_with_hardly_any_samples(count):
    result = smooth(*(column[:count] for column in DATA))
    assert result.quat_wxyz.shape == (count, 4) and np.isfinite(result.covariance).all()


@pytest.mark.long
def test_a_recording_in_stretches_equals_it_whole():
    def read():
        for start, end in itertools.pairwise([0, 700, 701, 4500]):
            t, gyro, accel, mag = (column[start:end] for column in DATA)
            yield Samples(t, gyro, accel, t, mag, np.arange(len(t)))

    smoother = Smoother(read)
    quats = np.concatenate([smoother.process(samples).quat_wxyz for samples in read()])
    np.testing.assert_allclose(quats, smooth(*DATA).quat_wxyz, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("model", ["imu", "ideal"])
def test_the_first_row_after_a_gap_says_that_it_is_stale(model):
    sound, kept = simulate("handheld", 50, duration=24), np.r_[:750, 900:1200]
    readings = (each[kept] for each in (sound.t, sound.gyro, sound.accel, sound.mag))
    result = smooth(*readings, "iekf", model=model)
    error = attitude_errors(result.quat_wxyz, sound.quat_wxyz[kept]).total[750]
    assert 0.5 < error < 3 * np.sqrt(result.covariance[750, 2, 2])

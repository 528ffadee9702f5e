"""Learning the sensor's errors while it runs, and starting from what was learnt."""

import dataclasses
import functools

import numpy as np
import pytest
from outcomes import Outcome
from scipy.spatial.transform import Rotation

from fpf_attitude import Estimator
from fpf_attitude.estimator import calibration_report
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.sensors import UNCALIBRATED, simulate
from fpf_attitude.stream.samples import Samples

pytestmark = pytest.mark.long

MAG_BIAS = ("mag_bias_x", "mag_bias_y", "mag_bias_z")


@functools.cache
def waved(seed=0, raw=True):
    return simulate("handheld", 50, duration=180, seed=seed, **({"errors": UNCALIBRATED} if raw else {}))


def offset(outcome):
    return np.array([outcome.result.calibration[name] for name in MAG_BIAS])


@pytest.mark.parametrize(
    ("name", "seed"), [*((name, 0) for name in FILTERS), *(("fpf", seed) for seed in (1, 2, 3))]
)
def test_an_uncalibrated_sensor_is_learnt(name, seed):
    run = waved(seed)
    outcome = Outcome(run, "mag", filter=name)
    assert outcome.rms(outcome.total, 40) < 2 and outcome.rms(outcome.tilt, 40) < 1
    assert outcome.coverage() > 0.95
    learnt = outcome.result.calibration
    np.testing.assert_allclose(offset(outcome), run.flaws.mag_bias, atol=1.5e-6)
    np.testing.assert_allclose(learnt["accel_bias"], run.flaws.accel_bias, atol=0.1)
    np.testing.assert_allclose(
        np.reshape(learnt["gyro_matrix"], (3, 3)) @ run.flaws.gyro_gain, np.eye(3), atol=0.007
    )


@pytest.mark.parametrize(("size", "unit"), [(400e-6, 1), (5e-3, 1), (60e-6, 1e9)])
def test_hard_iron_of_any_size_in_any_unit(size, unit):
    run, iron = waved(raw=False), size * np.array([0.6, -0.48, 0.64])
    outcome = Outcome(run, mag=(run.mag + iron) * unit)
    assert outcome.rms(outcome.heading, 40) < 2.5 and outcome.coverage() > 0.95
    np.testing.assert_allclose(offset(outcome) / unit, iron, atol=2e-6)


def test_a_run_from_the_learnt_calibration_is_right_at_once():
    run = waved()
    axes = {"mag_axes": "y,-z,-x", "mag_bias_x": 1e-5, "mag_soft_iron": np.diag([1.02, 1, 0.99])}
    mag = run.mag[:, [2, 0, 1]] * (-1, 1, -1)
    learnt = Outcome(run, mag=mag, **axes).result.calibration
    again = Outcome(run, mag=mag, rows=slice(1000), **axes | learnt)
    assert again.total[again.t > 1.5].max() < 2.5 and again.yaw_stddev[100] < 8
    assert again.codes == set()


def test_a_calibration_that_no_longer_fits_is_named_and_learnt_anew():
    outcome = Outcome(waved(1), "mag", **Outcome(waved(0), "mag").result.calibration)
    assert "calibration_misfit" in outcome.codes
    assert outcome.rms(outcome.total, 100) < 3 and outcome.rms(outcome.tilt, 100) < 1


def test_a_payload_that_is_moved():
    run = waved(raw=False)
    outcome = Outcome(run, mag=run.mag + np.outer(run.t > 100, (25e-6, -20e-6, 10e-6)))
    assert outcome.rms(outcome.heading, 135) < 2 and outcome.coverage() > 0.9
    np.testing.assert_allclose(offset(outcome), (25e-6, -20e-6, 10e-6), atol=2e-6)


@pytest.mark.parametrize("seed", range(4))
def test_passing_magnets_and_a_steel_floor_are_no_calibration(seed):
    run = waved(seed, raw=False)
    floor = (
        np.outer(np.abs(run.t - 120) < 15, (12e-6, 5e-6, -15e-6)) * (1 + 0.5 * np.sin(0.7 * run.t))[:, None]
    )
    mag = run.mag + Rotation.from_quat(np.roll(run.quat_wxyz, -1, axis=1)).inv().apply(floor)
    outcome = Outcome(run, mag=mag)
    assert (
        np.abs(offset(outcome)).max() < 1e-6 and np.abs(outcome.result.calibration["accel_bias"]).max() < 0.06
    )


def test_an_hour_of_standing_still_teaches_only_the_gyro_s_bias():
    rng, t = np.random.default_rng(0), np.arange(36_000) / 10
    gyro, accel, mag = rng.normal(size=(3, len(t), 3)) * np.reshape([5e-4, 0.01, 0.2], (3, 1, 1))
    estimator = Estimator()
    estimator.process(
        Samples(
            t,
            gyro + 0.01,
            accel + np.array([0.3, 0, 9.8]),
            t,
            mag + np.array([30, 5, -40]),
            np.arange(len(t)),
        )
    )
    learnt = estimator.calibration()
    assert [learnt[name] for name in MAG_BIAS] == [0, 0, 0]
    np.testing.assert_allclose(learnt["accel_bias"], 0, atol=0.03)
    np.testing.assert_allclose(learnt["gyro_matrix"], np.eye(3).ravel(), atol=1e-3)
    np.testing.assert_allclose(learnt["initial_gyro_bias"], 0.01, atol=1e-3)
    assert np.degrees(np.sqrt(estimator.covariance[2, 2])) > 45
    assert all(part.advice for part in calibration_report(estimator) if part.name != "gyro bias")


@pytest.mark.parametrize("seed", range(3))
def test_a_level_robot_gets_the_horizontal_part_and_says_so(seed):
    errors = dataclasses.replace(UNCALIBRATED, hard_iron=60e-6)
    run = simulate("arc", 50, duration=150, seed=seed, errors=errors, magnets=False)
    outcome, estimator = Outcome(run, "mag"), Estimator()
    assert outcome.rms(outcome.heading, 85) < 3 and outcome.coverage() > 0.9
    estimator.process(Samples(run.t, run.gyro, run.accel, run.t, run.mag, np.arange(len(run.t))))
    assert any("horizontal" in str(part) for part in calibration_report(estimator))


@pytest.mark.parametrize("inputs", [["mag"], []])
def test_a_step_in_the_gyro_s_bias_is_followed(inputs):
    run = waved(raw=False)
    outcome = Outcome(run, *inputs, gyro=run.gyro + np.outer(run.t > 100, np.radians([1, -1, 1])))
    assert outcome.rms(outcome.tilt, 100) < 2.3  # VQF's figure on such runs
    assert np.degrees(outcome.result.gyro_bias[7000] - run.gyro_bias[7000]) == pytest.approx(
        [1, -1, 1], abs=0.5
    )


def test_with_it_off_the_given_calibration_stays():
    outcome = Outcome(waved(), "mag", self_calibration=False, accel_bias=(0.1, 0, 0))
    assert not offset(outcome).any() and outcome.result.calibration["accel_bias"] == (0.1, 0, 0)
    assert "mag_uncalibrated" in outcome.codes

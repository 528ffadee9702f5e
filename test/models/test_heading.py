"""A heading that nothing observes stays unobserved, is published as unknown, and never steps."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from outcomes import Outcome
from synthetic import after_rest, euler, sense, still

from fpf_attitude import Estimator, Status, estimate
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.one_way import ONE_WAY_SCENARIOS
from fpf_attitude.simulation.sensors import UNCALIBRATED, simulate

pytestmark = pytest.mark.long


def as_run(stream):
    return SimpleNamespace(**vars(stream), quat_wxyz=np.roll(stream.truth.as_quat(), 1, axis=1))


@functools.cache
def one_way(seed, seconds=1200, rate=25):
    """10 s at rest, then left turns only, at a random speed, pace, roughness and distance from the axle."""
    rng, t = np.random.default_rng(seed), np.arange(seconds * rate) / rate
    going, period = np.clip((t - 10) / 3, 0, 1), rng.uniform(10, 40)
    turning = (
        going * rng.uniform(0.1, 1.0) * np.clip(rng.uniform(-0.5, 1.5) + np.sin(t * 2 * np.pi / period), 0, 1)
    )
    yaw = np.cumsum(turning) / rate
    truth = euler(yaw)
    velocity = truth.apply(
        np.column_stack([going * rng.uniform(0.3, 2), rng.uniform(0, 0.4) * turning, 0 * t])
    )
    force = truth.inv().apply(np.diff(velocity, axis=0, prepend=0) * rate + (0, 0, 9.81))
    roughness = going[:, None] * rng.choice([0.05, 0.4])
    gyro = np.outer(turning, (0, 0, 1)) + np.radians(rng.normal(0, 0.4, 3))
    gyro += rng.normal(size=gyro.shape) * (0.02 * roughness + 1.5e-4 * rate**0.5)
    force += rng.normal(size=force.shape) * (roughness + 2e-3 * rate**0.5)
    return SimpleNamespace(
        t=t, gyro=gyro, accel=force, quat_wxyz=np.roll(truth.as_quat(), 1, axis=1), rough=roughness[-1] > 0.1
    )


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("seed", range(4))
def test_20_minutes_of_turning_one_way(name, seed):
    outcome = Outcome(one_way(seed), filter=name)
    assert outcome.drift.max() < (25 if one_way(seed).rough else 15) and outcome.tilt[outcome.t > 1].max() < 2
    assert np.all(outcome.drift < 3 * outcome.yaw_stddev)


@pytest.mark.parametrize("seed", range(4, 16))
def test_fpf_is_never_clearly_worse_than_iekf(seed):
    ours, theirs = (Outcome(one_way(seed, 400), filter=name, seed=seed) for name in ("fpf", "iekf"))
    assert ours.drift.max() < 1.2 * theirs.drift.max() + 1
    assert ours.rms(ours.tilt, 1) < 1.2 * theirs.rms(theirs.tilt, 1) + 0.05


@pytest.mark.parametrize("name", FILTERS)
def test_with_no_rest_the_vertical_bias_is_left_alone(name):
    run = one_way(1)
    outcome = Outcome(
        run, rows=slice(400, None), filter=name, accel=run.accel + 0.4 * np.sin(1e3 * run.t**2)[:, None]
    )
    assert np.degrees(np.abs(outcome.result.gyro_bias[:, 2]).max()) < 0.03
    assert np.all(np.diff(outcome.yaw_stddev[100::250]) > -1e-6)


@pytest.mark.parametrize("scenario", [name for name in ONE_WAY_SCENARIOS if name != "orbit"])
def test_the_simulator_s_one_way_scenarios_hold_the_tilt(scenario):
    outcome = Outcome(simulate(scenario, 25, duration=200, seed=3))
    assert outcome.tilt[outcome.t > 1].max() < 2 and outcome.tilt_coverage() > 0.99


@pytest.mark.parametrize("name", FILTERS)
def test_until_the_field_comes_the_variance_covers_the_circle(name):
    run = as_run(sense(lambda t: euler(0 * t + np.radians(150)), 8, noisy=True))
    run.mag[:300] = np.nan
    outcome = Outcome(run, "mag", filter=name, self_calibration=False)
    assert outcome.yaw_stddev[:300].min() > 100 and outcome.yaw_stddev[-1] < 5
    assert np.all(outcome.heading < 3 * outcome.yaw_stddev)


def test_after_a_reset_the_heading_is_unknown_again():
    estimator = Estimator()
    for field in ((0, 20, -40), None):
        estimator.reset()
        estimator.update(0, (0, 0, 0), (0, 0, 9.81), field)
    assert estimator.covariance[2, 2] > np.pi**2 / 3


def test_with_no_magnetometer_expected_yaw_starts_known():
    assert np.degrees(np.sqrt(estimate([0], [[0, 0, 0]], [[0, 0, 9.81]]).covariance[0, 2, 2])) < 1


@pytest.mark.parametrize("degrees", [0.5, 1, 1.8, 3])
def test_a_slow_turn_after_a_rest_is_right_or_covered(degrees):
    outcome = Outcome(
        as_run(sense(after_rest(lambda t: euler(np.radians(degrees) * t), 20), 110, noisy=True))
    )
    assert np.all(outcome.drift < np.maximum(3 * outcome.yaw_stddev, 5))


def test_a_jump_of_the_bias_at_rest_is_learnt():
    run = as_run(sense(still, 60, noisy=True))
    run.gyro[2000:] += np.radians([1, -1, 1])
    assert np.degrees(Outcome(run).result.gyro_bias[-1]) == pytest.approx([1, -1, 1], abs=0.05)


@pytest.mark.parametrize("scenario", ["handheld", "car"])
def test_the_attitude_has_no_steps(scenario):
    outcome = Outcome(simulate(scenario, 200, duration=60, errors=UNCALIBRATED), "mag")
    assert outcome.speed_against_gyro().max() < 6
    assert outcome.has(Status.RECOVERING).mean() < 0.05
    assert not np.any(outcome.has(Status.REST) & outcome.has(Status.ACCEL_DISTURBED))

"""Good gyros, poor gyros, and motions that could pass for their errors. Angles are in degrees."""

import copy

import numpy as np
import pytest
from outcomes import Outcome
from scipy.spatial.transform import Rotation
from short_runs import RATE, fed, moving
from synthetic import after_rest, euler, still, swaying, tumbling, turning

from fpf_attitude import Status, smooth
from fpf_attitude.simulation.aids import Gnss
from fpf_attitude.simulation.sensors import simulate


def yaw_against_rate(outcome):
    """How far the yaw has moved beyond the integral of the published rate."""
    attitude = Rotation.from_quat(np.roll(outcome.result.quat_wxyz, -1, axis=1))
    expected = attitude[:-1] * Rotation.from_rotvec(outcome.result.rate[1:] * np.diff(outcome.t)[:, None])
    return np.degrees(np.cumsum((attitude[1:] * expected.inv()).as_rotvec()[:, 2]))


def stopping(t):
    return swaying(np.minimum(t, 15))


@pytest.mark.parametrize("settings", [{}, {"initial_orientation_wxyz": (1, 0, 0, 0)}])
def test_a_bias_learnt_late_changes_only_the_yaw_to_come(settings):
    run = moving(stopping, 30)
    run.gyro += np.radians([0.5, -0.5, 3])
    outcome = fed(run, **settings)
    assert np.abs(yaw_against_rate(outcome)).max() < 0.5
    assert np.degrees(outcome.result.gyro_bias[-1]) == pytest.approx([0.5, -0.5, 3], abs=0.1)
    assert outcome.drift[-1] > 10 and np.ptp(outcome.drift[-5 * RATE :]) < 0.5
    assert outcome.drift[-1] < 3 * outcome.yaw_stddev[-1]


def test_a_tilt_that_has_grown_uncertain_is_found_again_without_moving_the_yaw():
    run = moving(swaying, 30)
    run.gyro += np.radians([1.5, -1, 1])
    run.accel[(run.t > 3) & (run.t < 20)] = np.nan
    outcome = fed(run)
    before_return = outcome.t < 20
    assert outcome.tilt[before_return][-1] > 15 and outcome.tilt_coverage() > 0.9 and outcome.tilt[-1] < 3
    assert np.abs(np.diff(yaw_against_rate(outcome))).max() < 0.5
    assert np.diff(outcome.yaw_stddev).max() < 5


def test_a_field_that_comes_late_takes_the_drift_back():
    run = moving(stopping, 32)
    run.gyro += np.radians([0.5, -0.5, 3])
    run.mag[run.t < 26] = np.nan
    outcome = fed(run, "mag")
    assert np.abs(yaw_against_rate(outcome)[: 25 * RATE]).max() < 0.5 and outcome.heading[-1] < 2


def test_the_smoother_uses_a_late_bias_throughout():
    run = moving(stopping, 30)
    run.gyro += np.radians([0.5, -0.5, 3])
    assert Outcome(run, method=smooth, filter="iekf").drift.max() < 2


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_a_good_gyro_that_never_rests_drifts_about_as_little_as_its_integral(seed):
    run = simulate("handheld", 50, seed=seed)
    outcome = Outcome(run, rows=run.t > 15, gyro=run.gyro - run.gyro_bias)
    assert outcome.drift.max() < 4


def test_a_drone_that_stands_with_its_motors_running_learns_its_bias():
    run, bias = moving(still, 8), [1.5, -2, 3]
    # Vibration cancels out within a few samples, as the frame goes nowhere.
    shaking = np.diff(np.random.default_rng(1).normal(size=(len(run.t) + 1, 6)), axis=0)
    buzz = np.outer((-1) ** np.arange(len(run.t)), [1, 1, 2])
    run.gyro += np.radians(bias) + 0.01 * buzz + 0.002 * shaking[:, :3]
    run.accel += buzz + 0.03 * shaking[:, 3:]
    assert np.degrees(fed(run).result.gyro_bias[-1]) == pytest.approx(bias, abs=0.15)


def test_a_vibrating_robot_in_a_steady_arc_is_not_taken_for_one_that_idles():
    run = moving(turning(np.radians(3)), 12)
    run.accel += np.outer((-1) ** np.arange(len(run.t)), [1, 1, 2])
    assert fed(run).drift.max() < 1


@pytest.mark.parametrize("turn_rate", [0, 1])
def test_a_slow_roll_is_no_bias_and_a_slow_turn_no_tilt(turn_rate):
    def ship(t):
        return euler(
            *np.radians([turn_rate * np.maximum(t - 25, 0), 0.3 * np.sin(0.8 * t), 0.7 * np.sin(0.5 * t)])
        )

    run = moving(ship, 60)
    run.gyro += np.radians([0.3, -0.2, 0.25])
    outcome = fed(run)
    assert outcome.tilt[outcome.t > 15].max() < 0.3


def with_step(run, when, degrees):
    run = copy.deepcopy(run)
    rows = (run.t >= when) & (run.t < when + 0.25)
    run.gyro[rows] += np.radians(degrees) / (rows.sum() * (run.t[1] - run.t[0]))
    return run


@pytest.mark.parametrize("jolt", [-1.0, 0.0, 1.0])
def test_a_simulator_s_reset_is_followed_in_five_seconds(jolt):
    """It stands the body upright between two samples, with a `jolt` in m/s."""
    run = moving(lambda t: euler(0 * t, 0.17 * np.clip(t - 30, 0, 1) * (t < 40), 0.03 * np.sin(6 * t)), 50)
    run.gyro[40 * RATE] = run.gyro[40 * RATE + 1]
    run.accel[40 * RATE, 0] += jolt * RATE
    outcome = fed(run)
    assert outcome.tilt[outcome.t > 45].max() < 2.5


@pytest.mark.parametrize("degrees", [(10, 0, 0), (0, -20, 0), (25, 25, 0)])
def test_a_sudden_error_of_the_gyro_is_gone_in_a_few_seconds(degrees):
    run = with_step(moving(after_rest(lambda t: swaying(0.5 * t), 3), 22), 14, degrees)
    outcome = fed(run)
    assert outcome.tilt[outcome.t > 18].max() < 0.25 * np.linalg.norm(degrees)
    assert outcome.tilt_coverage(16.5) > 0.9 and outcome.codes & {"gyro_unreliable", "recovery"}
    assert outcome.speed_against_gyro().max() < 4.5


def test_a_sound_gyro_is_not_blamed():
    outcome = fed(moving(after_rest(tumbling, 3), 20), "mag")
    assert not outcome.codes and not outcome.has(Status.RECOVERING)[outcome.t > 2].any()


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "most"), [("handheld", 0), ("wheeled", 0), ("car", 0), ("multirotor", 1)]
)
def test_real_acceleration_is_seldom_blamed_on_the_gyro(scenario, most):
    # A drone's first dash, if it sinks meanwhile, reads just as a wrong tilt does.
    runs = (simulate(scenario, 50, duration=60, seed=seed) for seed in range(20, 28))
    assert sum("gyro_unreliable" in Outcome(run).codes for run in runs) <= most


@pytest.mark.long
def test_a_drone_that_loses_gnss_in_mid_flight_does_not_blame_its_gyro():
    run = simulate("multirotor", 50, seed=22, gnss=Gnss())
    velocity = np.where(run.t[:, None] < 60, run.gnss_velocity, np.nan)
    assert "gyro_unreliable" not in Outcome(run, gnss_velocity=velocity).codes


@pytest.mark.long
def test_trust_in_the_gyro_returns():
    run = moving(after_rest(swaying, 3), 200)
    sound, spoilt = (
        Outcome(each).result.covariance[:, 0, 0] for each in (run, with_step(run, 30, (12, 0, 0)))
    )
    assert spoilt[40 * RATE] > 4 * sound[40 * RATE] and spoilt[-1] < 4 * sound[-1]


@pytest.mark.long
def test_a_gyro_whose_scale_is_9_percent_off_stays_inside_3_sigma():
    run = simulate("handheld", 50, seed=4)
    outcome = Outcome(run, gyro=1.09 * run.gyro)
    assert outcome.tilt_coverage() > 0.9 and outcome.rms(outcome.tilt, 5) < 5.5  # VQF: 4.9


def learnt_iron(outcome):
    return np.linalg.norm([outcome.result.calibration[f"mag_bias_{axis}"] for axis in "xyz"])


@pytest.mark.long
@pytest.mark.parametrize("degrees", [(12, 0, 0), (0, 30, 0), (-15, 15, 15)])
def test_a_turn_that_the_gyro_made_up_teaches_no_hard_iron(degrees):
    run = with_step(moving(after_rest(lambda t: euler(*[0.1 * np.sin(1.5 * t)] * 3), 3), 40), 10, degrees)
    outcome = Outcome(run, "mag")
    assert learnt_iron(outcome) < 2e-6 and outcome.total[-1] < 3


@pytest.mark.long
@pytest.mark.parametrize("when", [3, 3.5, 4])
@pytest.mark.parametrize("degrees", [(0, 25, 0), (-20, 0, 10), (15, 15, -15)])
def test_a_made_up_turn_in_the_first_seconds_teaches_no_hard_iron(when, degrees):
    outcome = Outcome(with_step(moving(lambda t: swaying(0.5 * t), 20), when, degrees), "mag")
    assert learnt_iron(outcome) < 2e-6 and outcome.heading.max() < 45


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_a_spin_off_the_axis_keeps_its_tilt(seed):
    assert Outcome(simulate("spin", 25, duration=200, seed=seed)).tilt[25:].max() < 2

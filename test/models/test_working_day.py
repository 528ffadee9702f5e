"""Sound inputs, for long enough that small errors would add up. Angles are in degrees."""

import numpy as np
import pytest
from outcomes import Outcome
from short_runs import RATE, after, moving, travelling
from synthetic import euler

from fpf_attitude import smooth
from fpf_attitude.simulation.aids import Wheels
from fpf_attitude.simulation.imperfections import UNCALIBRATED
from fpf_attitude.simulation.sensors import simulate

pytestmark = pytest.mark.long

DEGREE = np.radians(1)
BIAS = np.radians((0.3, -0.2, 0.25))


def largest_scale_error(outcome):
    calibration = outcome.result.calibration
    gyro = np.reshape(calibration["gyro_matrix"], (3, 3)) - np.eye(3)
    return max(np.abs(gyro).max(), np.abs(np.subtract(calibration["accel_scale"], 1)).max())


def test_waves_that_push_as_they_rock_shrink_no_scale():
    run = travelling(
        7200,
        lambda t: euler(after(10, t) * np.sin(0.02 * t), 0 * t, after(10, t) * 0.1 * np.sin(1.2 * t)),
        lambda t: (after(10, t), after(10, t) * 0.3 * np.cos(1.2 * t), 0),
    )
    assert largest_scale_error(Outcome(run, "mag")) < 0.01


def test_an_hour_of_rough_laps_leaves_the_calibration_right():
    run = simulate("laps_rough", 25, duration=3600, seed=3, wheels=Wheels(scale=1.02))
    outcome = Outcome(run, "odometry")
    assert largest_scale_error(outcome) < 0.02
    assert outcome.result.calibration.get("wheel_scale", 1) == pytest.approx(1 / 1.02, abs=0.05)


def test_a_wheel_scale_that_changes_after_an_hour_is_followed():
    run = travelling(
        4200,
        lambda t: euler(after(10, t) * np.sin(0.1 * t)),
        lambda t: (after(10, t) * (5 + np.sin(t / 3)), 0, 0),
    )
    run.speed[run.t > 3600] /= 0.96
    outcome = Outcome(run, "speed", "gnss_velocity")
    assert outcome.result.calibration["wheel_scale"] == pytest.approx(0.96, abs=0.01)


def standing(seconds, attitude):
    """The odometry reads 0 throughout, and the gyro's bias warms by 0.3°/s."""
    run = moving(attitude, seconds)
    run.gyro += BIAS + np.outer(run.t / seconds, (0, 0, 0.3 * DEGREE))
    run.odometry, run.speed = np.zeros((len(run.t), 4)), np.zeros(len(run.t))
    return run


def balancing(t):
    return euler(*(after(5, t) * DEGREE * np.sin(np.outer((2.3, 4.0, 3.1), t))))


@pytest.mark.parametrize("aid", ["odometry", "speed"])
def test_a_robot_that_sways_on_its_legs_keeps_its_yaw_and_learns_its_bias(aid):
    run = standing(1800, balancing)
    outcome = Outcome(run, aid)
    assert outcome.drift.max() < 2
    assert np.degrees(outcome.result.gyro_bias[-1, 2] - BIAS[2]) == pytest.approx(0.3, abs=0.1)


def test_a_robot_that_its_motor_shakes_keeps_its_yaw():
    run, rng = standing(600, lambda t: euler(0 * t)), np.random.default_rng(1)
    run.gyro += rng.normal(0, 0.01, run.gyro.shape)
    run.accel += rng.normal(0, 0.7, run.accel.shape)
    assert np.ptp(Outcome(run, "odometry").drift[run.t > 30]) < 2


@pytest.mark.parametrize("angle", [8, 90])
def test_a_standing_robot_that_is_turned_by_hand_follows(angle):
    run = standing(120, lambda t: euler(angle * DEGREE * after(60, t)))
    assert Outcome(run, "odometry").drift[-1] < 3


@pytest.mark.parametrize("rate", [1, 4, -6])
def test_a_turn_at_the_start_is_not_taken_for_bias_for_good(rate):
    run = moving(lambda t: euler(rate * DEGREE * np.minimum(t, 20)), 200)
    run.gyro += BIAS
    outcome = Outcome(run)
    assert np.ptp(outcome.drift[run.t > 60]) < 2 and outcome.drift[-1] < 3 * outcome.yaw_stddev[-1]


@pytest.mark.parametrize("rate", [0.7, 1.5])
@pytest.mark.parametrize("aid", ["heading", "odometry", "mag"])
def test_an_input_that_shows_a_slow_turn_overrules_the_rest_detector(aid, rate):
    def yaw(t):
        return rate * DEGREE * np.clip(t - 30, 0, 100)

    run = travelling(200, lambda t: euler(yaw(t)), lambda t: (0, 0, 0))
    run.heading = yaw(run.t) + np.random.default_rng(1).normal(0, 0.3 * DEGREE, len(run.t))
    run.gyro += BIAS
    outcome = Outcome(run, aid)
    assert outcome.drift.max() < 3 and not outcome.codes


@pytest.mark.parametrize("seed", range(3))
def test_the_yaw_rate_does_no_harm_at_motorway_speed(seed):
    run = travelling(
        1800, lambda t: euler(after(40, t) * 0.5 * np.sin(t / 25)), lambda t: (28 * after(1, t / 10), 0, 0)
    )
    rng, driven = np.random.default_rng(seed), run.t[:, None] > 10
    run.gyro += BIAS + driven * rng.normal(0, 0.003, run.gyro.shape)
    run.odometry += driven * rng.normal(0, (0.02, 0, 0, 0.005), run.odometry.shape)
    whole, without = Outcome(run, "odometry"), Outcome(run, speed=run.odometry[:, 0])
    assert whole.drift.max() < 1.3 * without.drift.max() + 5
    assert np.mean(whole.drift < 3 * whole.yaw_stddev) > 0.95


def test_the_yaw_variance_covers_a_gyro_that_warms_up():
    outcomes = [Outcome(simulate("wheeled", 25, seed=seed, errors=UNCALIBRATED)) for seed in range(100, 112)]
    assert np.mean([each.drift < 3 * each.yaw_stddev + 1 for each in outcomes]) > 0.93


@pytest.mark.parametrize("inputs", [("gnss_velocity",), ("gnss_velocity", "mag")])
def test_an_aircraft_that_starts_in_a_bank_finds_its_tilt(inputs):
    speed, bank = 50, 30 * DEGREE

    def attitude(t):
        roll = bank * (1 - 2 * after(20, t / 2))
        fine = np.linspace(-1, 121, 12201)
        rate = -9.81 / speed * np.tan(bank * (1 - 2 * after(20, fine / 2)))
        return euler(1 + np.interp(t, fine, np.cumsum(rate) * 0.01), 0 * t, roll)

    run = travelling(120, attitude, lambda t: (speed, 0, 0))
    run.gyro += BIAS
    outcome = Outcome(run, *inputs)
    assert outcome.tilt[run.t > 60].max() < 3 and outcome.coverage(60) > 0.9 and not outcome.codes


@pytest.mark.parametrize("burn", [2, 4])
def test_a_rocket_s_coast_is_neither_a_flip_nor_a_fault_of_the_driver(burn):
    run, speed = moving(lambda t: euler(0 * t), 22 + burn), 0.0
    for row in np.flatnonzero(run.t > 10):
        force = 70.0 * (run.t[row] < 10 + burn) - 5e-4 * speed**2
        run.accel[row, 2] += force - 9.81
        speed += (force - 9.81) / RATE
    outcome = Outcome(run)
    assert outcome.tilt[run.t > 5].max() < 3 and not outcome.codes


@pytest.mark.parametrize("seconds", [8, 30])
def test_a_body_that_rocks_in_free_fall_keeps_its_tilt(seconds):
    run = moving(lambda t: euler(0 * t, 0 * t, 0.3 * np.sin(t - 10) * (t > 10)), 10 + seconds)
    falls = run.t > 10
    run.accel[falls] -= run.truth[falls].inv().apply([0, 0, 9.81])
    assert Outcome(run).tilt[run.t > 5].max() < 3


def test_a_ship_s_tilt_is_no_worse_than_vqf_s(shared_data):
    trials = pytest.importorskip("trials", reason="the benchmarks need their peers")
    (ship,) = trials.recorded(shared_data / "platforms/simulated", "ship")
    ours, theirs, smoothed, offline = (
        trials.rms_degrees(ship.errors(name).inclination) for name in ("fpf", "VQF", "smooth", "Offline VQF")
    )
    assert ours < theirs and smoothed < 1.15 * offline


def test_an_aircraft_s_covariance_is_true_with_no_aid_and_positive_when_smoothed(shared_data):
    trials = pytest.importorskip("trials", reason="the benchmarks need their peers")
    (flight,) = trials.recorded(shared_data / "platforms/simulated", "aircraft_calm")
    result = trials.result_of("fpf", flight.without_mag())
    assert trials.tilt_coverage(result.quat_wxyz, result.covariance, flight.truth) > 0.9
    turn = flight.part((flight.t > 150) & (flight.t < 240))
    smoothed = smooth(turn.t, turn.gyro, turn.accel, gnss_velocity=turn.aids["gnss_velocity"])
    assert np.linalg.eigvalsh(smoothed.covariance).min() > 0

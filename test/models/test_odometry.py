"""The whole twist, an antenna on a mast, and a heading as an array. Angles are in degrees."""

from types import SimpleNamespace

import numpy as np
import pytest
from outcomes import Outcome
from scipy.spatial.transform import Rotation
from short_runs import RATE, after, driving, fed, travelling
from synthetic import euler

from fpf_attitude import Estimator, InputError, Status, estimate, smooth
from fpf_attitude.estimator import calibration_report
from fpf_attitude.evaluation.metrics import attitude_errors, rmse
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels
from fpf_attitude.simulation.sensors import simulate

NAN = np.nan


def weaving(seconds=30):
    return travelling(seconds, lambda t: euler(after(4, t) * np.sin(0.6 * t)), lambda t: (after(4, t), 0, 0))


def test_a_base_that_strafes_finds_north_and_keeps_its_calibration():
    run = travelling(
        30, lambda t: euler(2 + 0 * t), lambda t: (after(15, t) * np.sin(0.5 * t), after(3, t) * 0.8, 0)
    )
    outcome = fed(run, "odometry", "gnss_velocity")
    assert outcome.tilt[outcome.t > 12].max() < 1 and outcome.heading[outcome.t > 12].max() < 4
    assert not outcome.codes and np.abs(outcome.result.calibration["mounting_error"]).max() < 0.03


def test_a_diver_with_a_dvl_need_not_be_level():
    run = travelling(
        40,
        lambda t: euler(0.1 * t * after(4, t), 0.15 * after(6, t)),
        lambda t: (after(4, t), 0.3 * after(4, t) * np.sin(0.3 * t), 0.3 * after(4, t) * np.sin(0.5 * t)),
    )
    run.odometry[:, 3], run.odometry[400:500, 2] = NAN, NAN
    outcome = fed(run, "odometry")
    assert outcome.tilt[outcome.t > 8].max() < 0.5 and not outcome.codes
    assert "ground_innovation_ratio" not in outcome.estimator.statistics()


def test_legs_that_read_noise_can_still_rest():
    run = travelling(10, lambda t: euler(0 * t), lambda t: (0, 0, 0))
    run.odometry[:, :3] += np.random.default_rng(0).normal(0, 0.01, (len(run.t), 3))
    assert fed(run, "odometry").has(Status.REST)[-60:].mean() > 0.8


def test_a_forward_speed_alone_is_the_same_however_it_is_given():
    run = driving(12)
    expected = fed(run, "speed").result.quat_wxyz
    for rest in (0.0, NAN):
        run.odometry = np.column_stack([run.speed, np.outer(0 * run.speed + rest, np.ones(3))])
        np.testing.assert_array_equal(fed(run, "odometry").result.quat_wxyz, expected)


@pytest.mark.parametrize("start", [-5, 4])
def test_a_slow_turn_on_the_spot_is_not_taken_for_bias(start):
    run = travelling(30, lambda t: euler(np.radians(1.5) * np.maximum(t - start, 0)), lambda t: (0, 0, 0))
    assert fed(run, "odometry").drift.max() < 3 < 10 < fed(run, "speed").drift.max()


def test_a_yaw_rate_that_the_gyro_rules_out_does_not_prevent_rest():
    run = travelling(8, lambda t: euler(0 * t), lambda t: (0, 0, 0))
    run.odometry[:, 3] = 0.2  # a steering angle
    outcome = fed(run, "odometry")
    assert outcome.has(Status.REST)[-1] and outcome.drift.max() < 1


@pytest.mark.parametrize(("factor", "words"), [(-1, "is the opposite"), (180 / np.pi, "in rad/s")])
def test_a_yaw_rate_with_a_wrong_sign_or_unit_is_named_and_does_no_harm(factor, words):
    run = weaving()
    run.odometry[:, 3] *= factor
    outcome = fed(run, "odometry")
    (finding,) = outcome.result.findings
    assert finding.code == "wheel_yaw_rate" and words in finding.message
    assert outcome.drift.max() < 2 and outcome.has(Status.SPEED_USED)[-1]
    assert "wheel_yaw_scale" not in outcome.result.calibration


@pytest.mark.parametrize(("scale", "mismatch"), [(1.06, 0.014), (1.7, None)])
def test_the_wheels_errors_are_learnt_and_saved(scale, mismatch):
    run = weaving(50)
    run.odometry[:, 3] = scale * run.odometry[:, 3] + 0.014 * run.speed
    outcome = fed(run, "odometry")
    saved = outcome.result.calibration
    assert saved["wheel_yaw_scale"] == pytest.approx(scale, rel=0.05) and outcome.drift.max() < 3
    assert mismatch is None or saved["wheel_mismatch"] == pytest.approx(mismatch, abs=0.003)
    assert Estimator(**saved).settings.wheel_yaw_scale == saved["wheel_yaw_scale"]


def test_shaking_on_a_straight_way_does_not_shrink_the_yaw_scale():
    run = travelling(30, lambda t: euler(after(3, t) * 0.004 * np.sin(9 * t)), lambda t: (after(3, t), 0, 0))
    run.odometry[:, 3] = np.random.default_rng(0).normal(0, 0.01, len(run.t))
    parts = {part.name: part.value for part in calibration_report(fed(run, "odometry").estimator)}
    assert abs(float(parts["wheel yaw scale"].split()[0])) < 5


def test_a_saved_mismatch_shows_the_bias_with_no_rest():
    run = travelling(40, lambda t: euler(0.5 * np.sin(0.4 * t)), lambda t: (0.5, 0, 0))
    run.odometry[:, 3] += 0.03 * run.speed
    run.gyro[:, 2] += 0.02
    assert fed(run, "odometry", wheel_mismatch=0.03).result.gyro_bias[-1, 2] == pytest.approx(0.02, abs=0.003)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_the_wheels_follow_a_gyro_that_warms_up(seed):
    run = simulate("laps_smooth", 25, seed=seed, wheels=Wheels())
    gyro = run.gyro + np.outer(1 - np.exp(-run.t / 300), (0, 0, np.radians(0.5)))
    with_rate, without = (Outcome(run, name, gyro=gyro) for name in ("odometry", "speed"))
    assert with_rate.drift.max() < without.drift.max() / 3
    assert np.mean(with_rate.drift < 3 * with_rate.yaw_stddev + 1) > 0.9


@pytest.mark.long
@pytest.mark.parametrize("name", ["asphalt1", "grass2", "grass3", "grass4"])
def test_a_skid_steer_robot_is_no_worse_for_its_yaw_rate(shared_data, name):
    with np.load(shared_data / "robots" / f"warthog_{name}.npz") as arrays:
        run = SimpleNamespace(**{key: arrays[key].astype(float) for key in arrays})
    known, scores = np.isfinite(run.quat_wxyz[:, 0]), []
    for aid in ("odometry", "speed"):
        errors = attitude_errors(Outcome(run, aid).result.quat_wxyz[known], run.quat_wxyz[known])
        heading = np.unwrap(np.copysign(errors.heading, errors.vector[:, 2]))
        scores.append(np.array([rmse(errors.inclination), rmse(heading - heading[0])]))
    assert (scores[0] < 1.05 * scores[1]).all()


@pytest.mark.parametrize("aid", ["gnss_velocity", "gnss_fix"])
def test_an_antenna_on_a_rolling_boat(aid):
    def attitude(t):
        return euler(2 + 0.3 * np.sin(0.5 * t), 0.05 * np.sin(1.5 * t), 0.14 * np.sin(1.9 * t))

    mast, mounting = np.array([-1.0, 0.0, 2.5]), Rotation.from_euler("z", 1.0)
    run = travelling(40, attitude, lambda t: (2 + np.sin(0.8 * t), 0, 0))
    east, north, _ = (np.cumsum(run.gnss_velocity, axis=0) - run.gnss_velocity / 2).T / RATE
    place, t = attitude(run.t).apply(mast), run.t
    run.gnss_fix = np.column_stack(
        [(north + place[:, 1]) / 110_574, 10 + (east + place[:, 0]) / 111_319, 0 * t]
    )
    run.gnss_velocity += (attitude(t + 1e-3).apply(mast) - attitude(t - 1e-3).apply(mast)) / 2e-3
    run.gyro, run.accel = mounting.inv().apply(run.gyro), mounting.inv().apply(run.accel)
    run.quat_wxyz = np.roll((run.truth * mounting).as_quat(), 1, axis=1)
    outcome = fed(run, aid, antenna_position=tuple(mast), mounting_wxyz=tuple(np.roll(mounting.as_quat(), 1)))
    assert outcome.tilt[t > 25].max() < 1.5 and outcome.heading[t > 25].max() < 10 and not outcome.codes


@pytest.mark.long
@pytest.mark.parametrize("method", [estimate, smooth])
def test_the_arrays_take_odometry_and_a_heading(method):
    run = simulate("mecanum", 50, 60, wheels=Wheels(), heading=Heading(), gnss=Gnss())
    outcome = Outcome(run, "odometry", "heading", "gnss_velocity", method=method)
    assert outcome.rms(outcome.tilt, 15) < 0.5 and outcome.rms(outcome.heading, 5) < 1 and not outcome.codes
    assert outcome.has(Status.HEADING_USED)[-1] and outcome.has(Status.SPEED_USED)[-1]


def test_update_odometry_is_the_array_s_row():
    run = weaving(8)
    run.odometry[::2] = NAN
    estimator = Estimator("iekf", use_mag=False, use_wheel_speed=True)
    for t, gyro, accel, twist in zip(run.t, run.gyro, run.accel, run.odometry, strict=True):
        estimator.update_odometry(t, twist[:3], twist[3])
        estimator.update(t, gyro, accel)
    np.testing.assert_array_equal(
        estimator.quat_wxyz, Outcome(run, "odometry", filter="iekf").result.quat_wxyz[-1]
    )
    assert not estimator.findings()
    for velocity, yaw_rate in [((1, 2), 0), ((1, 2, 3), None), (1, 0), (("a", 2, 3), 0)]:
        with pytest.raises(InputError, match="velocity three"):
            estimator.update_odometry(0, velocity, yaw_rate)
    with pytest.raises(InputError, match=r"odometry must have the shape \(160, 4\)"):
        estimate(run.t, run.gyro, run.accel, odometry=run.odometry[:, :3])

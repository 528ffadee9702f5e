"""The pose by dead reckoning."""

import copy

import numpy as np
import positions
import pytest
from robots import RATE, Robot, cruising, degrees_apart, level, ramp, yaw_of
from scipy.spatial.transform import Rotation

from fpf_attitude import Estimator, estimate, smooth
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.frames.static import StaticFrames
from fpf_attitude.maths.plane import power
from fpf_attitude.messages import poses
from fpf_attitude.pose import spread
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.stream import rows

POSE = ("velocity", "odom_position", "odom_quat_wxyz", "position", "position_covariance", "origin")


def miss(robot, result):
    return np.abs(level(result.odom_position) - robot.in_odom)


def test_with_only_an_imu_and_a_magnetometer_there_is_no_position():
    result = estimate(**Robot(3).arrays("mag"))
    assert all(np.isnan(getattr(each, name)).all() for name in POSE for each in (result, Estimator()))
    assert result.position.shape == (150, 3) and result.position_covariance.shape == (150, 3, 3)


@pytest.mark.parametrize("method", [estimate, smooth])
def test_wheels_give_the_way_from_the_origin_at_yaw_0(method):
    robot = Robot(80)
    robot.odometry[:RATE] = np.nan
    result = method(**robot.arrays("odometry"))
    assert np.isnan(result.odom_position[:RATE]).all() and np.isnan(result.position).all()
    assert not result.odom_position[RATE].any() and not result.odom_position[RATE:, 2].any()
    assert miss(robot, result)[RATE:].max() < 0.02 * 105
    assert degrees_apart(yaw_of(result.odom_quat_wxyz), robot.yaw - 2)[RATE:].max() < 1.5
    assert np.abs(level(result.velocity) - robot.velocity * np.exp(-2j))[RATE:].max() < 0.15


@pytest.mark.parametrize(
    "inputs", [("odometry", "gnss_fix"), ("odometry", "mag"), ("gnss_velocity",), ("odometry", "heading")]
)
def test_finding_north_turns_the_attitude_and_not_odom(inputs):
    robot = Robot(80, turn_rate=lambda t: 0.3 * ramp(t, 12))
    robot.mag += (-15e-6, 25e-6, 0)
    robot.heading[robot.between(0, 30)] = np.nan
    result = robot.run(*inputs)
    errors = degrees_apart(yaw_of(result.quat_wxyz), robot.yaw)
    assert errors[0] > 20 and errors[-1] < 10
    assert degrees_apart(yaw_of(result.odom_quat_wxyz), robot.yaw - 2)[-1] < 10
    robot.assert_odom_never_jumps(result)


@pytest.mark.parametrize("fault", ["spike", "noise", "reversed", "silent"])
def test_wheels_that_lie_make_no_jump_and_leave_no_trace(fault):
    robot = Robot(150)
    during = robot.between(40, 40.01 if fault == "spike" else 60)
    noise = np.random.default_rng(0).normal(0, 5, during.sum())
    lies = {"spike": 100, "noise": noise, "reversed": -robot.odometry[during, 0], "silent": np.nan}
    robot.odometry[during, 0] = lies[fault]
    result = robot.run("odometry", "gnss_velocity")
    robot.assert_odom_never_jumps(result)
    gone = [abs(each[-1] - each[-30 * RATE]) for each in (level(result.odom_position), robot.place)]
    assert gone[0] == pytest.approx(gone[1], rel=0.02)


@pytest.mark.parametrize("speed", [0.0, 0.5])
@pytest.mark.parametrize("sensor", ["gyro", "accel"])
def test_an_imu_that_lies_does_not_send_it_off(sensor, speed):
    robot = Robot(90, lambda t: speed * ramp(t, 8), lambda t: 0.0)
    getattr(robot, sensor)[robot.between(40, 65), 0] += (0.3 if sensor == "gyro" else 3.0) * np.sin(
        0.3 * robot.t[robot.between(40, 65)]
    )
    way = np.nansum(np.abs(np.diff(level(robot.run("odometry").odom_position))))
    assert way <= 1.1 * abs(robot.place[-1])


@pytest.mark.parametrize("inputs", [("odometry",), ("odometry", "mag", "gnss_fix"), ("gnss_velocity",)])
@pytest.mark.parametrize("bias", [0.005, 0.04])
def test_it_stands_still_when_the_robot_does(inputs, bias):
    def moves(t):
        return ramp(t, 10) - ramp(t, 40)

    robot = Robot(400, moves, lambda t: 0.2 * moves(t), bias=bias)
    result = robot.run(*inputs)
    for stands in (robot.between(0.01 if "odometry" in inputs else 4, 10), robot.between(45)):
        assert np.ptp(result.odom_position[stands], axis=0).max() < (1e-9 if "odometry" in inputs else 0.1)
        assert np.degrees(np.ptp(yaw_of(result.odom_quat_wxyz[stands]))) < 0.3


@pytest.mark.parametrize("inputs", [("odometry",), ("gnss_velocity", "heading")])
def test_a_turn_on_the_spot_does_not_move_a_frame_that_the_imu_is_far_from(inputs):
    robot = Robot(40, lambda t: 0.0, lambda t: 0.8 * ramp(t, 8), imu=0.8 + 0.3j, antenna=-0.5j)
    places = {"imu_position": (0.8, 0.3, 0), "antenna_position": (-0.8, -0.8, 0)}
    result = robot.run(*inputs, **places)
    assert np.nanmax(miss(robot, result)) < 0.3
    assert degrees_apart(yaw_of(result.odom_quat_wxyz[-1]), robot.yaw[-1] - 2) < 3


def test_the_pose_is_the_vehicles_however_the_imu_is_mounted():
    robot, mounting = Robot(40), Rotation.from_euler("xyz", (170, 20, 80), degrees=True)
    robot.gyro, robot.accel = (mounting.inv().apply(each) for each in (robot.gyro, robot.accel))
    result = robot.run("odometry", mounting_wxyz=np.roll(mounting.as_quat(), 1))
    assert miss(robot, result)[-1] < 1.0 and np.abs(result.odom_quat_wxyz[-1, 1:3]).max() < 0.01


def test_a_base_that_moves_sideways_is_followed():
    robot = Robot(40, turn_rate=lambda t: 0.0)
    robot.odometry = robot.odometry[:, (1, 0, 2, 3)]
    robot.accel = robot.accel[:, (1, 0, 2)] * (-1, 1, 1)
    assert level(robot.run("odometry").odom_position[-1]) == pytest.approx(1j * robot.in_odom[-1], rel=0.02)


def test_a_step_back_of_the_clock_does_not_move_it():
    robot = Robot(60)
    robot.t = np.where(robot.t > 30, robot.t - 20, robot.t)
    result = robot.run("odometry")
    robot.assert_odom_never_jumps(result)
    assert miss(robot, result)[-1] < 3.0


def test_changing_over_to_compiled_code_does_not_move_it(uncompiled):
    robot, inputs = Robot(16), ("odometry", "gnss_fix")
    with uncompiled():
        slow = robot.estimator(*inputs, filter="iekf")
        slow.process(robot.samples(*inputs, rows=slice(700)))
    rest = copy.deepcopy(slow).process(robot.samples(*inputs, rows=slice(700, None)))
    whole = robot.run(*inputs, filter="iekf")
    for name in POSE[:-1]:
        np.testing.assert_allclose(getattr(rest, name), getattr(whole, name)[700:], atol=1e-6)


def test_one_sample_at_a_time_gives_the_same():
    robot = Robot(15)
    estimator, result = (
        robot.estimator("odometry", "gnss_fix"),
        estimate(**robot.arrays("odometry", "gnss_fix")),
    )
    for t, gyro, accel, odometry, fix in zip(*robot.arrays("odometry", "gnss_fix").values(), strict=True):
        estimator.update_odometry(t, odometry[:3], odometry[3])
        if np.isfinite(fix[0]):
            estimator.update_gnss_fix(t, fix)
        estimator.update(t, gyro, accel)
    for name in POSE[:-1]:
        np.testing.assert_array_equal(getattr(estimator, name), getattr(result, name)[-1])
    np.testing.assert_array_equal(estimator.origin, result.origin)


def test_the_spread_is_that_of_tracks_with_such_errors():
    rng, steps = np.random.default_rng(0), np.exp(1j * np.linspace(0, 4, 200))
    walk = 0.002 * rng.normal(size=(20_000, 200))
    ends = (steps * np.exp(1j * walk.cumsum(axis=1)) * rng.normal(1, 0.02, (20_000, 1))).sum(axis=1)
    grown = spread.Spread()
    for count, step in enumerate(steps, 1):
        spread.grow(grown, spread.Stretch(step, 0.0, 1.0, 0.002**2 * count, 0.02**2, 0.0, True))
    errors = ends - ends.mean()
    assert grown.even == pytest.approx(np.mean(power(errors)) / 2 + 200 * spread.SLIP**2, rel=0.03)
    assert grown.oval == pytest.approx(np.mean(errors**2) / 2, abs=0.03 * grown.even)


def test_its_variances_cover_the_error_and_are_not_idle():
    ratios = []
    for seed in range(8):
        robot = Robot(150, seed=seed)
        robot.odometry *= np.random.default_rng(seed).normal(1, 0.02)
        robot.gyro[:, 2] += np.random.default_rng(seed).normal(0, 1e-5) * robot.t
        result = robot.run("odometry")
        variances = result._rows[-1, rows.ODOM_VARIANCE :]
        turned = np.radians(degrees_apart(yaw_of(result.odom_quat_wxyz[-1]), robot.yaw[-1] - 2))
        ratios.append(
            (miss(robot, result)[-1] ** 2 / (variances[0] + variances[2]), turned**2 / variances[9])
        )
    assert np.max(ratios) < 9 and np.mean(ratios, axis=0).min() > 0.01


@pytest.mark.parametrize("speed", [lambda t: 20.0, cruising], ids=["steady", "from rest"])
def test_without_wheels_its_covariance_covers_an_unknown_north(speed):
    robot = Robot(100, speed, lambda t: 0.02 * np.sin(0.1 * t))
    result, frames = robot.run("gnss_velocity"), OutputFrames(NodeSettings(), Settings(), StaticFrames(), "")
    covariances = poses.as_columns(poses.odom_covariance(result._rows[5 * RATE :].T, frames)).reshape(
        -1, 6, 6
    )
    assert np.linalg.eigvalsh(covariances).min() > 0
    assert miss(robot, result)[-1] ** 2 < 9 * np.trace(covariances[-1, :2, :2])


@pytest.mark.parametrize(("name", "limit"), [("kitti", 4.1), ("car_town", 1.5), ("warthog", 5.4)])
def test_real_drives(shared_data, name, limit):
    misses = []
    for drive in positions.drives_of(shared_data, name):
        result = positions.result_of("fpf", drive.trial, [drive.wheels])
        misses.append(positions.misses_of(drive, result).mean())
        assert positions.largest_yaw_step(drive.trial, result) < 0.5
    assert np.mean(misses) < limit

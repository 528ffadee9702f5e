"""The position in what `replay`, `evaluate` and `calibrate` write."""

import collections
import json
import re
from pathlib import Path

import numpy as np
import pytest
from robots import Robot, degrees_apart, level, yaw_of
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from fpf_attitude import estimate
from fpf_attitude.recordings import ReadOptions, open_recording

AIDS = ("-p", "use_wheel_speed:=true", "-p", "use_gnss:=true")
FROM_ENU = {"enu": np.eye(3), "ned": np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])}


@pytest.fixture
def robot(cli):
    robot = Robot(40)
    quat_wxyz = np.roll(Rotation.from_euler("z", robot.yaw[:, None]).as_quat(), 1, axis=1)
    position = np.column_stack([robot.place.real, robot.place.imag, 0 * robot.t])
    np.savez("a.npz", **robot.arrays("odometry", "gnss_fix"), quat_wxyz=quat_wxyz, position=position)
    return robot


def columns(table, *names):
    return np.column_stack([table[name] for name in names])


def test_a_table_has_the_apis_values_after_the_old_columns(cli, robot):
    cli("replay", "a.npz", "-o", "a.csv", *AIDS)
    table, result = (
        np.genfromtxt("a.csv", delimiter=",", names=True),
        estimate(**robot.arrays("odometry", "gnss_fix")),
    )
    assert table.dtype.names[14:16] == ("status", "velocity_x_m_s")
    for name, unit in (("velocity", "m_s"), ("odom_position", "m"), ("position", "m")):
        written = columns(table, *(f"{name}_{axis}_{unit}" for axis in "xyz"))
        np.testing.assert_allclose(written, getattr(result, name), atol=1e-4)
    np.testing.assert_allclose(
        columns(table, *(f"odom_q{axis}" for axis in "wxyz")), result.odom_quat_wxyz, atol=1e-9
    )
    np.testing.assert_allclose(
        table["position_covariance_xy_m2"], result.position_covariance[:, 0, 1], atol=1e-6
    )
    assert table[-1].tolist()[-3:] == pytest.approx(result.origin, abs=1e-8)
    assert cli("evaluate", "a.npz", "--filter", "fpf", "--reference", "a.csv", *AIDS).status == 0
    assert json.loads(Path("evaluation.json").read_text())["mean"]["fpf"]["track_rmse_m"] < 1e-3


@pytest.mark.parametrize("smooth", [(), ("--smooth",)])
def test_a_trajectory_is_in_the_map_with_fixes_and_in_odom_without(cli, robot, smooth):
    for flags, place, yaw in ((AIDS, robot.place, robot.yaw), (AIDS[:2], robot.in_odom, robot.yaw - 2)):
        assert cli("replay", "a.npz", "-o", "a.tum", *flags, *smooth).status == 0  # over its own file
        rows = np.loadtxt("a.tum")
        assert len(rows) > len(robot.t) - 20 and np.abs(level(rows[:, 1:]) - place[-len(rows) :]).max() < 1.0
        assert degrees_apart(yaw_of(np.roll(rows[-1, 4:], 1)), yaw[-1]) < 3


def matrix(place, turn):
    whole = np.eye(4)
    whole[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    whole[:3, 3] = place.x, place.y, place.z
    return whole


@pytest.mark.parametrize(
    ("world", "reverse", "smooth"), [("enu", "false", ("--smooth",)), ("ned", "true", ())]
)
def test_a_bags_poses_agree_with_its_tf(cli, robot, world, reverse, smooth):
    frames = ("-p", f"world_frame:={world}", "-p", f"reverse_tf:={reverse}", "-p", "map_frame:=site")
    for _ in range(2):
        assert cli("replay", "a.npz", "-o", "a.mcap", *AIDS, *frames, *smooth).status == 0
    latest = collections.defaultdict(list)
    with AnyReader([Path("a.mcap")]) as bag:
        for connection, _, data in bag.messages(start=39_970_000_000):
            latest[connection.topic].append(bag.deserialize(data, connection.msgtype))
    links = [message.transforms[0] for message in latest["/tf"]]
    names = [(each.header.frame_id, each.child_frame_id)[:: -1 if reverse == "true" else 1] for each in links]
    assert names == [("odom", "imu_link"), ("site", "odom")]
    odom, correction = (matrix(each.transform.translation, each.transform.rotation) for each in links)
    if reverse == "true":
        odom, correction = np.linalg.inv(odom), np.linalg.inv(correction)
    local, mapped = (latest[topic][0].pose.pose for topic in ("/imu/odometry", "/imu/odometry_global"))
    np.testing.assert_allclose(matrix(local.position, local.orientation), odom, atol=1e-9)
    np.testing.assert_allclose(matrix(mapped.position, mapped.orientation), correction @ odom, atol=1e-9)
    attitude = matrix(mapped.position, latest["/imu/data"][0].orientation)
    np.testing.assert_allclose(attitude, correction @ odom, atol=1e-4)
    truth = FROM_ENU[world] @ (robot.place[-1].real, robot.place[-1].imag, 0)
    np.testing.assert_allclose(attitude[:3, 3], truth, atol=0.3)


@pytest.mark.parametrize("name", ["car.mcap", "car.csv", "car.npz"])
def test_evaluate_scores_and_draws_the_simulators_track(cli, name):
    cli(
        "simulate",
        "car",
        "-o",
        name,
        "--wheels",
        "--gnss",
        "--gnss-fix-wander",
        0,
        "--rate",
        25,
        "--duration",
        60,
    )
    assert "track m" in cli("evaluate", name, "--filter", "fpf", *AIDS).out
    assert 0 < json.loads(Path("evaluation.json").read_text())["mean"]["fpf"]["track_rmse_m"] < 1.0
    drawing = re.search(
        r'<svg[^>]*"East and north, by the fixes".*?</svg>', Path("evaluation.html").read_text()
    )[0]
    assert drawing.count('<path class="line') == 2


def test_a_reference_with_no_position_leaves_the_track_unscored(cli, robot):
    cli("replay", "a.npz", "-o", "attitude.tum")
    assert (
        "track m"
        not in cli("evaluate", "a.npz", "--filter", "fpf", "--reference", "attitude.tum", *AIDS[:2]).out
    )
    assert "By dead reckoning" in Path("evaluation.html").read_text()


def test_a_tf_reference_has_the_position_of_its_whole_chain(cli, robot):
    cli("replay", "a.npz", "-o", "a.mcap", *AIDS)
    reference = open_recording(Path("a.mcap"), ReadOptions(imu_topic="/imu/data")).reference(
        "tf:map:imu_link"
    )
    assert abs(level(reference.position[-1]) - robot.place[-1]) < 0.3

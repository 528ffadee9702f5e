"""The node's poses, with wheels and GNSS."""

import time

import numpy as np
import pytest
from node_rig import TFMessage, TransformStamped, Trigger, degrees_between, rotation_of, stamps_of
from robots import RATE, Robot, degrees_apart, level
from scipy.spatial.transform import Rotation

from fpf_attitude.ros.demo.aid_publisher import AidPublisher, Vehicle
from fpf_attitude.ros.messages import set_stamp, xyz_of
from fpf_attitude.stream.samples import Aid

Odometry = pytest.importorskip("nav_msgs.msg").Odometry
MarkerArray = pytest.importorskip("visualization_msgs.msg").MarkerArray
MOUNTING = Rotation.from_euler("xyz", (180, 0, 90), degrees=True)
MOUNTS = [
    ("base_link", "imu", MOUNTING, None, (0.4, 0.1, 0.0)),
    ("base_link", "antenna", MOUNTING, None, (-0.5, 0.0, 0.0)),
]


def start_robot(start, **parameters):
    rig = start(use_mag=False, use_wheel_speed=True, use_gnss=True, mounts=MOUNTS, **parameters)
    rig.aids = AidPublisher(rig.node, Vehicle("base_link", [Aid.SPEED, Aid.GNSS_FIX], None), "imu")
    rig.aids._antenna_frame = "antenna"
    rig.wait(
        lambda: all(
            rig.node.count_subscribers(f"{rig.namespace}/{each}") for each in ("wheel/odometry", "gps/fix")
        )
    )
    for topic in ("imu/odometry", "imu/odometry_global"):
        rig.listen(Odometry, topic)
    rig.listen(MarkerArray, "imu/markers")
    rig.report()
    rig.report()
    return rig


def drive(rig, robot, rows, each_sample=lambda stamp: None):
    for row in rows:
        stamp = 10**18 + row * 10**9 // RATE
        each_sample(stamp)
        rig.aids.publish(Aid.SPEED, stamp, robot.odometry[row].tolist(), np.zeros(3))
        if np.isfinite(robot.gnss_fix[row, 0]):
            rig.aids.publish(Aid.GNSS_FIX, stamp, robot.gnss_fix[row].tolist(), np.full(3, 0.02))
        gyro, accel = (MOUNTING.inv().apply(each[row]) for each in (robot.gyro, robot.accel))
        rig.send(gyro, accel, None, stamp)
        if row % 50 == 49:
            rig.answers(row + 1)


def links(rig, parent, child):
    heard = (message.transforms[0] for message in rig.heard["tf"])
    return [each for each in heard if (each.header.frame_id, each.child_frame_id) == (parent, child)]


def matrix(place, orientation):
    whole = np.eye(4)
    whole[:3, :3], whole[:3, 3] = rotation_of(orientation).as_matrix(), xyz_of(place)
    return whole


def by_stamp(messages, read):
    return dict(zip(stamps_of(messages), map(read, messages), strict=True))


def poses(messages):
    return by_stamp(messages, lambda each: matrix(each.pose.pose.position, each.pose.pose.orientation))


def transforms(messages):
    return by_stamp(messages, lambda each: matrix(each.transform.translation, each.transform.rotation))


def yaw(pose):
    return np.arctan2(pose[1, 0], pose[0, 0])


def test_it_gives_all_that_rep_105_asks_for(start):
    robot = Robot(30, imu=0.4 + 0.1j, antenna=-0.5)
    rig = start_robot(start, datum=robot.datum)
    drive(rig, robot, range(len(robot.t)))
    last = stamps_of(rig.heard["imu/data"])[-1]
    for topic in ("imu/odometry", "imu/odometry_global", "imu/pose", "imu/pose_covariance"):
        rig.wait(lambda topic=topic: stamps_of(rig.heard[topic][-1:]) == [last])
    rig.wait(lambda: stamps_of(links(rig, "map", "odom")[-1:]) == [last])

    local, mapped = (rig.heard[topic] for topic in ("imu/odometry", "imu/odometry_global"))
    assert [(each[-1].header.frame_id, each[-1].child_frame_id) for each in (local, mapped)] == [
        ("odom", "base_link"),
        ("map", "base_link"),
    ]
    odom, corrections = transforms(links(rig, "odom", "base_link")), transforms(links(rig, "map", "odom"))
    for topic in ("imu/odometry", "imu/pose_covariance"):
        assert all(np.array_equal(pose, odom[stamp]) for stamp, pose in poses(rig.heard[topic]).items())
    assert all(np.allclose(pose, corrections[stamp] @ odom[stamp]) for stamp, pose in poses(mapped).items())
    assert min(corrections) > 10**18 + 8 * 10**9  # north is unknown until it drives

    track = np.array(list(odom.values()))
    assert np.abs(np.diff(track, axis=0)).max() < 0.05 and np.allclose(track[0, :3], np.eye(3, 4), atol=0.02)
    assert abs(level(track[-1, :3, 3]) - robot.in_odom[-1]) < 1.0
    assert abs(level(poses(mapped)[last][:3, 3]) - robot.place[-1]) < 0.2
    imu = rotation_of(rig.heard["imu/data"][-1].orientation) * MOUNTING.inv()
    assert degrees_apart(yaw(imu.as_matrix()), robot.yaw[-1]) < 3
    assert degrees_apart(yaw(imu.as_matrix()), yaw(poses(mapped)[last])) < 0.01

    twist = local[-1].twist
    assert (twist.twist.linear.x, twist.twist.angular.z) == pytest.approx(
        robot.odometry[-1, (0, 3)], abs=0.05
    )
    for covariance in (twist.covariance, local[-1].pose.covariance, mapped[-1].pose.covariance):
        assert 0 < np.linalg.eigvalsh(covariance.reshape(6, 6)).min() < covariance.max() < 10
    drawn = {marker.ns: marker for marker in rig.heard["imu/markers"][-1].markers}
    body, trail = drawn["body"], drawn["track"]
    assert (body.header.frame_id, body.frame_locked, trail.header.frame_id) == ("base_link", True, "odom")
    assert degrees_between(body.pose.orientation, MOUNTING) < 0.1
    np.testing.assert_allclose(xyz_of(trail.points[-1]), odom[stamps_of([trail])[0]][:3, 3], atol=1e-9)
    assert len(trail.points) > 3 and np.linalg.norm(xyz_of(trail.points[0])) < 0.1


@pytest.mark.parametrize(("parent", "child"), [("odom", "base_link"), ("map", "odom")])
def test_it_gives_way_to_a_controller_or_to_amcl(start, parent, child):
    robot = Robot(16)
    rig = start_robot(
        start,
        initial_orientation_wxyz=np.roll((Rotation.from_euler("z", 2) * MOUNTING).as_quat(), 1).tolist(),
        initial_stddev=0.02,
    )
    other, link = rig.node.create_publisher(TFMessage, "tf", 100), TransformStamped(child_frame_id=child)
    link.header.frame_id, link.transform.translation.z = parent, 77.0

    def send(stamp):
        set_stamp(link.header.stamp, stamp)
        other.publish(TFMessage(transforms=[link]))
        time.sleep(0.004)

    drive(rig, robot, range(600), send)
    rig.heard["tf"].clear()
    drive(rig, robot, range(600, 800), send)
    ours = {
        each.child_frame_id
        for each in (m.transforms[0] for m in rig.heard["tf"])
        if each.transform.translation.z != 77
    }
    assert ours == ({"base_link"} if child == "odom" else set())
    assert rig.says(f"Another node broadcasts '{child}'")[
        "finding.map_conflict" if child == "odom" else "finding.tf_conflict"
    ]
    assert len(rig.heard["imu/odometry_global"]) > 700


def test_the_declination_is_kept_for_a_start_with_no_fix(start, tmp_path):
    file, robot = str(tmp_path / "calibration.yaml"), Robot(2, start=(37.4, -122.1))
    rig = start_robot(start, calibration_file=file)
    drive(rig, robot, range(100))
    assert rig.call(Trigger, "save_calibration", Trigger.Request()).success
    rig.close()
    facing_magnetic_east = start(calibration_file=file).feed(50).orientation
    assert np.degrees(yaw(rotation_of(facing_magnetic_east).as_matrix())) == pytest.approx(-12.7, abs=0.5)

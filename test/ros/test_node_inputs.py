"""Wheels, GNSS, an outside heading, and an accelerometer on a topic of its own."""

import numpy as np
import pytest
from node_rig import GRAVITY, DurabilityPolicy, Imu, QoSProfile, degrees_between, stamps_of
from scipy.spatial.transform import Rotation

from fpf_attitude.ros.demo.aid_publisher import AidPublisher, Vehicle
from fpf_attitude.ros.demo.processes import node_without
from fpf_attitude.ros.messages import set_stamp, set_xyz, set_xyzw, xyz_of

geometry = pytest.importorskip("geometry_msgs.msg")
Odometry = pytest.importorskip("nav_msgs.msg").Odometry


def connect(rig, kind, topic):
    publisher = rig.node.create_publisher(kind, topic, 400)
    rig.wait(publisher.get_subscription_count)
    return publisher


def send_until_counted(rig, publisher, message, key):
    """The node may find a publisher a moment after the publisher has found it."""
    before = rig.report()[key]

    def counted():
        set_stamp(message.header.stamp, rig.next_stamp)
        publisher.publish(message)
        rig.feed(1)
        return any(
            each.key == key and each.value != before for each in rig.heard["diagnostics"][-1].status[0].values
        )

    rig.wait(counted)


def test_each_aid_is_taken_in_whichever_type_is_published(start):
    rig = start(use_wheel_speed=True, use_gnss=True, use_heading=True)
    rig.feed(5)  # no aid is waited for
    # The types that `play` sends are tested with it.
    for topic, key, messages in [
        ("wheel/odometry", "speed_samples", [Odometry(), geometry.TwistWithCovarianceStamped()]),
        ("gps/velocity", "gnss_velocity_samples", [geometry.TwistStamped()]),
        ("imu/heading", "heading_samples", [geometry.QuaternionStamped(), geometry.PoseStamped()]),
        ("imu/heading", "heading_samples", [geometry.PoseWithCovarianceStamped(), Odometry()]),
    ]:
        for message in messages:
            publisher = connect(rig, type(message), topic)
            send_until_counted(rig, publisher, message, key)
            rig.node.destroy_publisher(publisher)


def test_a_heading_is_the_vehicles_and_gets_no_declination_even_uncompiled(start):
    mounting = Rotation.from_euler("xyz", [180, 0, 90], degrees=True)
    rig = start(
        "-r", "/tf_static:=/tf_static", use_heading=True, declination=0.3, command=node_without("numba")
    )
    AidPublisher(rig.node, Vehicle("base_link", [], np.roll(mounting.as_quat(), 1).tolist()), "imu")
    rig.feed(1, mounting, field=None)
    rig.says("is broadcast instead")  # so the mounting has come
    publisher, heading = (
        connect(rig, Imu, "imu/heading"),
        Imu(orientation_covariance=1e-4 * np.eye(3).ravel()),
    )
    vehicle = Rotation.from_euler("z", 2.0)
    set_xyzw(heading.orientation, vehicle.as_quat().tolist())
    for _ in range(40):
        set_stamp(heading.header.stamp, rig.next_stamp)
        publisher.publish(heading)
        last = rig.feed(10, vehicle * mounting, field=None)
    assert degrees_between(last.orientation, vehicle * mounting) < 1
    report = rig.report(lambda values: values["true_north"] == values["heading_used"] == "true")
    assert report["north"] == "true" and report["input.wheels"] == "absent"


def test_an_aid_that_cannot_be_read_is_named(start):
    rig = start(command=node_without("nav_msgs"), use_wheel_speed=True, use_gnss=True, use_heading=True)
    rig.node.create_publisher(Odometry, "wheel/odometry", 1)
    rig.node.create_publisher(geometry.Twist, "gps/velocity", 1)
    rig.node.create_publisher(geometry.QuaternionStamped, "bearing", 1)
    rig.says("wheel/odometry is left out, as nav_msgs is missing")
    rig.says("gps/velocity is left out, as it is geometry_msgs/msg/Twist, not")
    report = rig.says(f"nothing publishes {rig.namespace}/imu/heading")
    assert f"{rig.namespace}/bearing" in report["finding.heading_topic"]
    assert "finding.gnss_fix_topic" not in report
    rig.feed(5)


def test_a_slower_accelerometer_on_its_own_topic_is_joined_to_the_gyro(start):
    turned = Rotation.from_euler("x", 90, degrees=True)
    rig = start(use_mag=False, mounts=[("imu", "accel", turned)])
    rig.node.create_publisher(Imu, "camera/accel", 1)
    rig.send(accel=(0, 0, 0), field=None)
    assert f"{rig.namespace}/camera/accel" in rig.says("carries no acceleration")["finding.split_imu"]

    publisher, tilt = connect(rig, Imu, "imu/accel_raw"), Rotation.from_euler("y", 20, degrees=True)
    rig.report()
    message = Imu(linear_acceleration_covariance=0.5 * np.eye(3).ravel())
    message.header.frame_id = "accel"
    set_xyz(message.linear_acceleration, (tilt * turned).inv().apply(GRAVITY).tolist())
    for _ in range(20):
        set_stamp(message.header.stamp, rig.next_stamp)
        publisher.publish(message)
        last = rig.feed(3, accel=(0, 0, 0), field=None)
    assert len(rig.heard["imu/data"]) == 60 and degrees_between(last.orientation, tilt) < 0.5
    np.testing.assert_allclose(xyz_of(last.linear_acceleration), tilt.inv().apply(GRAVITY), atol=0.02)
    assert last.linear_acceleration_covariance[0] == 0.5
    rig.report(lambda values: "finding.split_imu" not in values)


def test_sensors_that_take_turns_with_zeros_for_the_other_lose_no_turn(start):
    rig = start(use_mag=False)
    rig.node.create_publisher(Imu, "camera/other", 1)
    for _ in range(40):
        rig.send(field=None)
        rig.send(gyro=(0, 0, 1), accel=(0, 0, 0), field=None)
    turned = Rotation.from_euler("z", (rig.next_stamp - stamps_of(rig.answers(80))[1]) / 1e9)
    assert degrees_between(rig.answers(80)[-1].orientation, turned) < 1
    assert not {"finding.split_imu", "finding.accel_refused"} & rig.report().keys()


def test_a_pose_of_an_unjoined_frame_is_reported_and_a_world_s_is_not(start):
    rig = start(use_heading=True, use_mag=False)
    publisher, pose = (
        connect(rig, geometry.PoseWithCovarianceStamped, "imu/heading"),
        geometry.PoseWithCovarianceStamped(),
    )
    vehicle, pose.pose.covariance[35], pose.header.frame_id = Rotation.from_euler("z", -1.0), 1e-4, "map"
    set_xyzw(pose.pose.pose.orientation, vehicle.as_quat().tolist())
    for _ in range(40):
        set_stamp(pose.header.stamp, rig.next_stamp)
        publisher.publish(pose)
        last = rig.feed(10, field=None)
    assert degrees_between(last.orientation, vehicle) < 1 and "finding.aid_frame" not in rig.report()
    assert rig.report()["input.heading"] == "on probation"
    assert rig.log.count("Input heading is now on probation") == 1
    assert rig.log.count("The heading jumped by -57°, as the outside heading gave north") == 1
    pose.header.frame_id = "gnss"
    publisher.publish(pose)
    rig.says("does not join the heading's frame 'gnss' to 'base_link'")


def test_the_wheels_yaw_rate_keeps_a_slow_turn(start):
    rig, rate = start(use_wheel_speed=True, use_mag=False), np.radians(1.5)
    publisher, odometry = connect(rig, Odometry, "wheel/odometry"), Odometry()
    odometry.twist.twist.angular.z = rate
    send_until_counted(rig, publisher, odometry, "speed_samples")
    rig.reset()
    for _ in range(100):
        set_stamp(odometry.header.stamp, rig.next_stamp)
        publisher.publish(odometry)
        last = rig.feed(10, gyro=(0, 0, rate), field=None)
    assert degrees_between(last.orientation, Rotation.from_euler("z", 10 * rate)) < 1


def test_the_antenna_comes_from_tf(start):
    """It circles a robot that spins on the spot, which shows north only if its place is known."""
    rig, rate = start(use_gnss=True, use_mag=False), 0.8
    link = rig.mount("imu", "mast", Rotation.identity(), xyz=(2.0, 0.0, 1.0))
    rig.wait(link.get_subscription_count)
    publisher, twist = connect(rig, geometry.TwistStamped, "gps/velocity"), geometry.TwistStamped()
    twist.header.frame_id = "mast"
    send_until_counted(rig, publisher, twist, "gnss_velocity_samples")
    rig.report()
    rig.reset()
    yaw = 2.0
    for step in range(300):
        turning = rate * np.sin(0.1 * max(step - 30, 0))
        set_stamp(twist.header.stamp, rig.next_stamp)
        set_xyz(twist.twist.linear, Rotation.from_euler("z", yaw).apply((0, 2.0 * turning, 0)).tolist())
        publisher.publish(twist)
        last, yaw = rig.feed(10, gyro=(0, 0, turning), field=None), yaw + 0.1 * turning
    assert degrees_between(last.orientation, Rotation.from_euler("z", yaw)) < 10


def test_the_base_starts_at_yaw_0_with_no_heading_source(start):
    mounting = Rotation.from_euler("xyz", [90, 0, 90], degrees=True)
    rig = start(use_mag=False, base_frame="base_link", mounts=[("base_link", "imu", mounting)])
    assert degrees_between(rig.feed(150, mounting, field=None).orientation, Rotation.identity()) < 0.5


@pytest.mark.parametrize("absent", ["rate", "acceleration", "each in turn"])
def test_a_reading_that_is_marked_absent_is_no_zero(rig, absent):
    tilt = Rotation.from_euler("x", 0.5)
    gyro, accel = tilt.inv().apply((0, 0, 1.0)), tilt.inv().apply(GRAVITY)
    if absent == "each in turn":
        rig.send(gyro, None, None)  # the node is shared, and may have heard whole messages until now
    for step in range(300):
        if absent == "each in turn":
            rig.send(None, accel, None, stamp=rig.next_stamp)
            rig.send(gyro, None, None)
        elif absent == "rate":
            rig.send(None if step % 4 == 2 else gyro, accel, None)
        else:
            rig.send(gyro, None if step % 4 else accel, None)
        rig.wait(lambda: rig.next_stamp - 10**7 in stamps_of(rig.heard["imu/data"][-1:]))
    assert degrees_between(rig.heard["imu/data"][-1].orientation, Rotation.from_euler("z", 2.99) * tilt) < 2


def test_a_velocity_in_ned_is_read_as_that(start):
    rig = start(use_gnss=True, use_mag=False, platform="wheeled")
    publisher, twist = connect(rig, geometry.TwistStamped, "gps/velocity"), geometry.TwistStamped()
    twist.header.frame_id = "gnss_ned"
    send_until_counted(rig, publisher, twist, "gnss_velocity_samples")
    rig.reset()
    for step in range(200):
        pull = 1.0 * (30 <= step < 80)
        twist.twist.linear.x += 0.1 * pull  # north
        last = rig.feed(10, accel=(pull, 0, 9.81), field=None)
        set_stamp(twist.header.stamp, rig.next_stamp)
        publisher.publish(twist)
    assert degrees_between(last.orientation, Rotation.from_euler("z", 90, degrees=True)) < 5


def test_a_pose_that_was_latched_long_before_gives_the_heading_and_again_after_a_reset(start):
    rig, parked = start(use_heading=True, use_mag=False), Rotation.from_euler("z", 2.0)
    pose = geometry.PoseWithCovarianceStamped()
    pose.header.frame_id, pose.pose.covariance[35] = "map", np.radians(15) ** 2
    set_stamp(pose.header.stamp, rig.next_stamp - 600 * 10**9)
    set_xyzw(pose.pose.pose.orientation, parked.as_quat().tolist())
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    rig.node.create_publisher(type(pose), "imu/heading", latched).publish(pose)
    for _ in range(2):
        assert rig.report(lambda values: values["heading_samples"] == "1")["level"] >= 1
        assert degrees_between(rig.feed(1500, field=None).orientation, parked) < 1
        assert rig.report(lambda values: values["imu_samples"] == "1500")["message"] == "OK"
        rig.reset()

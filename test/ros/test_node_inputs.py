"""Wheels, GNSS, an outside heading, and an accelerometer on a topic of its own."""

import numpy as np
import pytest
from node_rig import GRAVITY, Imu, degrees_between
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
        ("imu/heading", "heading_samples", [geometry.QuaternionStamped()]),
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
    rig.report(lambda values: values["true_north"] == values["heading_used"] == "true")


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

"""The node's own CDR, against rclpy's."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from node_rig import Imu, MagneticField, TFMessage, TransformStamped

from fpf_attitude.ros import wire
from fpf_attitude.ros.messages import Odometry, nanoseconds_of, set_stamp, set_xyz, xyz_of, xyzw_of

serialization = pytest.importorskip("rclpy.serialization")
FRAMES = st.text("abc_/é", max_size=17)
STAMPS = st.integers(-(2**31) * 10**9, 2**31 * 10**9 - 1)
quick = settings(max_examples=60, derandomize=True, deadline=None)


@quick
@given(STAMPS, FRAMES)
def test_it_reads_what_rclpy_writes(stamp_ns, frame):
    numbers = tuple(np.random.default_rng(0).normal(size=24).tolist())
    imu = Imu(angular_velocity_covariance=numbers[3:12], linear_acceleration_covariance=numbers[15:])
    set_stamp(imu.header.stamp, stamp_ns)
    imu.header.frame_id = frame
    set_xyz(imu.angular_velocity, numbers[:3])
    set_xyz(imu.linear_acceleration, numbers[12:15])
    expected = (stamp_ns, frame, numbers[:3], numbers[3:12], numbers[12:15], numbers[15:])
    assert wire.read_imu(serialization.serialize_message(imu)) == expected
    field = MagneticField(header=imu.header, magnetic_field=imu.angular_velocity)
    assert wire.read_field(serialization.serialize_message(field)) == expected[:3]


@quick
@given(STAMPS, FRAMES, FRAMES)
def test_rclpy_reads_what_it_writes(stamp_ns, parent, child):
    stamp = wire.stamp_bytes(stamp_ns)
    data = wire.Template("7d", parent, child, alone_in_list=True).fill(stamp, range(7))
    (link,) = serialization.deserialize_message(data, TFMessage).transforms
    assert (nanoseconds_of(link.header.stamp), link.header.frame_id) == (stamp_ns, parent)
    assert link.child_frame_id == child and xyzw_of(link.transform.rotation) == (3, 4, 5, 6)
    imu = serialization.deserialize_message(wire.Template("37d", parent).fill(stamp, range(37)), Imu)
    assert xyz_of(imu.angular_velocity) == (13, 14, 15) and imu.linear_acceleration_covariance[8] == 36


@quick
@given(st.lists(st.tuples(FRAMES, FRAMES), max_size=4))
def test_it_finds_the_children_of_transforms_and_not_their_parents(links):
    message = TFMessage(transforms=[TransformStamped(child_frame_id=child) for _, child in links])
    for link, (parent, _) in zip(message.transforms, links, strict=True):
        link.header.frame_id = parent
    data, children = serialization.serialize_message(message), {child.lstrip("/") for _, child in links}
    for frame in {name.lstrip("/") for link in links for name in link} - {""}:
        assert wire.contests(data, "odom", frame) == (frame in children)
    for parent, child in links:
        assert wire.contests(data, child.lstrip("/"), parent.lstrip("/")), "the reverse would be a loop"


def test_a_big_endian_sender_is_understood():
    header = bytes(4) + struct.pack(">iII", 7, 5, 4) + b"imu\0"
    assert wire.read_field(header + struct.pack(">12d", *range(12))) == (7_000_000_005, "imu", (0, 1, 2))
    assert wire.read_imu(header + struct.pack(">37d", *range(37))).accel == (25, 26, 27)


@pytest.mark.parametrize("child", ["", "b", "base", "base_link", "é" * 7])
@pytest.mark.parametrize("parent", ["", "map", "odom", "world_1"])
def test_it_reads_the_twist_of_an_odometry(parent, child):
    message = Odometry(child_frame_id=child)
    message.header.frame_id, message.header.stamp.sec, message.header.stamp.nanosec = parent, 12, 34
    message.twist.twist.linear.y, message.twist.twist.angular.z = 1.5, -0.25
    expected = (12_000_000_034, child, (0.0, 1.5, 0.0), (0.0, 0.0, -0.25))
    assert wire.read_odometry(serialization.serialize_message(message)) == expected

"""Our bulk codec and number formatting, against rosbags and Python's own."""

import decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_kit import Messages
from scipy.spatial.transform import Rotation

from fpf_attitude.recordings.bags.messages import IMU, LAYOUTS, ODOMETRY, TF, decode, encode, typestore
from fpf_attitude.recordings.writers.estimate_text import csv_rows, roll_pitch_yaw

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
frames = st.text("abc_/é", max_size=12)
stamps = st.integers(0, 2**31 * 10**9 - 1)
vectors = st.tuples(*[st.floats()] * 3)


@seeded
@given(st.lists(st.tuples(stamps, frames, vectors), max_size=6), st.sampled_from(["ros1", "little", "big"]))
def test_decoding_agrees_with_rosbags(rows, form):
    kit = Messages(ros1=form == "ros1")
    messages = [kit.imu(stamp, xyz, xyz[::-1], frame=frame) for stamp, frame, xyz in rows]
    payloads = [
        kit.store.serialize_ros1(each, IMU)
        if kit.ros1
        else kit.store.serialize_cdr(each, IMU, little_endian=form == "little")
        for each in messages
    ]
    decoded = decode(IMU, list(map(bytes, payloads)), kit.ros1)
    expected = np.reshape([xyz for _, _, xyz in rows], (-1, 3))
    assert decoded.stamps_ns.tolist() == [stamp for stamp, _, _ in rows]
    np.testing.assert_array_equal(decoded.values["gyro"], expected)
    np.testing.assert_array_equal(decoded.values["accel"], expected[:, ::-1])
    for frame, mask in decoded.frames:
        assert mask.tolist() == [own == frame for _, own, _ in rows]


@seeded
@given(stamps, frames, frames)
def test_rosbags_reads_what_is_encoded(stamp, parent, child):
    xyzw = [0.1, 0.2, 0.3, 0.4]
    tf, odometry = (
        typestore().deserialize_cdr(encode(kind, np.array([stamp]), [parent, child], xyzw=xyzw)[0], kind)
        for kind in (TF, ODOMETRY)
    )
    link = tf.transforms[0]
    for message, q in ((link, link.transform.rotation), (odometry, odometry.pose.pose.orientation)):
        assert message.header.stamp.sec * 10**9 + message.header.stamp.nanosec == stamp
        assert (message.header.frame_id, message.child_frame_id) == (parent, child)
        assert [q.x, q.y, q.z, q.w] == xyzw


@seeded
@given(st.sampled_from(sorted(LAYOUTS)), st.binary(max_size=60), st.integers(8, 24), st.booleans())
def test_a_damaged_message_does_not_harm_its_neighbours(kind, junk, missing, first):
    good = encode(kind, np.array([5]), ["a"] * LAYOUTS[kind].strings)[0]
    payloads = [good[:-missing], good, junk[:40]][:: 1 if first else -1]
    decoded = decode(kind, payloads, ros1=False)
    assert decoded.whole.tolist() == [False, True, False]
    assert decoded.stamps_ns.tolist() == [5]


@seeded
@given(st.lists(st.tuples(st.integers(-(2**62), 2**62), st.floats(-1e5, 1e5) | st.just(np.nan)), min_size=1))
def test_text_keeps_every_nanosecond_and_rounds_numbers(rows):
    stamps_ns, values = map(np.array, zip(*rows, strict=True))
    count = len(rows)
    level, bias = np.tile([0.0, 0, 0, 1], (count, 1)), np.outer(values, [1, 1, 1])
    lines = csv_rows(stamps_ns, level, np.zeros((count, 3, 3)), bias, np.arange(count)).decode().splitlines()
    cells = [line.split(",") for line in lines]
    assert [decimal.Decimal(row[0]).scaleb(9) for row in cells] == stamps_ns.tolist()
    np.testing.assert_allclose([float(row[11]) for row in cells], values, rtol=0, atol=6e-10)
    assert [row[-1] for row in cells] == list(map(str, range(count)))


@pytest.mark.parametrize("pitch", [None, 90, -90])
def test_angles_give_the_rotation_back_even_pointing_straight_up(pitch):
    angles = np.random.default_rng(0).uniform(-1, 1, (200, 3)) * (180, 89, 180)
    angles[:, 1] = pitch or angles[:, 1]
    rotations = Rotation.from_euler("xyz", angles, degrees=True)
    found = roll_pitch_yaw(rotations.as_quat())
    assert (Rotation.from_euler("xyz", found) * rotations.inv()).magnitude().max() < 1e-7
    if pitch is None:
        np.testing.assert_allclose(np.degrees(found), angles, atol=1e-9)

"""Attitudes that a recording holds, and a reference in a file of its own."""

import numpy as np
import pytest
from recording_kit import SHORT, Messages, plain_text, saved, stamps_of, table_text

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.reference_file import read_reference

XYZW = SHORT.truth.as_quat()
WXYZ = np.roll(XYZW, 1, axis=1)


def test_a_bag_lists_another_filters_topic_but_not_the_raw_one_or_the_truth(tmp_path):
    kit = Messages().add_sensors(SHORT).add_attitudes("/imu/data", "imu", stamps_of(SHORT), SHORT.truth)
    kit.add_attitudes("/ground_truth", "pose", stamps_of(SHORT), SHORT.truth.inv())
    recording = open_recording(kit.write(tmp_path / "bag"))
    assert recording.orientations() == ["/imu/data"]
    np.testing.assert_allclose(recording.reference("/imu/data").quat_wxyz, WXYZ)


def test_a_table_lists_each_quaternion(tmp_path):
    header = "t,gx,gy,gz,ax,ay,az,qw,qx,qy,qz,true_qw,true_qx,true_qy,true_qz"
    recording = open_recording(
        saved(tmp_path / "a.csv", table_text(header, SHORT.t, SHORT.gyro, SHORT.accel, WXYZ, -WXYZ))
    )
    assert (recording.orientations(), recording.reference().name) == (["qw", "true_qw"], "true_qw")
    np.testing.assert_allclose(recording.reference("qw").quat_wxyz, WXYZ)


@pytest.mark.parametrize(
    ("header", "delimiter", "tick", "columns"),
    [
        ("", " ", 1, (SHORT.accel, XYZW)),
        ("# ground truth trajectory\n# timestamp tx ty tz qx qy qz qw", " ", 1, (SHORT.accel, XYZW)),
        ("# file: 'run 3.bag'", " ", 1, (SHORT.accel, XYZW)),
        ("# poses from the motion capture system in room two", " ", 1, (SHORT.accel, XYZW)),
        ("t,qx,qy,qz,qw", ",", 1, (XYZW,)),
        ("#timestamp [ns],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []", ",", 1e9, (WXYZ,)),
    ],
)
def test_a_reference_file_is_read_with_its_own_clock(tmp_path, header, delimiter, tick, columns):
    recording = open_recording(saved(tmp_path / "log.csv", plain_text()))
    path = saved(tmp_path / "truth.txt", table_text(header, SHORT.t * tick, *columns, delimiter=delimiter))
    reference = read_reference(path, recording)
    np.testing.assert_allclose(np.c_[reference.t, reference.quat_wxyz], np.c_[SHORT.t, WXYZ], atol=1e-9)
    assert path in recording.files


def test_a_reference_file_with_no_quaternion_is_refused(tmp_path):
    log = saved(tmp_path / "log.csv", plain_text())
    with pytest.raises(InputError, match="holds no unit quaternions"):
        read_reference(log, open_recording(log))

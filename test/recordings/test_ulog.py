"""ULogs of older and newer PX4 than the shared one, written here by the format's specification."""

import struct

import numpy as np
import pytest
from recording_kit import SHORT, assert_holds, load

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import open_recording, ulog
from fpf_attitude.stream.samples import Aid

pytest.importorskip("pyulog")
MICROSECONDS = 1e6 + 1e4 * np.arange(60)
TO_FRD = (1, -1, -1)


def record(kind, content):
    return struct.pack("<HB", len(content), ord(kind)) + content


def written(path, parameters=(), **topics):
    """Each topic is its timestamps, and its other fields as doubles."""
    formats = data = b""
    for name, value in dict(parameters).items():
        key = f"float {name}".encode()
        formats += record("P", bytes([len(key)]) + key + struct.pack("<f", value))
    for key, (topic, (stamps, fields)) in enumerate(topics.items()):
        sizes = {
            name: f"[{np.shape(each)[1]}]" if np.ndim(each) == 2 else "" for name, each in fields.items()
        }
        declared = "".join(f"double{size} {name};" for name, size in sizes.items())
        formats += record("F", f"{topic}:uint64_t timestamp;{declared}".encode())
        data += record("A", struct.pack("<BH", 0, key) + topic.encode())
        for stamp, row in zip(stamps, np.column_stack(list(fields.values())), strict=True):
            data += record("D", struct.pack("<HQ", key, int(stamp)) + row.astype("<f8").tobytes())
    path.write_bytes(b"ULog\x01\x12\x35\x01" + bytes(8) + formats + data)
    return path


def imu(**more):
    return MICROSECONDS, {"gyro_rad": SHORT.gyro * TO_FRD, "accelerometer_m_s2": SHORT.accel * TO_FRD, **more}


def test_an_old_log_repeats_its_field_beside_the_imu(tmp_path, monkeypatch):
    monkeypatch.setattr(ulog, "CHUNK_ROWS", 16)
    row = np.arange(60)
    field = {
        "magnetometer_ga": SHORT.mag[row // 4 * 4] * TO_FRD * 1e4,
        "magnetometer_timestamp_relative": row % 4 * -1e4,
    }
    samples = load(written(tmp_path / "a.ulg", sensor_combined=imu(**field))).samples
    np.testing.assert_allclose(samples.mag, SHORT.mag[::4])
    assert samples.mag_before.tolist() == list(range(0, 60, 4))


def test_a_new_log_gives_fixes_and_a_heading_while_it_has_a_fix(tmp_path):
    place = {"latitude_deg": [47.0, 47.5], "longitude_deg": [8.0, 8.5], "altitude_ellipsoid_m": [400, 450]}
    gps = {**place, "fix_type": [2, 6], "eph": [9, 0.02], "epv": [9, 0.04], "heading": [0, np.pi / 6]}
    path = written(
        tmp_path / "a.ulg", sensor_combined=imu(), vehicle_gps_position=(MICROSECONDS[[5, 9]], gps)
    )
    chunk = load(path, use_gnss=True, use_heading=True)
    assert_holds(chunk, SHORT, with_mag=False)
    aids = chunk.samples.aids
    assert (aids.kind.tolist(), aids.before.tolist()) == (
        [Aid.GNSS_FIX, Aid.GNSS_FIX, Aid.HEADING],
        [5, 9, 9],
    )
    assert not aids.value[0, :2].any()  # no fix
    np.testing.assert_allclose([*aids.value[1, :3], *aids.stddev[1]], [47.5, 8.5, 450, 0.02, 0.02, 0.04])
    assert np.degrees(aids.value[2, 0]) == pytest.approx(60)


def test_a_log_that_is_cut_short_gives_what_it_has(tmp_path):
    path = written(tmp_path / "a.ulg", sensor_combined=imu())
    content = path.read_bytes()
    path.write_bytes(content[:-70])
    np.testing.assert_allclose(load(path).samples.gyro, SHORT.gyro[:58])
    for length, message in [(3, "not a readable ULog"), (40, "no sensor_combined")]:
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=message):
            load(path)


def test_px4_s_own_heading_offset_and_antenna_are_applied(tmp_path):
    """A driver that states an offset has taken it off the heading already."""
    gps = {"fix_type": [6, 6], "heading": np.radians([120, 30]), "heading_offset": [np.nan, np.pi / 2]}
    parameters = {
        "EKF2_GPS_YAW_OFF": 90,
        "EKF2_GPS_POS_Y": 0.5,
        "EKF2_GPS_POS_Z": -0.25,
        "EKF2_IMU_POS_X": 0.125,
    }
    path = written(
        tmp_path / "a.ulg", parameters, sensor_combined=imu(), sensor_gps=(MICROSECONDS[[5, 9]], gps)
    )
    np.testing.assert_allclose(np.degrees(load(path, use_heading=True).samples.aids.value[:, 0]), [60, 60])
    assert open_recording(path).settings({})["antenna_position"] == (-0.125, -0.5, 0.25)

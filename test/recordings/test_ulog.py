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


@pytest.mark.parametrize("blank", [b"", bytes(5000), b"\xff" * 5000], ids=["cut", "zeros", "erased"])
def test_a_log_that_is_cut_short_says_so_and_gives_what_it_has(tmp_path, blank):
    path = written(tmp_path / "a.ulg", sensor_combined=imu())
    assert "truncated" not in open_recording(path).notes[0]
    content = path.read_bytes()
    path.write_bytes(content[:-70] + blank)
    recording = open_recording(path)
    assert "a.ulg is truncated" in recording.notes[0]
    np.testing.assert_allclose(recording.load().samples.accel, SHORT.accel[:58])
    for length in (3, 40):
        path.write_bytes(content[:length] + blank)
        with pytest.raises(InputError, match="is truncated"):
            load(path)


@pytest.mark.parametrize("formats", [["a:a a;"], ["a:b[60000] b;", "b:c[60000] c;", "c:float c;"]])
def test_formats_that_expand_without_end_are_refused(tmp_path, formats):
    header = written(tmp_path / "a.ulg").read_bytes() + b"".join(
        record("F", each.encode()) for each in formats
    )
    (tmp_path / "a.ulg").write_bytes(header + record("A", b"\0\0\0a"))
    with pytest.raises(InputError, match=r"over 200,000 fields.*which is the limit"):
        load(tmp_path)


GNSS = {"fix_type": [6, 6], "device_id": [7, 7], "latitude": [47, 47], "longitude": [8, 8]}
GNSS |= {"altitude_ellipsoid": [400, 400], "vel_north": [1, 1], "vel_east": [2, 2], "vel_down": [3, 3]}
GNSS |= {"speed_accuracy": [0.25, 0.25]}
GPS = {"fix_type": [6, 6], "device_id": [7, 7], "latitude_deg": [47, 47], "longitude_deg": [8, 8]}


@pytest.mark.parametrize("topic", ["sensor_gnss", "vehicle_gnss"])
def test_the_newest_logs_have_other_names_and_a_topic_for_the_heading(tmp_path, topic):
    times = MICROSECONDS[[5, 9]]
    fields = GNSS if topic == "sensor_gnss" else {f"receiver.{name}": each for name, each in GNSS.items()}
    heading = {"heading": np.radians([30, 30]), "heading_offset": [1, 1]}
    topics = {topic: (times, fields), "vehicle_gnss_heading": (times, heading)}
    path = written(tmp_path / "a.ulg", sensor_combined=imu(), **topics)
    aids = load(path, use_gnss=True, use_heading=True).samples.aids
    velocities = aids.kind == Aid.GNSS_VELOCITY
    assert aids.value[aids.kind == Aid.GNSS_FIX, :3].tolist() == [[47, 8, 400]] * 2
    assert aids.value[velocities, :3].tolist() == [[2, 1, -3]] * 2
    assert (aids.stddev[velocities] == 0.25).all()
    np.testing.assert_allclose(np.degrees(aids.value[aids.kind == Aid.HEADING, 0]), [60, 60])


@pytest.mark.parametrize(
    ("topic", "fields", "parameters"),
    [
        ("vehicle_gnss", GNSS | {"antenna_offset": [[0, 0.5, 0]] * 2}, {"SENS_GNSS0_OFFX": 2}),
        ("vehicle_gps_position", GPS | {f"antenna_offset_{a}": [0.5 * (a == "y")] * 2 for a in "xyz"}, {}),
        ("sensor_gps", GPS | {"antenna_offset_y": [0, 0]}, {"SENS_GPS0_OFFX": 0, "SENS_GPS0_OFFY": 0.5}),
        ("sensor_gnss", GNSS, {"SENS_GNSS0_OFFX": 2, "SENS_GNSS1_ID": 7, "SENS_GNSS1_OFFY": 0.5}),
    ],
)
def test_a_newer_log_gives_the_antenna_of_the_receiver_that_is_read(tmp_path, topic, fields, parameters):
    topics = {"sensor_combined": imu(), topic: (MICROSECONDS[[5, 9]], fields)}
    path = written(tmp_path / "a.ulg", parameters | {"EKF2_IMU_POS_X": 0.125}, **topics)
    assert open_recording(path).antenna == (-0.125, -0.5, 0)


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

"""Echoed messages, Gyroflow's logs, ULog, and tables and bags of less usual kinds."""

import struct
import subprocess
import sys

import numpy as np
import pytest
import yaml
from recording_kit import (
    LONG,
    SHORT,
    Messages,
    assert_holds,
    load,
    plain_text,
    saved,
    stamps_of,
    storage_file,
    table_text,
)
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from fpf_attitude.errors import InputError
from fpf_attitude.messages.joining import Accelerations
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.bags import recording as bag_recording
from fpf_attitude.stream.samples import Aid

STAMPS = stamps_of(SHORT)
LOST = "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"
WAITING = "WARNING: topic [/imu] does not appear to be published yet\n"


def message(row, nine, **vectors):
    sec, nanosec = divmod(int(STAMPS[row]), 10**9)
    fields = {"header": {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": "imu"}}
    for name, values in vectors.items():
        fields |= {name: dict(zip("xyzw", values, strict=False)), f"{name}_covariance": nine[:]}
    return fields


def imus(nine=None):
    readings = zip(SHORT.gyro.tolist(), SHORT.accel.tolist(), strict=True)
    return [
        message(
            row,
            nine or [0.0] * 9,
            orientation=(0.0, 0.0, 0.0, 1.0),
            angular_velocity=w,
            linear_acceleration=a,
        )
        for row, (w, a) in enumerate(readings)
    ]


def as_yaml(fields, flow=False):
    return yaml.dump(fields, width=sys.maxsize, default_flow_style=flow, sort_keys=False) + "---\n"


def as_csv(value):
    if isinstance(value, dict | list):
        return ",".join(map(as_csv, value.values() if isinstance(value, dict) else value))
    return str(value)


ECHOES = {
    "yaml": as_yaml,
    "flow style": lambda fields: as_yaml(fields, True),
    "inline arrays": lambda fields: as_yaml(fields, None),
    "yaml with info": lambda fields: "received_timestamp: 5\nsource_timestamp: 4\n---\n" + as_yaml(fields),
    "csv": lambda fields: as_csv(fields) + "\n",
    "csv with info": lambda fields: f"4,5,None,None,{as_csv(fields)}\n",
}


@pytest.mark.parametrize("nine", [None, "<array type: double[9]>"])
@pytest.mark.parametrize("echo", ECHOES.values(), ids=ECHOES)
def test_an_echo_is_read_past_its_notices_and_up_to_its_cut(tmp_path, echo, nine):
    texts = list(map(echo, imus(nine)))
    text = "".join([WAITING, *texts[:3], LOST, *texts[3:], texts[0][: len(texts[0]) * 2 // 3]])
    recording = open_recording(saved(tmp_path / "imu.txt", text))
    chunk = recording.load()
    assert_holds(chunk, SHORT, with_mag=False)
    assert chunk.stamps_ns.tolist() == STAMPS.tolist()
    assert (recording.frame_id, recording.reference()) == ("imu", None)


@pytest.mark.parametrize(("form", "suffix"), [("yaml", "yaml"), ("csv", "csv")])
def test_a_folder_of_echoes_has_the_field_too(tmp_path, form, suffix):
    fields = [message(row, [0.0] * 9, magnetic_field=m) for row, m in enumerate(SHORT.mag.tolist())]
    saved(tmp_path / f"a.{suffix}", "".join(map(ECHOES[form], imus())))
    saved(tmp_path / f"b.{suffix}", "".join(map(ECHOES[form], fields)))
    saved(tmp_path / "gyro.yaml", "gyro: [1.0, 2.0, 3.0, 4.0, 5.0]\n")
    assert_holds(load(tmp_path), SHORT)


@pytest.mark.parametrize("header", ["t,gx,gy,gz,ax,ay,az,mx,my,mz", "t,gx,gy,gz,ax,ay,ax,mx,my,mz"])
def test_gyroflows_counts_are_scaled(tmp_path, header):
    title = "GYROFLOW IMU LOG\nversion,1.3\ntimestamp,1644159993\n"
    title += "tscale,0.0018\ngscale,5e-4\nascale,0.25\nmscale,2\n"
    counts = SHORT.gyro / 5e-4, SHORT.accel / 9.80665 * 4, SHORT.mag * 5e3
    path = saved(tmp_path / "a.gcsv", table_text(title + header, range(60), *counts))
    assert_holds(load(path), SHORT)
    assert load(path).stamps_ns.tolist() == list(range(0, 60 * 1_800_000, 1_800_000))
    with pytest.raises(InputError, match="gscale must be a number"):
        load(saved(path, path.read_text().replace("5e-4", "fast")))


def test_gyroflows_columns_go_by_their_names_where_those_are_whole(tmp_path):
    text = table_text("CAMERA IMU LOG\nt,ax,ay,az,gx,gy,gz", range(60), SHORT.accel / 9.80665, SHORT.gyro)
    assert_holds(load(saved(tmp_path / "a.gcsv", text)), SHORT, with_mag=False)


@pytest.mark.parametrize("unit", [1, 1e3, 1e6])
@pytest.mark.parametrize("burst", [3, 10, 50])
def test_the_unit_of_stamps_in_bursts_is_found(tmp_path, unit, burst):
    row = np.arange(len(LONG.t))
    t = row // burst * burst / 100 + row % burst * 2e-5
    np.testing.assert_allclose(
        load(saved(tmp_path / "a.csv", plain_text(LONG, t * unit))).samples.t, t, atol=1e-9
    )


def two_sensors(tmp_path, name, labels, turn=(90, 0, 0)):
    other = Rotation.from_euler("xyz", turn, degrees=True)
    pairs = [np.c_[LONG.gyro, LONG.accel], np.c_[other.apply(LONG.gyro), other.apply(LONG.accel)]]
    times = [f"{t + 0.004 * side:.3f},{labels[side]}" for t in LONG.t for side in (0, 1)]
    rows = np.stack(pairs, 1).reshape(-1, 6)
    return saved(tmp_path / "a.csv", table_text(f"t,{name},gx,gy,gz,ax,ay,az", times, rows))


@pytest.mark.parametrize(
    ("name", "labels", "turn", "rows"),
    [
        ("sensor_id", ("1.000", "2.000"), (0, 0, 0), "sensor_id=1"),
        ("limb", ("thigh", "shank"), (90, 0, 0), "limb=thigh"),
        ("battery", ("3.7", "3.7"), (90, 0, 0), "1/2"),
    ],
)
def test_two_sensors_in_turn_are_refused_with_a_remedy_that_works(tmp_path, name, labels, turn, rows):
    path = two_sensors(tmp_path, name, labels, turn)
    with pytest.raises(InputError, match=f"--rows '?{rows}"):
        load(path)
    assert_holds(load(path, rows=rows), LONG, with_mag=False)
    assert len(load(path, rows="all").stamps_ns) == 2 * len(LONG.t)


def test_a_toggling_flag_is_no_second_sensor(tmp_path):
    assert len(load(two_sensors(tmp_path, "led", "01", (0, 0, 0))).stamps_ns) == 2 * len(LONG.t)


def test_a_flag_for_fresh_readings_is_no_second_sensor(tmp_path):
    row = np.arange(len(LONG.t))
    held = LONG.gyro[row // 8 * 8], LONG.accel[row // 8 * 8], row % 8 == 0
    assert (
        len(load(saved(tmp_path / "a.csv", table_text("t,gx,gy,gz,ax,ay,az,new", LONG.t, *held))).stamps_ns)
        == 2000
    )


def test_an_acceleration_is_interpolated_held_or_missing():
    buffer = Accelerations()
    buffer.add(1.0, (0, 0, 1))
    buffer.add(1.1, (0, 10, 1))
    assert buffer.at(1.025) == pytest.approx([0, 2.5, 1])
    assert buffer.at(1.2) == (0, 10, 1)
    assert np.isnan(buffer.at(1.4)).all()
    buffer.add(1e9, (7, 7, 7))
    buffer.add(1.5, (0, 0, 2))
    assert buffer.at(1.5) == (0, 0, 2)


@pytest.mark.parametrize("topic", [None, "/camera/gyro/sample", "/camera/accel/sample"])
def test_a_gyro_and_an_accelerometer_on_two_topics_are_joined(tmp_path, monkeypatch, topic):
    monkeypatch.setattr(bag_recording, "CHUNK_ROWS", 8)
    kit, zero = Messages(), (0, 0, 0)
    kit.add("/tf_static", 1, kit.transforms(0, "gyro", "accel", (1, 0, 0, 0)))
    for row, stamp in enumerate(STAMPS):
        kit.add("/camera/gyro/sample", stamp, kit.imu(stamp, SHORT.gyro[row], zero, frame="gyro"))
        if row % 3 == 0:
            upside_down = SHORT.accel[row] * (1, -1, -1)
            kit.add("/camera/accel/sample", stamp + 1, kit.imu(stamp, zero, upside_down, frame="accel"))
    samples = load(kit.write(tmp_path / "bag"), imu_topic=topic).samples
    np.testing.assert_array_equal(samples.gyro, SHORT.gyro)
    np.testing.assert_allclose(samples.accel, SHORT.accel[(np.arange(60) - 1).clip(0) // 3 * 3], atol=1e-12)
    assert_holds(load(kit.add_sensors(SHORT, imu="/camera/imu").write(tmp_path / "both")), SHORT)


@pytest.mark.parametrize("hidden", [{3}, {3, 11}, {3, 4}])
def test_an_mcap_needs_no_schemas_in_its_summary(tmp_path, hidden):
    path = storage_file(Messages().add_sensors(SHORT).write(tmp_path / "bag"))
    content = bytearray(path.read_bytes())
    (offset,) = struct.unpack_from("<Q", content, len(content) - 28)
    while content[offset] != 2:  # up to the footer; an opcode from 0x80 on is one that readers pass over
        content[offset] |= 0x80 * (content[offset] in hidden)
        offset += 9 + struct.unpack_from("<Q", content, offset + 1)[0]
    path.write_bytes(content)
    assert_holds(load(path), SHORT)


def test_a_vendors_own_type_is_listed(tmp_path):
    kit = Messages()
    kit.add("/imu", 1, kit.vector()).add("/battery", 2, kit.fix(0, (1, 2, 3)))
    with pytest.raises(
        InputError, match=r"republish.*\n.*/imu \(geometry_msgs/msg/Vector3\), /battery \(sensor"
    ):
        load(kit.write(tmp_path / "bag"))


@pytest.mark.filterwarnings("error")
def test_matlab_objects_are_named_as_such(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def timetable(name):
        sizes = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1))
        handle = element(14, sizes + element(1, b"") + element(6, bytes(4)))
        names = b"".join(element(1, text) for text in (name, b"MCOS", b"timetable"))
        return element(14, element(6, struct.pack("<II", 17, 0)) + names + handle)

    savemat(path := tmp_path / "a.mat", {})
    path.write_bytes(path.read_bytes() + timetable(b"Acceleration") + timetable(b"AngularVelocity"))
    with pytest.raises(InputError, match=r"MATLAB objects.*\n.*writetimetable"):
        load(path)
    savemat(path, {"t": SHORT.t, "gyro": SHORT.gyro, "accel": SHORT.accel})
    path.write_bytes(path.read_bytes() + timetable(b"Notes"))
    assert_holds(load(path), SHORT, with_mag=False)


def test_a_ulog_is_in_ros_axes(shared_data):
    pytest.importorskip("pyulog")
    recording = open_recording(shared_data / "logs/px4")
    samples, reference = load(recording.path, use_gnss=True).samples, recording.reference()
    attitude = Rotation.from_quat(np.roll(reference.quat_wxyz[0], -1))
    # The log starts at rest, with a roll of 1.08° and a bearing of 13.88°, which the field agrees with.
    np.testing.assert_allclose(attitude.as_euler("xyz", degrees=True), (1.08, 0.11, 90 - 13.88), atol=0.02)
    np.testing.assert_allclose(attitude.apply(samples.accel[:200].mean(axis=0)), (0, 0, 9.6), atol=0.1)
    np.testing.assert_allclose(attitude.apply(samples.mag[0]), (0, 44e-6, 5e-6), atol=1.5e-6)
    first = {aid: samples.aids.value[samples.aids.kind == aid][0] for aid in set(samples.aids.kind)}
    np.testing.assert_allclose(first[Aid.GNSS_FIX][:3], (63.4170622, 10.4082151, 106.766))
    np.testing.assert_allclose(first[Aid.GNSS_VELOCITY][:3], (-0.059, 0.047, -0.242), atol=1e-6)
    assert recording.orientations() == [reference.name]
    assert set(recording.unused_aids()) == {Aid.GNSS_FIX, Aid.GNSS_VELOCITY}


def test_only_bags_need_rosbags_and_only_ulogs_pyulog(cli, tmp_path):
    saved(tmp_path / "a.csv", plain_text())
    script = """
import contextlib, sys
sys.modules.update(dict.fromkeys(["rosbags", "apsw", "lz4", "pyulog"]))
from fpf_attitude.cli.main import main
for words in ["--help", "replay a.csv -o b.csv", "replay a.csv -o b.mcap", "check a.mcap", "check a.ulg"]:
    with contextlib.suppress(SystemExit):
        main(words.split())
"""
    for name in ("a.mcap", "a.ulg"):
        saved(tmp_path / name, "")
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr
    assert "Wrote b.csv" in said
    assert [line.partition(". To install")[0] for line in said.splitlines() if "error" in line] == [
        "error: writing a bag needs the package rosbags",
        "error: reading a bag needs the package rosbags",
        "error: reading a ULog needs the package pyulog",
    ]


@pytest.mark.parametrize("form", ["yaml", "flow style", "csv"])
@pytest.mark.parametrize("frame", ["", "0", "none", "a #1: x", "it's ---", 'say "µ😀', "left,imu"])
def test_an_echoed_frame_may_have_any_name(tmp_path, form, frame):
    messages = [each | {"header": each["header"] | {"frame_id": frame}} for each in imus()]
    recording = open_recording(saved(tmp_path / "imu.txt", "".join(map(ECHOES[form], messages))))
    assert_holds(recording.load(), SHORT, with_mag=False)
    assert recording.load().stamps_ns.tolist() == STAMPS.tolist()
    assert recording.frame_id == (frame.partition(",")[0] if form == "csv" else frame)


@pytest.mark.parametrize("form", ["yaml", "flow style", "csv"])
@pytest.mark.parametrize("has_own_header", [False, True])
def test_an_imu_and_a_field_inside_a_vendors_echoed_message_are_found(tmp_path, form, has_own_header):
    outer = {"header": {"stamp": {"sec": 5, "nanosec": 0}, "frame_id": "box"}} if has_own_header else {}
    fields = [message(row, [0.0] * 9, magnetic_field=m) for row, m in enumerate(SHORT.mag.tolist())]
    messages = [
        outer | {"imu": imu, "temperature": 21.5, "mag": field, "status": 3}
        for imu, field in zip(imus(), fields, strict=True)
    ]
    recording = open_recording(saved(tmp_path / "imu.txt", "".join(map(ECHOES[form], messages))))
    assert_holds(recording.load(), SHORT)
    assert (recording.load().stamps_ns.tolist(), recording.frame_id) == (STAMPS.tolist(), "imu")


@pytest.mark.parametrize("time_column", [None, "1"])
def test_an_unknown_echoed_message_keeps_its_nanoseconds(tmp_path, time_column):
    starts = [f"{ns // 10**9},{ns % 10**9},imu" for ns in STAMPS]
    path = saved(tmp_path / "a.csv", table_text("", starts, SHORT.gyro, SHORT.accel))
    chunk = load(path, time_column=time_column, gyro_columns="4,5,6", accel_columns="7,8,9")
    assert chunk.stamps_ns.tolist() == STAMPS.tolist()

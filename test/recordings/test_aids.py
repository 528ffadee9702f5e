"""Wheel speed, GNSS and heading, out of bags, tables and arrays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_kit import LONG, SHORT, Messages, load, saved, stamps_of, table_text
from scipy.spatial.transform import Rotation

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import ReadOptions, arrays, open_recording
from fpf_attitude.recordings.bags import recording as bag_recording
from fpf_attitude.recordings.bags.messages import NAV_SAT_FIX, decode, encode
from fpf_attitude.stream.samples import Aid

NAN = np.nan
ALL = {"use_wheel_speed": True, "use_gnss": True, "use_heading": True}
STAMPS = stamps_of(SHORT)
PLACE = (48.1, 11.5, 520.0)


def readings(chunk, aid):
    aids = chunk.samples.aids
    rows = aids.kind == aid
    return aids.value[rows, : 4 if aid == Aid.SPEED else 3], aids.stddev[rows], aids.before[rows].tolist()


def about_z(degrees):
    return Rotation.from_euler("z", degrees, degrees=True).as_quat()


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.text("ab", max_size=9), st.integers(-2, 2), st.integers(0, 3), st.sampled_from(["ros1", "<", ">"]))
def test_a_fix_is_coded_as_rosbags_does(frame, status, known, form):
    kit = Messages(ros1=form == "ros1")
    message = kit.fix(STAMPS[0], PLACE, status, known=known, frame=frame)
    if kit.ros1:
        payload = bytes(kit.store.serialize_ros1(message, NAV_SAT_FIX))
    else:
        payload = bytes(kit.store.serialize_cdr(message, NAV_SAT_FIX, little_endian=form == "<"))
    row = decode(NAV_SAT_FIX, [payload], kit.ros1).values[0]
    assert (row["status"], row["covariance_type"], *row["position"]) == (status, known, *PLACE)
    if form == "<":
        fields = {name: row[name] for name in row.dtype.names}
        assert encode(NAV_SAT_FIX, STAMPS[:1], [frame], **fields) == [payload]


@pytest.mark.parametrize("kind", ["Odometry", "TwistStamped", "TwistWithCovarianceStamped"])
def test_wheels_are_read_in_their_order_of_arrival_across_chunks(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(bag_recording, "CHUNK_ROWS", 7)
    kit = Messages().add_sensors(SHORT)
    for row in range(0, 60, 10):
        kit.add("/base/odom", STAMPS[row] + 3000, kit.twist(kind, STAMPS[row], (1 - row / 10, 0, 0)))
    kit.add("/cmd_vel", STAMPS[0], kit.twist("TwistStamped", STAMPS[0], (9, 0, 0)))
    kit.add("/odometry/filtered", STAMPS[0], kit.twist("Odometry", STAMPS[0], (9, 0, 0)))
    bag = kit.write(tmp_path / "bag")
    for options in ({"use_wheel_speed": True}, {"wheel_topic": "base/odom"}):
        value, _, before = readings(load(bag, **options), Aid.SPEED)
        assert (value[:, 0].tolist(), before) == ([1, 0, -1, -2, -3, -4], [1, 11, 21, 31, 41, 51])
        recording = open_recording(bag, ReadOptions(**options))
        assert (recording.settings({}), recording.unused_aids()) == ({"use_wheel_speed": True}, {})
    assert load(bag).samples.aids is None
    assert open_recording(bag).unused_aids() == {Aid.SPEED: ["/base/odom"]}


def test_a_fix_counts_by_its_status_and_takes_its_velocity_with_it(tmp_path):
    kit = Messages().add_sensors(SHORT)
    cases = [(PLACE, 2, 2), (PLACE, -1, 2), (PLACE, -2, 0), ((0, 0, 0), 0, 2), ((NAN,) * 3, 0, 2)]
    for row, (place, status, known) in enumerate(cases):
        kit.add("/ublox/fix", STAMPS[row], kit.fix(STAMPS[row], place, status, known=known))
        twist = kit.twist("TwistWithCovarianceStamped", STAMPS[row], (row, 2, 0), 0.25, "gps")
        kit.add("/ublox/fix_velocity", STAMPS[row] + 1, twist)
    bag = kit.write(tmp_path / "bag")
    value, stddev, _ = readings(load(bag, use_gnss=True), Aid.GNSS_FIX)
    no_fix = (0, 0, *[NAN] * 4)
    expected = [(*PLACE, 1, 2, 3), no_fix, (*PLACE, NAN, NAN, NAN), no_fix, no_fix]
    np.testing.assert_array_equal(np.c_[value, stddev], expected)
    value, stddev, _ = readings(load(bag, use_gnss=True), Aid.GNSS_VELOCITY)
    np.testing.assert_array_equal(
        np.c_[value, stddev], [(east, 2, 0, 0.5, 0.5, 0.5) for east in (0, 2, 3, 4)]
    )
    assert set(load(bag, use_gnss=True, gnss_velocity_topic="none").samples.aids.kind) == {Aid.GNSS_FIX}


@pytest.mark.parametrize(
    ("fix", "velocity"),
    [("/fix", "/vel"), ("/rover/fix", "/rover/vel"), ("/mavros/gp/raw/fix", "/mavros/gp/raw/gps_vel")],
)
def test_a_velocity_with_no_vertical_is_found_by_its_drivers_name(tmp_path, fix, velocity):
    kit, stamp = Messages().add_sensors(SHORT), STAMPS[0]
    kit.add(fix, stamp, kit.fix(stamp, PLACE)).add("/gps/filtered", stamp, kit.fix(stamp, PLACE))
    for topic in (velocity, "/mavros/local_position/velocity_local"):
        kit.add(topic, stamp, kit.twist("TwistStamped", stamp, (3, 4, 0)))
    bag = kit.write(tmp_path / "bag")
    assert open_recording(bag).unused_aids() == {Aid.GNSS_FIX: [fix], Aid.GNSS_VELOCITY: [velocity]}
    np.testing.assert_array_equal(readings(load(bag, use_gnss=True), Aid.GNSS_VELOCITY)[0], [(3, 4, NAN)])


def test_a_heading_is_the_vehicles_and_is_never_taken_for_the_imu_or_the_reference(tmp_path):
    kit = Messages().add_sensors(SHORT, imu="/xsens")
    kit.add("/tf_static", STAMPS[0], kit.transforms(0, "base_link", "antennas", about_z(90)))
    for stamp, variance in zip(STAMPS, (0.01, 1000.0, 0.0), strict=False):
        message = kit.imu(stamp, (0, 0, 0), (0, 0, 0), about_z(-150), "antennas")
        message.orientation_covariance = np.diag([1000.0, 1000.0, variance]).ravel()
        kit.add("/navheading", stamp, message)
    recording = open_recording(kit.write(tmp_path / "bag"), ReadOptions(use_heading=True))
    value, stddev, _ = readings(recording.load(), Aid.HEADING)
    np.testing.assert_allclose(np.c_[np.degrees(value[:, 0]), stddev[:, 0]], [(120, 0.1), (120, NAN)])
    assert (recording.reference(), recording.orientations()) == (None, [])


def test_the_mounting_is_on_base_frame_or_else_on_the_odometrys_child(tmp_path):
    kit, mounting = Messages().add_sensors(SHORT), Rotation.from_euler("xyz", [180, 10, 90], degrees=True)
    kit.add("/tf_static", 1, kit.transforms(0, "chassis", "imu_link", mounting.as_quat()))
    kit.add("/tf_static", 2, kit.transforms(0, "rear", "chassis", about_z(180)))
    kit.add("/odom", STAMPS[0], kit.twist("Odometry", STAMPS[0], (2, 0, 0), frame="chassis"))
    bag = kit.write(tmp_path / "bag")
    for base_frame, expected, speed in [
        ("", mounting, 2),
        ("rear", Rotation.from_quat(about_z(180)) * mounting, -2),
    ]:
        recording = open_recording(bag, ReadOptions(use_wheel_speed=True, base_frame=base_frame))
        found = Rotation.from_quat(np.roll(recording.settings({})["mounting_wxyz"], -1))
        assert (found * expected.inv()).magnitude() < 1e-9
        assert readings(recording.load(), Aid.SPEED)[0][0, 0] == pytest.approx(speed)
    assert open_recording(bag).settings({}) == {}


def test_an_aid_that_is_absent_ambiguous_or_of_another_type_is_named(cli, tmp_path):
    kit = Messages().add_sensors(SHORT)
    for topic in ("/left/odom", "/right/odom"):
        kit.add(topic, STAMPS[0], kit.twist("Odometry", STAMPS[0], (1, 0, 0)))
    replay = ["replay", kit.write(tmp_path / "bag"), "-o", "out.csv"]
    assert "--wheel-topic: /left/odom, /right/odom" in cli(*replay, "-p", "use_wheel_speed:=true").refusal()
    assert "which has nav_msgs/msg/Odometry" in cli(*replay, "--gnss-fix-topic", "/left/odom").refusal()
    assert (
        "warning: " + f"{replay[1]}: use_gnss is on, but no GNSS" in cli(*replay, "-p", "use_gnss:=true").err
    )


def test_arrays_give_each_aid_by_its_name(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_ROWS", 16)
    speed, fix = np.full(60, NAN), np.full((60, 3), NAN)
    speed[[3, 40]], fix[20] = (1.5, -2), PLACE
    aids = {
        "speed": speed,
        "gnss_fix": fix,
        "gnss_velocity": fix * NAN,
        "heading": speed,
        "heading_stddev": 0.1,
    }
    np.savez(tmp_path / "a.npz", t=SHORT.t, gyro=SHORT.gyro, accel=SHORT.accel, **aids)
    found = load(tmp_path / "a.npz", **ALL).samples.aids
    assert found.kind.tolist() == [Aid.SPEED, Aid.HEADING, Aid.GNSS_FIX, Aid.SPEED, Aid.HEADING]
    np.testing.assert_array_equal(found.t, SHORT.t[[3, 3, 20, 40, 40]])
    np.testing.assert_array_equal(found.before, [3, 3, 20, 40, 40])
    np.testing.assert_array_equal(found.value[:, 0], [1.5, 1.5, 48.1, -2, -2])
    np.testing.assert_array_equal(found.stddev[:, 0], [NAN, 0.1, NAN, NAN, 0.1])
    assert set(open_recording(tmp_path / "a.npz").unused_aids()) == {Aid.SPEED, Aid.GNSS_FIX, Aid.HEADING}


def with_columns(path, names, cells, stream=SHORT):
    columns = np.full((len(stream.t), len(cells)), NAN)
    columns[7] = cells
    return saved(
        path, table_text(f"t,gx,gy,gz,ax,ay,az,{names}", stream.t, stream.gyro, stream.accel, columns)
    )


@pytest.mark.parametrize(
    ("names", "cells", "aid", "value", "stddev"),
    [
        ("speed", [2], Aid.SPEED, [2], []),
        ("Wheel Speed (km/h)", [36], Aid.SPEED, [10], []),
        ("odom_vx,odom_vy,odom_yaw_rate (deg/s)", [1, 2, 90], Aid.SPEED, [1, 2, NAN, np.pi / 2], []),
        ("odometry_0,odometry_1,odometry_2,odometry_3", [1, 2, 3, 4], Aid.SPEED, [1, 2, 3, 4], []),
        ("speed,yaw_rate", [1, 2], Aid.SPEED, [1], []),
        (
            "/odom/twist/twist/linear/x,/odom/twist/twist/angular/z,/cmd_vel/twist/linear/y",
            [1, 2, 9],
            Aid.SPEED,
            [1, NAN, NAN, 2],
            [],
        ),
        ("speed_kmh", [36], Aid.SPEED, [10], []),
        ("/odom/twist/twist/linear/x,/cmd_vel/twist/linear/x", [2, 9], Aid.SPEED, [2], []),
        ("gnss_velocity_x,gnss_velocity_y,gnss_velocity_z", [1, 2, 3], Aid.GNSS_VELOCITY, [1, 2, 3], []),
        ("gnss_velocity[0],gnss_velocity[1],gnss_velocity[2]", [1, 2, 3], Aid.GNSS_VELOCITY, [1, 2, 3], []),
        ("vel_n_m_s,vel_e_m_s,vel_d_m_s", [1, 2, 3], Aid.GNSS_VELOCITY, [2, 1, -3], []),
        ("ve (m/s),vn (m/s)", [1, 2], Aid.GNSS_VELOCITY, [1, 2], []),
        ("Latitude (°),Longitude (°),Height (m)", PLACE, Aid.GNSS_FIX, PLACE, []),
        ("gnss_fix_0,gnss_fix_1,gnss_fix_2", PLACE, Aid.GNSS_FIX, PLACE, []),
        ("gps_lon,gps_lat,gnss_fix_stddev", [11.5, 48.1, 3], Aid.GNSS_FIX, PLACE[:2], [3, 3]),
        (
            "lat,lon,gnss_fix_stddev_east,gnss_fix_stddev_north,std_vel_e,std_vel_n",
            [48.1, 11.5, 3, 4, 1, 1],
            Aid.GNSS_FIX,
            PLACE[:2],
            [3, 4],
        ),
        ("heading_deg,heading_stddev", [90, 1.8], Aid.HEADING, [np.pi / 2], [np.pi / 100]),
    ],
)
def test_a_tables_columns_are_known_by_their_names(tmp_path, names, cells, aid, value, stddev):
    found = load(with_columns(tmp_path / "a.csv", names, cells), **ALL).samples.aids
    assert (found.kind.tolist(), found.before.tolist(), found.t.tolist()) == ([aid], [7], [SHORT.t[7]])
    np.testing.assert_allclose(found.value[0], [*value, NAN, NAN, NAN][:4])
    np.testing.assert_allclose(found.stddev[0], [*stddev, NAN, NAN, NAN][:3])


def test_a_flag_names_other_columns_and_an_unknown_unit_is_refused(tmp_path):
    path = with_columns(tmp_path / "a.csv", "u,speed (rpm)", [4, 100])
    assert readings(load(path, wheel_topic="u"), Aid.SPEED)[0][0, 0] == 4
    with pytest.raises(InputError, match=r"unit of column 'speed \(rpm\)'"):
        load(path, use_wheel_speed=True)


def test_a_fix_that_a_logger_repeats_counts_once(tmp_path):
    fixes = np.add(PLACE, np.outer(np.arange(len(LONG.t)) // 100, [1e-5, 0, 0]))
    path = saved(
        tmp_path / "a.csv",
        table_text("t,gx,gy,gz,ax,ay,az,lat,lon,alt", LONG.t, LONG.gyro, LONG.accel, fixes),
    )
    assert readings(load(path, use_gnss=True), Aid.GNSS_FIX)[2] == list(range(0, 2000, 100))


def test_an_aid_may_have_a_file_of_its_own(tmp_path):
    saved(tmp_path / "imu.csv", table_text("t,gx,gy,gz,ax,ay,az", SHORT.t, SHORT.gyro, SHORT.accel))
    saved(tmp_path / "wheels.csv", "t,speed\n0.105,1.5\n0.205,2.5\n")
    value, _, before = readings(load(tmp_path, use_wheel_speed=True), Aid.SPEED)
    assert (value[:, 0].tolist(), before) == ([1.5, 2.5], np.searchsorted(SHORT.t, [0.105, 0.205]).tolist())


def test_a_flag_names_the_odometry_s_columns_with_the_yaw_rate_last(tmp_path):
    path = with_columns(tmp_path / "a.csv", "u,v,w,r", [1, 2, 3, 4])
    for columns, expected in [
        ("u,r", [1, NAN, NAN, 4]),
        ("u,v,r", [1, 2, NAN, 4]),
        ("u,v,w,r", [1, 2, 3, 4]),
    ]:
        np.testing.assert_array_equal(readings(load(path, wheel_topic=columns), Aid.SPEED)[0], [expected])


def test_an_array_of_odometry_comes_before_the_speed_and_may_hold_a_yaw_rate_alone(tmp_path):
    odometry = np.full((60, 4), NAN)
    odometry[3], odometry[9, 3] = (1, 2, 3, 4), 5
    np.savez(
        tmp_path / "a.npz",
        t=SHORT.t,
        gyro=SHORT.gyro,
        accel=SHORT.accel,
        odometry=odometry,
        speed=np.ones(60),
    )
    np.testing.assert_array_equal(readings(load(tmp_path / "a.npz", **ALL), Aid.SPEED)[0], odometry[[3, 9]])
    assert len(readings(load(tmp_path / "a.npz", wheel_topic="speed"), Aid.SPEED)[0]) == 60


def test_a_twist_is_turned_into_the_vehicle_s_axes(tmp_path):
    """A DVL that is forward-right-down, and does not measure the vertical."""
    kit = Messages().add_sensors(SHORT)
    kit.add("/tf_static", 1, kit.transforms(0, "base_link", "dvl", (1, 0, 0, 0)))
    kit.add("/dvl/twist", STAMPS[0], kit.twist("TwistStamped", STAMPS[0], (1, 2, NAN), frame="dvl"))
    value = readings(load(kit.write(tmp_path / "bag"), use_wheel_speed=True), Aid.SPEED)[0]
    np.testing.assert_allclose(value, [(1, -2, NAN, -0.5)])


@pytest.mark.parametrize(
    ("kind", "frame", "degrees", "is_reported"),
    [
        ("pose", "map", 30, False),
        ("pose_covariance", "gnss", -60, False),
        ("pose_covariance", "elsewhere", 30, True),
        ("odometry", "gnss", -60, False),
        ("odometry", "elsewhere", 30, True),
    ],
)
def test_a_pose_gives_a_heading(tmp_path, kind, frame, degrees, is_reported):
    kit = Messages().add_sensors(SHORT)
    kit.add("/tf_static", 1, kit.transforms(0, "base_link", "gnss", about_z(90)))
    message = kit.attitude(kind, STAMPS[0], about_z(30), frame)
    if kind != "odometry":
        message.header.frame_id = frame
    if kind != "pose":
        message.pose.covariance[[0, 35]] = -1, 0.04  # Septentrio marks an absent position so
    kit.add("/navsatfix", STAMPS[0], kit.fix(STAMPS[0], PLACE)).add("/pose", STAMPS[0], message)
    recording = open_recording(kit.write(tmp_path / "bag"), ReadOptions(use_heading=True))
    value, stddev, _ = readings(recording.load(), Aid.HEADING)
    np.testing.assert_allclose(
        [np.degrees(value[0, 0]), stddev[0, 0]], [degrees, NAN if kind == "pose" else 0.2]
    )
    assert any("frame 'elsewhere'" in note for note in recording.notes) == is_reported


@pytest.mark.parametrize(
    ("frame", "expected"), [("gps", (-1, 0, 2)), ("base_link", (7, 7, 7)), ("other", (7, 7, 7))]
)
def test_tf_places_the_antenna(tmp_path, frame, expected):
    kit = Messages().add_sensors(SHORT)
    kit.add("/tf_static", 1, kit.transforms(0, "base_link", "imu_link", about_z(90), (0.5, 0.0, 0.25)))
    kit.add("/tf_static", 2, kit.transforms(0, "base_link", "gps", about_z(10), (-0.5, 0.0, 2.25)))
    kit.add("/fix", STAMPS[0], kit.fix(STAMPS[0], PLACE, frame=frame))
    recording = open_recording(kit.write(tmp_path / "bag"), ReadOptions(use_gnss=True))
    assert recording.settings({"antenna_position": (7, 7, 7)})["antenna_position"] == pytest.approx(expected)


@pytest.mark.parametrize(("frame", "is_ned"), [("gps_ned", True), ("NED", True), ("combined", False)])
def test_a_velocity_is_in_ned_if_its_frame_says_so(tmp_path, frame, is_ned):
    kit = Messages().add_sensors(SHORT)
    twist = kit.twist("TwistWithCovarianceStamped", STAMPS[3], (1.0, 2.0, 3.0), frame=frame)
    twist.twist.covariance[:15:7] = 1.0, 4.0, 9.0
    kit.add("/gps/velocity", STAMPS[3], twist)
    value, stddev, _ = readings(load(kit.write(tmp_path / "bag"), use_gnss=True), Aid.GNSS_VELOCITY)
    assert value.tolist() == [[2, 1, -3] if is_ned else [1, 2, 3]] and np.array_equal(stddev, abs(value))

import datetime
import re

import numpy as np
import pytest
from recording_kit import PLAIN_HEADER, SHORT, assert_holds, load, plain_text, saved, stamps_of, table_text

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.tables import table
from fpf_attitude.recordings.tables.text import LONGEST_LINE

DEG, G, UT = np.pi / 180, 9.80665, 1e-6
ROWS = np.arange(len(SHORT.t))
XYZW = SHORT.truth.as_quat()
WXYZ = np.roll(XYZW, 1, axis=1)


def xyz(*patterns):
    """`xyz("g#")` is gx,gy,gz; with @ the axis is a capital, and with % an index."""
    return ",".join(
        pattern.replace("#", axis).replace("@", axis.upper()).replace("%", str(index))
        for pattern in patterns
        for index, axis in enumerate("xyz")
    )


@pytest.mark.parametrize(
    ("gyro", "accel", "mag", "units"),
    [
        ("g#", "a#", "m#", (1, 1, 1)),
        ("G@_DPS", "A@_G", "M@_UT", (DEG, G, UT)),
        ("Gyroscope @ (deg/s)", "Accelerometer @ (g)", "Magnetometer @ (G)", (DEG, G, 1e-4)),
        ("w_RS_S_# [rad s^-1]", "a_RS_S_# [m s^-2]", "B# [nT]", (1, 1, 1e-9)),
        ("gyro_rad[%]", "accelerometer_m_s2[%]", "magnetometer_ga[%]", (1, 1, 1e-4)),
        ("G_@ [mdps]", "A_@ [mg]", "M_@ [mG]", (DEG / 1e3, G / 1e3, 1e-7)),
        ("As@(°/s)", "Acc@(g)", "H@(µT)", (DEG, G, UT)),
        ("ang_vel_#", "lin_acc_#", "magnetic_field.#", (1, 1, 1)),
        ("#gyro", "#acc", "#mag", (1, 1, 1)),
        ("Gy@", "Ac@", "compass#", (1, 1, 1)),
        ("gyro_#_dps_raw", "acc_#_g_raw", "mag_#_uT_cal", (DEG, G, UT)),
        ("gyro#dps", "acc#g", "mag#ut", (DEG, G, UT)),
        ("ω#", "gF#", "B#", (1, G, 1)),
        ("Drehrate @ (°/s)", "Beschleunigung @ (m/s²)", "Feld @ (µT)", (DEG, 1, UT)),
        ("角速度@(°/s)", "加速度@(g)", "磁场@(uT)", (DEG, G, UT)),
    ],
)
def test_columns_and_units_are_recognised(tmp_path, gyro, accel, mag, units):
    columns = SHORT.accel / units[1], SHORT.mag / units[2], SHORT.gyro / units[0], WXYZ[:, :3]
    text = table_text("time," + xyz(accel, mag, gyro, "gyro_bias_#"), SHORT.t, *columns)
    assert_holds(load(saved(tmp_path / "log.csv", text)), SHORT)


def dates(form, start=datetime.datetime(2024, 3, 25, 23, 59, 59, 800_000)):
    return [(start + datetime.timedelta(milliseconds=10 * int(row))).strftime(form) for row in ROWS]


BEFORE_MIDNIGHT_NS = 1_711_411_199_800_000_000


@pytest.mark.parametrize(
    ("name", "times", "first_ns"),
    [
        ("t", ROWS * 10 + 5000, 5 * 10**9),
        ("t", ROWS * 10_000, 0),
        ("t", ROWS * 10**7, 0),
        ("millis", ROWS * 10, 0),
        ("Time (µs)", ROWS * 10_000, 0),
        ("SampleTimeFine", ROWS * 100, 0),
        ("SampleTimeFine", ROWS * 10_000, 0),
        ("timestamp", stamps_of(SHORT), stamps_of(SHORT)[0]),
        ("timestamp", [f"{ns // 10**9}.{ns % 10**9:09}" for ns in stamps_of(SHORT)], stamps_of(SHORT)[0]),
        ("sec,nanosec", [f"{ns // 10**9},{ns % 10**9}" for ns in stamps_of(SHORT) + 6 * 10**8], None),
        ("time", dates("%Y-%m-%dT%H:%M:%S.%fZ"), BEFORE_MIDNIGHT_NS),
        ("time", dates("%Y-%m-%d %H:%M:%S.%f+01:00"), BEFORE_MIDNIGHT_NS - 3600 * 10**9),
        ("time", dates("%d.%m.%Y %H:%M:%S.%f"), BEFORE_MIDNIGHT_NS),
        ("time", dates("%m/%d/%Y %I:%M:%S.%f %p"), BEFORE_MIDNIGHT_NS),
        ("time", dates("%H:%M:%S.%f"), 86_399_800_000_000),
    ],
)
def test_every_way_to_write_time_gives_exact_stamps(tmp_path, name, times, first_ns):
    chunk = load(saved(tmp_path / "log.csv", name + plain_text(times=times)[1:]))
    assert_holds(chunk, SHORT)
    assert set(np.diff(chunk.stamps_ns)) == {10**7}
    assert first_ns in (None, chunk.stamps_ns[0])
    np.testing.assert_allclose(chunk.samples.t, chunk.stamps_ns / 1e9, rtol=0, atol=1e-6)


def test_a_rate_in_a_comment_and_a_counter_give_the_time(tmp_path):
    counter = np.where(ROWS < 30, ROWS + 65_516, ROWS + 65_518) % 65_536  # it wraps, then skips two
    text = "// Sample rate: 50.0Hz\nCounter" + plain_text(times=counter)[1:]
    steps = np.diff(load(saved(tmp_path / "log.txt", text)).stamps_ns) // 20_000_000
    assert steps.tolist() == [1] * 29 + [3] + [1] * 29


def test_a_rostopic_export_is_timed_by_its_stamps(tmp_path):
    covariance = ",".join(f"field.orientation_covariance{n}" for n in range(9))
    header = (
        f"%time,field.header.seq,field.header.stamp,field.header.frame_id,{xyz('field.orientation.#')},"
        f"field.orientation.w,{covariance},{xyz('field.angular_velocity.#', 'field.linear_acceleration.#')}"
    )
    starts = [f"{ns + 777},{row},{ns},imu_link" for row, ns in enumerate(stamps_of(SHORT))]
    text = table_text(header, starts, XYZW, np.zeros((len(ROWS), 9)), SHORT.gyro, SHORT.accel)
    recording = open_recording(saved(tmp_path / "imu.csv", text))
    assert_holds(recording.load(), SHORT, with_mag=False)
    assert recording.load().stamps_ns.tolist() == stamps_of(SHORT).tolist()
    np.testing.assert_array_equal(recording.reference().quat_wxyz, WXYZ)


def test_a_plotjuggler_export_has_a_row_for_each_message(tmp_path):
    names = (
        "/cmd_vel/angular/#",
        "/bno/angular_velocity/#",
        "/bno/linear_acceleration/#",
        "/b/magnetic_field/#",
    )
    blank = np.full((len(ROWS), 3), np.nan)
    rows = [
        (blank, blank, blank, SHORT.mag),
        (blank, SHORT.gyro, SHORT.accel, blank),
        (WXYZ[:, :3], *[blank] * 3),
    ]
    cells = np.stack([np.hstack(row) for row in rows], axis=1).reshape(-1, 12)
    times = (1.7e9 + SHORT.t[:, None] + (0, 0.001, 0.002)).ravel()
    text = table_text("__time," + xyz(*names), times, cells).replace("nan", "")
    chunk = load(saved(tmp_path / "export.csv", text))
    assert_holds(chunk, SHORT)
    assert chunk.samples.mag_before.tolist() == ROWS.tolist()


def test_a_euroc_folder_gives_its_imu_and_its_truth(tmp_path):
    stamps, quaternion = stamps_of(SHORT), "q_RS_w []," + xyz("q_RS_# []")
    imu = "#timestamp [ns]," + xyz("w_RS_S_# [rad s^-1]", "a_RS_S_# [m s^-2]")
    truth = f"#timestamp,{quaternion}," + xyz("b_w_RS_S_# [rad s^-1]", "b_a_RS_S_# [m s^-2]")
    file = saved(tmp_path / "mav0/imu0/data.csv", table_text(imu, stamps, SHORT.gyro, SHORT.accel))
    saved(
        tmp_path / "mav0/state_groundtruth_estimate0/data.csv",
        table_text(truth, stamps, WXYZ, SHORT.mag, SHORT.mag),
    )
    saved(tmp_path / "mav0/vicon0/data.csv", table_text(f"#timestamp [ns],{quaternion}", stamps, XYZW))
    saved(tmp_path / "mav0/cam0/data.csv", "#timestamp [ns],filename\n1,1.png\n")
    for path in (file, tmp_path):
        assert_holds(load(path), SHORT, with_mag=False)
    for choice, expected in ((None, WXYZ), ("mav0/vicon0/data.csv", XYZW)):
        np.testing.assert_array_equal(open_recording(tmp_path).reference(choice).quat_wxyz, expected)


def test_files_with_their_own_times_are_brought_to_the_gyros(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "CHUNK_ROWS", 16)
    accel_t, header = np.arange(-1, 90) * 0.007, "time,z,y,x"
    saved(tmp_path / "Gyroscope.csv", table_text(header, SHORT.t, SHORT.gyro[:, ::-1]))
    saved(tmp_path / "Accelerometer.csv", table_text(header, accel_t, np.outer(accel_t, [3, 2, 1])))
    saved(tmp_path / "Gravity.csv", table_text(header, accel_t, np.outer(accel_t * 0 + 1, [9.8, 0, 0])))
    saved(tmp_path / "Magnetometer.csv", table_text(header, SHORT.t[::4] + 0.005, SHORT.mag[::4, ::-1]))
    samples = load(tmp_path).samples
    np.testing.assert_array_equal(samples.gyro, SHORT.gyro)
    np.testing.assert_allclose(
        samples.accel, np.outer(SHORT.t, [1, 2, 3]) + np.array([0, 0, 9.8]), atol=1e-12
    )
    np.testing.assert_array_equal(samples.mag, SHORT.mag[::4])
    assert samples.mag_before.tolist() == (ROWS[::4] + 1).tolist()


@pytest.mark.parametrize(
    "header",
    [
        "Time,Accelerometer,,,Gyroscope,,\n,X,Y,Z,X,Y,Z",
        f"Time,{xyz('a#', 'g#')}\ns,m/(s^2),m/(s^2),m/(s^2),rad/s,rad/s,rad/s",
    ],
)
def test_a_header_may_take_two_rows(tmp_path, header):
    text = table_text(header, SHORT.t, SHORT.accel, SHORT.gyro)
    assert_holds(load(saved(tmp_path / "log.csv", text)), SHORT, with_mag=False)


def test_thousands_may_be_parted_by_no_break_spaces(tmp_path):
    times = [f"{ns:,}".replace(",", "\N{NO-BREAK SPACE}") for ns in stamps_of(SHORT)]
    field = [",".join(f"{value}\N{NO-BREAK SPACE}000" for value in (1, 2, 3))] * len(times)
    starts = map(",".join, zip(times, field, strict=True))
    text = table_text("t," + xyz("m#", "g#", "a#"), starts, SHORT.gyro, SHORT.accel)
    chunk = load(saved(tmp_path / "log.csv", text))
    assert chunk.stamps_ns.tolist() == stamps_of(SHORT).tolist()
    assert chunk.samples.mag[0].tolist() == [1000, 2000, 3000]


def test_flags_override_the_header(tmp_path):
    text = table_text("n," + xyz("gyro # (rad/s)", "u#"), ROWS, SHORT.accel / G, SHORT.gyro / DEG)
    flags = {"gyro_columns": "ux,UY,7", "accel_columns": "2,3,4", "gyro_unit": "deg/s", "accel_unit": "g"}
    chunk = load(saved(tmp_path / "log.csv", text), time_column="n", time_unit="ms", **flags)
    assert_holds(chunk, SHORT, with_mag=False)
    assert chunk.stamps_ns[1] == 10**6


def with_cell(row, column, cell):
    lines = [line.split(",") for line in plain_text().splitlines()]
    lines[row][column] = cell
    return "".join(",".join(line) + "\n" for line in lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (PLAIN_HEADER, "no rows of readings"),
        (plain_text(times=ROWS), "--time-unit.*--sample-rate"),
        (plain_text(times=dates("03/04/%Y %H:%M:%S.%f")), "line 2.*--date-order"),
        (plain_text(times=[f"{t} s" if t < 0.1 else f"{t * 1000} ms" for t in SHORT.t]), "is in ms, unlike"),
        ("t (ms)" + plain_text(times=[f"{t} s" for t in SHORT.t])[1:], "'t \\(ms\\)' has cells in s"),
        (plain_text(times=[f"{t} jiffies" for t in SHORT.t]), "line 2: '0.0 jiffies' in column 't'"),
        ("time (min)" + plain_text()[1:], "not in s, ms, us or ns"),
        ("foo" + plain_text()[1:], "--time-column"),
        (plain_text().partition("\n")[2], "no header line"),
        (plain_text().replace("gx,gy,gz", xyz("g# (LSB)")), "--gyro-unit"),
        (plain_text().replace("mx,my,mz", xyz("gyro2_#")), "--gyro-columns: 'gx', 'gyro2_x'"),
        (with_cell(9, 2, "oops"), "line 10: 'oops' in column 'gy'"),
        (with_cell(9, 0, "#REF!"), "line 10: '#REF!' in column 't'"),
        (with_cell(9, 2, "1,5"), "line 10: has 11 cells under 10"),
        (with_cell(9, 2, '"1,500"'), "line 10.*decimal or a thousands mark"),
        (with_cell(9, 2, "1" * LONGEST_LINE), "line 10: is over 100000 characters"),
        ("PK\3\4", "an archive"),
    ],
    ids=lambda value: "text" if len(value) > 50 else None,
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        load(saved(tmp_path / "log.csv", text))


def test_what_is_left_out_is_noted(tmp_path):
    text = re.sub(",[^,]*\n", "\n", plain_text())[:-70]
    recording = open_recording(saved(tmp_path / "log.csv", text))
    assert_holds(recording.load(), SHORT[:-1], with_mag=False)
    assert any("mx, my: not one x, y and z" in note for note in recording.notes)
    assert any("line 61: the last row is incomplete" in note for note in recording.notes)

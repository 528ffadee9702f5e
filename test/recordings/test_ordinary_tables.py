"""Tables as loggers, phones and spreadsheets really leave them."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from recording_kit import LONG, PLAIN_HEADER, SHORT, assert_holds, load, plain_text, saved, table_text

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.tables import workbook

G, IMU = 9.80665, "gx,gy,gz,ax,ay,az"
ROWS = np.c_[SHORT.t, SHORT.gyro, SHORT.accel, SHORT.mag]


@pytest.mark.parametrize(
    ("header", "named"),
    [
        ("t,gx (°/s),gy (°/s),gz (°/s),ax,ay,az,mx,my,mz", "gx"),
        ("t,gx_°/s,gy_°/s,gz_°/s,ax,ay,az,mx,my,mz", "gx_"),
        (f"t,{IMU},mx [µT],my [µT],mz [µT]", "mx"),
        (f"t,{IMU},Feld X [µT],Feld Y [µT],Feld Z [µT]", "Feld X"),
        (f"t (µs),{IMU},mx,my,mz", "t "),
        (PLAIN_HEADER + "\ns,°/s,°/s,°/s,m/s²,m/s²,m/s²,µT,µT,µT", "gx"),
    ],
)
@pytest.mark.parametrize(
    "garble",
    [
        lambda text: text.encode("cp1252"),
        lambda text: text.encode().decode("cp1252").encode(),
        lambda text: text.encode("ascii", "replace"),
    ],
)
def test_a_garbled_unit_is_refused_by_name(tmp_path, header, named, garble):
    (path := tmp_path / "a.csv").write_bytes(garble(table_text(header, SHORT.t, ROWS[:, 1:])))
    with pytest.raises(InputError, match=f"unit of column '{named}.*--encoding"):
        load(path)


def test_garbled_text_that_is_no_unit_does_no_harm(tmp_path):
    header = "Gerät 3\nt," + ",".join(f"Vitesse gyro {a} réelle (rad/s)" for a in "xyz") + ",ax,ay,az,T (°C)"
    path = saved(tmp_path / "a.csv", table_text(header, SHORT.t, ROWS[:, 1:8]), "cp1252")
    assert_holds(load(path), SHORT, with_mag=False)


@pytest.mark.parametrize("zeros", [9, 4096, 100_001, 300_000])
def test_zeros_from_a_power_cut_cost_only_the_row_that_they_cut(tmp_path, zeros):
    lines, gap = plain_text().splitlines(keepends=True), "\0" * zeros
    for text, kept in [
        ("".join(lines) + gap, np.arange(60)),
        ("".join(lines)[:-9] + gap, np.arange(59)),
        ("".join([*lines[:21], gap, *lines[21:]]), np.arange(60)),
        ("".join([*lines[:21], lines[21][:50], gap, lines[30][50:], *lines[31:]]), np.r_[:20, 30:60]),
    ]:
        assert_holds(load(saved(tmp_path / "a.csv", text)), SHORT[kept])


@pytest.mark.parametrize("streams", [("Depth", "Gyro", "Accel"), ("Gyro", "Accel")])
def test_realsenses_tables_are_named_as_several_and_read_once_apart(tmp_path, streams):
    header, parts = "Stream Type,Index,F#,HW Timestamp (ms),Host Timestamp(ms)", {}
    for name in streams:
        starts = [f"{name},0,{row},{1e3 * t:.3f},{1e3 * t + 7:.3f}" for row, t in enumerate(SHORT.t)]
        parts[name] = "\n".join([header, *starts, ""])
        if name != "Depth":
            parts[name] = table_text(f"{header},3DOF_x,3DOF_y,3DOF_z", starts, getattr(SHORT, name.lower()))
        saved(tmp_path / f"apart/{name}.csv", parts[name])
    title = "Configuration:\nStream Type,Stream Name,Format,FPS,Width,Height\nDepth,Depth,Z16,30,640,480\n"
    with pytest.raises(InputError, match="several tables"):
        load(saved(tmp_path / "frames.csv", "\n\n".join([title, *parts.values()])))
    assert_holds(load(tmp_path / "apart"), SHORT, with_mag=False)


def test_a_header_may_repeat_but_rows_are_never_read_under_the_wrong_one(tmp_path):
    first, second = plain_text(SHORT[:30]), plain_text(SHORT[30:])
    assert_holds(load(saved(tmp_path / "a.csv", first + second)), SHORT)
    with pytest.raises(InputError, match=r"line 32: .* several tables"):
        load(saved(tmp_path / "a.csv", first + second.replace(IMU, "ax,ay,az,gx,gy,gz")))


@pytest.mark.parametrize(
    "remark",
    [
        "Offsets: gx=0.01, gy=0.02, gz=0.03",
        "Calibrating gyro x, gyro y, gyro z",
        f"#{PLAIN_HEADER}",
        f"MPU6050 found{PLAIN_HEADER}",
    ],
)
def test_a_loggers_remark_is_no_other_table(tmp_path, remark):
    lines = plain_text().splitlines()
    assert_holds(load(saved(tmp_path / "a.csv", "\n".join([*lines[:30], remark, *lines[30:]]))), SHORT)


@pytest.mark.parametrize("empty", ["\t", " N/a ", "NULL "])
def test_a_padded_empty_cell_is_no_sample(tmp_path, empty):
    header, *lines = plain_text().splitlines()
    rows = [row for line in lines for row in (line, ",".join([line.partition(",")[0], *[empty] * 9]))]
    assert_holds(load(saved(tmp_path / "a.csv", "\n".join([header, *rows]))), SHORT)


def test_unnamed_columns_at_the_end_do_not_count_against_the_limit(tmp_path):
    text = plain_text(SHORT[:3])
    assert_holds(load(saved(tmp_path / "a.csv", text.replace("\n", "," * 16_000 + "\n"))), SHORT[:3])
    with pytest.raises(InputError, match="over 10,000 columns"):
        load(saved(tmp_path / "a.csv", "1," * 10_001))


def test_a_stray_quote_swallows_no_rows(tmp_path):
    remarks = [f'{t},"5 inch' if row == 7 else f"{t}," for row, t in enumerate(SHORT.t)]
    lines = [f"{line},{remark}" for line, remark in zip(plain_text().splitlines()[1:], remarks, strict=True)]
    assert_holds(load(saved(tmp_path / "a.csv", "\n".join([PLAIN_HEADER + ",n,remark", *lines]))), SHORT)


@pytest.mark.parametrize(
    ("metadata", "sign"), [("ios,false", -1), ("iOS,", -1), ("ios,true", 1), ("android,false", 1)]
)
@pytest.mark.parametrize("is_raw", [False, True])
def test_an_iphones_accelerations_get_the_usual_sign(tmp_path, metadata, sign, is_raw):
    gravity = SHORT.truth.inv().apply([0, 0, G])
    files = {"Accelerometer": SHORT.accel - gravity, "Gravity": gravity}
    if is_raw:
        files = {"AccelerometerUncalibrated": SHORT.accel / (G if sign < 0 else 1)}
    for name, values in {**files, "Gyroscope": sign * SHORT.gyro}.items():
        saved(tmp_path / f"{name}.csv", table_text("seconds_elapsed,z,y,x", SHORT.t, sign * values[:, ::-1]))
    saved(tmp_path / "Metadata.csv", f'version,device name,platform,standardisation\n3,"a, b",{metadata}')
    assert_holds(load(tmp_path), SHORT, with_mag=False)


@pytest.mark.parametrize(("name", "offset"), [("I", 0.0), ("compass", 2e-5), (None, 2e-5)])
def test_of_two_compasses_in_one_file_the_first_is_read(tmp_path, name, offset):
    saved(tmp_path / "IMU.csv", table_text(f"t,{IMU}", LONG.t, LONG.gyro, LONG.accel))
    second = np.tile([0, 1], len(LONG.t))[:, None]
    columns = [np.repeat(LONG.mag, 2, axis=0) + offset * second, *([second] if name else [])]
    header = "t,MagX,MagY,MagZ" + (f",{name}" if name else "")
    saved(tmp_path / "MAG.csv", table_text(header, np.repeat(LONG.t, 2), *columns))
    recording = open_recording(tmp_path)
    assert_holds(recording.load(), LONG)
    assert any("several sensors" in note for note in recording.notes)


def test_of_two_receivers_in_one_file_the_first_is_read(tmp_path):
    saved(tmp_path / "IMU.csv", table_text(f"t,{IMU}", LONG.t, LONG.gyro, LONG.accel))
    second, t = np.tile([0, 1], 19), np.repeat(np.arange(19.0), 2)
    saved(tmp_path / "GPS.csv", table_text("t,I,Lat,Lng", t, second, 48 + second + t / 1e5, 11 + 0 * t))
    np.testing.assert_allclose(load(tmp_path, use_gnss=True).samples.aids.value[:, 0], 48 + t[::2] / 1e5)


@pytest.mark.parametrize("date", ["25.03.2024", "25 Mar 2024", "Mar 25, 2024", "2024-March-25"])
def test_spaces_in_a_date_are_no_delimiter(tmp_path, date):
    times = [f"{date} 14:07:{t:05.2f}" for t in SHORT.t]
    text = table_text(PLAIN_HEADER.replace(",", "\t"), times, ROWS[:, 1:], delimiter="\t")
    assert load(saved(tmp_path / "a.tsv", text)).stamps_ns[1] == 1_711_375_620_010_000_000


def book(path, **sheets):
    workbook = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return path


def test_a_workbook_is_read_with_its_dates_and_gaps(tmp_path):
    start = datetime.datetime(2024, 3, 5, 23, 59, 59, 800_000)
    rows = [[start + datetime.timedelta(seconds=t), *row] for t, *row in ROWS.tolist()]
    rows[1::2] = [row[:7] for row in rows[1::2]]
    path = book(tmp_path / "a.xlsx", Notes=[["Run 3"]], Log=[["A title"], [], PLAIN_HEADER.split(","), *rows])
    chunk = load(path)
    np.testing.assert_allclose(chunk.samples.gyro, SHORT.gyro, rtol=1e-9)
    np.testing.assert_allclose(chunk.samples.mag, SHORT.mag[::2], rtol=1e-9)
    assert chunk.stamps_ns.tolist() == [1_709_683_199_800_000_000 + row * 10**7 for row in range(60)]


def test_a_workbook_may_have_a_sheet_for_each_sensor(tmp_path):
    sheets = {
        name: [["Time (s)", "x", "y", "z"], *np.c_[SHORT.t, values].tolist()]
        for name, values in (("Gyroscope", SHORT.gyro), ("Accelerometer", SHORT.accel))
    }
    path = book(tmp_path / "a.xlsx", **sheets)
    for given in (path, tmp_path):
        recording = open_recording(given)
        assert_holds(recording.load(), SHORT, with_mag=False)
        assert recording.files == [path]


def test_a_workbook_that_is_damaged_or_past_a_limit_is_refused(tmp_path, monkeypatch):
    path = book(tmp_path / "a.xlsx", Log=[PLAIN_HEADER.split(","), *ROWS.tolist()])
    with monkeypatch.context() as patch, pytest.raises(InputError, match="over 50 rows"):
        patch.setattr(workbook, "MOST_ROWS", 50)
        load(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", bytes(10**7))
    with pytest.raises(InputError, match="unpacks to over 100 times"):
        load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.txt", "text")
    with pytest.raises(InputError, match="not a readable workbook"):
        load(path)

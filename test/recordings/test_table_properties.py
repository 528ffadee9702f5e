"""Seeded properties of the text parsers."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_kit import SHORT, assert_holds, load, plain_text, saved, table_text

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.tables import cells, dates

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
FEW = SHORT[:12]
UNITS = {"Gyro": "°/s", "Accel": "m/s²", "Mag": "µT"}
HEADER = ",".join(
    ["Time (s)", *(f"{name} {axis} ({unit})" for name, unit in UNITS.items() for axis in "XYZ")]
)
CLEAN = table_text(HEADER, FEW.t, np.degrees(FEW.gyro), FEW.accel, FEW.mag * 1e6)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "log.csv"


@seeded
@given(
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str, str.lower, str.upper]),
    title=st.sampled_from(["", "Run 12 of 2024-03-05", "# exported; by, a logger", "Device,17,v2.1"]),
    blanks=st.sets(st.integers(0, 13), max_size=3),
    quoted=st.booleans(),
    trailing=st.booleans(),
)
def test_however_it_is_saved_a_table_reads_the_same(
    file, marks, encoding, newline, case, title, blanks, quoted, trailing
):
    delimiter, decimal = marks
    rows = [line.replace(".", "\0").split(",") for line in case(CLEAN).replace("Μ", "µ").splitlines()]
    quote = '"' if quoted or delimiter == " " else ""
    lines = [delimiter.join(quote + cell + quote for cell in row) + delimiter * trailing for row in rows]
    for place in blanks:
        lines.insert(place, delimiter * 9 * trailing)
    text = newline.join([*filter(None, [title]), *lines, ""]).replace("\0", decimal)
    chunk = load(saved(file, text, encoding), encoding=encoding if encoding.startswith("cp") else None)
    assert_holds(chunk, FEW)
    np.testing.assert_array_equal(chunk.samples.t, FEW.t)


@seeded
@given(
    st.sampled_from([CLEAN, plain_text(FEW, [f"2024-03-05 10:00:00.{n:02}" for n in range(12)])]),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 40), st.text('019.,;:e-+"#\n\t\0 (xtn²٣', max_size=6) | st.text()
        ),
        max_size=4,
    ),
)
def test_any_damage_gives_samples_or_a_clear_error(file, text, edits):
    for share, length, inserted in edits:
        place = int(share**2 * len(text))
        text = text[:place] + inserted + text[place + length :]
    try:
        recording = open_recording(saved(file, text))
        samples = recording.load().samples
        assert samples.gyro.shape == samples.accel.shape == (len(samples.t), 3)
    except InputError as error:
        assert str(file) in str(error)
        assert len(str(error).splitlines()) <= 2


@seeded
@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17e}", " {:+.17G} "]), st.sampled_from(".,"))
def test_a_number_reads_back_exactly(value, form, mark):
    assert cells.plain_numbers([form.format(value).replace(".", mark)], mark).astype(float) == [value]


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("-1,234,567", ".", -1234567),
        ("1.234,5", ",", 1234.5),
        ("1 234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("\N{MINUS SIGN}0,500", ".", -0.5),
        ('="1.5"', ",", 1.5),
        ("1,500", ".", None),
        ("1.500", ",", None),
        ("1,2,3", ".", None),
        ("1 2", ".", None),
    ],
)
def test_thousands_are_dropped_only_where_they_are_certain(cell, mark, value):
    plain = cells.plain_numbers([cell], mark)
    if value is None:
        with pytest.raises(ValueError):
            plain.astype(float)
    else:
        assert plain.astype(float) == [value]


@settings(seeded, max_examples=30)
@given(
    st.datetimes(datetime.datetime(1971, 1, 1), datetime.datetime(2200, 1, 1)),
    st.sampled_from(
        [
            ("%Y-%m-%dT%H:%M:%S.%f%z", "ymd"),
            ("%d/%m/%Y %H:%M:%S,%f %z", "dmy"),
            ("%b %d, %Y %I:%M:%S.%f %p %z", "mdy"),
        ]
    ),
    st.integers(-24, 24),
)
def test_a_date_reads_back_exactly(moment, form, half_hours):
    moment = moment.replace(tzinfo=datetime.timezone(datetime.timedelta(minutes=30 * half_hours)))
    since = moment - datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
    cell = moment.strftime(form[0])
    (found,) = dates.date_formats([cell], form[1])
    assert dates.nanoseconds([cell], found)[0] == since // datetime.timedelta(microseconds=1) * 1000

"""Names are matched by whole words, and a unit is read wherever it is written."""

import numpy as np
import pytest
from recording_kit import SHORT, assert_holds, load, saved, table_text

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import choosing, open_recording
from fpf_attitude.recordings.units import factor_of, unit_named
from fpf_attitude.stream.samples import Aid

G, IMU = 9.80665, "gx,gy,gz,ax,ay,az"
RISING = np.arange(len(SHORT.t))[:, None] * 0.37


@pytest.mark.parametrize("other", ["speed (m/s)", "speed [m s^-1]", "latency (ms)", "exposure (us)"])
def test_another_column_is_not_taken_for_the_time(tmp_path, other):
    text = table_text(f"{other},{IMU},t", RISING[:, 0], SHORT.gyro, SHORT.accel, SHORT.t[:, None])
    assert_holds(load(saved(tmp_path / "log.csv", text)), SHORT, with_mag=False)


@pytest.mark.parametrize(
    ("text", "unit"), [("ms", "ms"), ("m/s", None), ("m s", None), ("milli seconds", "ms")]
)
def test_a_unit_of_time_is_one_word(text, unit):
    assert unit_named(text, "time") == unit


@pytest.mark.parametrize(("delimiter", "gap", "mark"), [(",", " ", "."), (";", "", ","), ("\t", " ", ".")])
def test_units_in_every_cell_are_read(tmp_path, delimiter, gap, mark):
    values = np.c_[SHORT.t * 1000, np.degrees(SHORT.gyro), SHORT.accel / G, 3.6 * (1 + RISING)]
    units = ["ms", *["°/s"] * 3, *["g"] * 3, "km/h"]
    rows = [
        [f"{x:.12g}".replace(".", mark) + gap + unit for x, unit in zip(row, units, strict=True)]
        for row in values
    ]
    text = "".join(delimiter.join(row) + "\n" for row in [f"time,{IMU},speed".split(","), *rows])
    chunk = load(saved(tmp_path / "log.csv", text), use_wheel_speed=True)
    assert_holds(chunk, SHORT, with_mag=False)
    np.testing.assert_allclose(chunk.samples.aids.value[:, 0], 1 + RISING[:, 0])


def test_raw_counts_take_the_size_of_a_count(tmp_path):
    names = ",".join(f"{name}[{axis}]" for name in ("gyroADC", "accSmooth") for axis in range(3))
    counts = np.degrees(SHORT.gyro) * 16.4, SHORT.accel / G * 2048
    log = saved(tmp_path / "LOG00001.csv", table_text(f"time (us),{names}", np.rint(SHORT.t * 1e6), *counts))
    assert_holds(load(log, gyro_unit="1/16.4 deg/s", accel_unit="1/2048 g"), SHORT, with_mag=False)
    with pytest.raises(InputError, match=r"--accel-unit: '2048' is not one of .* such as '1/2048 g'"):
        load(log, accel_unit="2048")


@pytest.mark.parametrize("unit", ["0 g", "1/0 g", "1.2.3 g", "-1 g", "2 deg/s", "1e999 g", ""])
def test_a_count_must_have_a_size_in_the_sensors_unit(unit):
    assert factor_of("accel", "4.88e-1mg") == pytest.approx(0.488e-3 * G)
    with pytest.raises(ValueError, match="is not one of"):
        factor_of("accel", unit)


@pytest.mark.parametrize(
    ("topics", "wheels"),
    [
        (["/odom/unfiltered", "/odom"], ["/odom/unfiltered"]),
        (["/odometry/filtered", "/odom"], ["/odom"]),
        (["/simulation/odom", "/imu/odom"], ["/simulation/odom"]),
        (["/prefix/odom", "/rtkgps/odom", "/odomFiltered"], ["/prefix/odom"]),
        (["/preference/odom", "/groundtruth/odom", "/orbslam3/odom"], ["/preference/odom"]),
    ],
)
def test_topics_are_judged_by_whole_words(topics, wheels):
    assert choosing.likely_wheels(topics) == wheels


@pytest.mark.parametrize(("names", "is_fix"), [("accel_lat,accel_long", False), ("gps_lat,gps_long", True)])
def test_lateral_and_longitudinal_are_no_fix(tmp_path, names, is_fix):
    text = table_text(f"t,{IMU},{names}", SHORT.t, SHORT.gyro, SHORT.accel, RISING + 1, RISING + 2)
    assert (Aid.GNSS_FIX in open_recording(saved(tmp_path / "log.csv", text)).unused_aids()) == is_fix

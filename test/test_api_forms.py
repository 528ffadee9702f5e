"""The Python API with pandas' and NumPy's types, the forms of its result, and its loader."""

import datetime

import numpy as np
import pandas as pd
import pytest
from recording_kit import LONG, SHORT, Messages, plain_text, saved, stamps_of
from scipy.spatial.transform import Rotation

import fpf_attitude
from fpf_attitude import InputError, estimate, load
from fpf_attitude.settings.keywords import as_keywords

READINGS = {"gyro": SHORT.gyro, "accel": SHORT.accel, "mag": SHORT.mag}
DURATIONS = pd.to_timedelta(np.arange(60) * 10, "ms")
DATES = pd.Timestamp("2024-03-31 01:59:59.8", tz="Europe/Berlin") + DURATIONS  # the clocks go forward
TIMES = {
    "durations": DURATIONS,
    "series of durations": pd.Series(DURATIONS),
    "milliseconds": np.arange(0, 600, 10).astype("timedelta64[ms]"),
    "dates with a zone": pd.Series(DATES),
    "datetime64": np.datetime64("2024-03-05T10:00", "us") + np.arange(60) * 10_000,
    "datetimes": list(DATES.to_pydatetime()),
    "timedeltas": [datetime.timedelta(milliseconds=10 * row) for row in range(60)],
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_any_type_of_time_gives_what_seconds_give(times):
    expected = estimate(SHORT.t, **READINGS).quat_wxyz
    np.testing.assert_allclose(estimate(times, **READINGS).quat_wxyz, expected, atol=1e-4)
    estimator = fpf_attitude.Estimator()
    for t, gyro, accel, mag in zip(times, *READINGS.values(), strict=True):
        estimator.update_mag(t, mag)
        estimator.update(t, gyro, accel)
    np.testing.assert_allclose(estimator.quat_wxyz, expected[-1], atol=1e-4)


@pytest.mark.parametrize("run", [estimate, fpf_attitude.smooth])
def test_a_sample_rate_stands_in_for_the_times(run):
    expected = run(SHORT.t, **READINGS).quat_wxyz
    np.testing.assert_allclose(run(sample_rate=100, **READINGS).quat_wxyz, expected, atol=1e-9)
    for wrong in ({}, {"t": SHORT.t, "sample_rate": 100}, {"sample_rate": 0}):
        with pytest.raises(InputError, match="sample_rate"):
            run(**READINGS, **wrong)


def test_a_result_has_a_rotation_angles_and_a_frame_even_if_it_starts_late():
    accel = np.where(np.arange(60)[:, None] < 3, np.nan, SHORT.accel)
    result = estimate(DATES, SHORT.gyro, accel, SHORT.mag)
    assert (result.rotation[3:] * SHORT.truth[3:].inv()).magnitude().max() < 0.1
    assert len(result.rotation.inv()) == 60 and np.isnan(result.euler_angles[:3]).all()
    by_angles = Rotation.from_euler("ZYX", result.euler_angles[3:, ::-1])
    assert (by_angles * result.rotation[3:].inv()).magnitude().max() < 1e-9
    in_world = result.rotation.apply(result.acceleration) - (0, 0, 9.80665)
    np.testing.assert_allclose(
        result.rotation.apply(result.acceleration_without_gravity), in_world, atol=1e-9
    )
    assert result.to_dataframe().index.equals(DATES)


@pytest.mark.parametrize("name", ["drive.mcap", "drive.csv", "drive.npz"])
def test_a_loaded_recording_gives_what_replay_gives(cli, name):
    cli("simulate", "car", "-o", name, "--duration", "25", "--rate", "50", "--wheels", "--gnss", "--heading")
    aids = [word for aid in ("wheel_speed", "gnss", "heading") for word in ("-p", f"use_{aid}:=true")]
    cli("replay", name, "-o", "out.csv", *aids)
    ours, replayed = estimate(**load(name)).to_dataframe(), pd.read_csv("out.csv", index_col="t")
    shared = ours.columns.intersection(replayed.columns)
    assert len(shared) == 27
    np.testing.assert_allclose(ours[shared], replayed[shared], atol=1e-3)
    assert "gnss_fix" not in load(name, gnss_fix_topic="none")


def test_readings_that_arrive_late_keep_their_own_stamps(cli, tmp_path):
    kit, stamps = Messages().add_sensors(LONG[:600], mag=None), stamps_of(LONG[:600])
    for row in range(0, 600, 3):
        header, field = kit.header(stamps[row] + 10**6, "imu_link"), kit.vector(LONG.mag[row])
        kit.add(
            "/mag", stamps[row] + 10**8, kit.make("sensor_msgs/MagneticField", header, field, np.zeros(9))
        )
    cli("replay", kit.write(tmp_path / "bag"), "-o", "out.csv")
    replayed = pd.read_csv("out.csv")[["qw", "qx", "qy", "qz"]]
    np.testing.assert_allclose(estimate(**load("bag")).quat_wxyz, replayed, atol=1e-9)


def test_masked_and_missing_values_are_no_readings():
    gaps = np.tile(np.arange(60)[:, None] % 7 == 3, 3)
    with_nan = np.where(gaps, np.nan, SHORT.gyro)
    expected = estimate(SHORT.t, with_nan, SHORT.accel).quat_wxyz
    for gyro in np.ma.masked_array(SHORT.gyro + gaps, gaps), pd.DataFrame(with_nan).astype("Float64"):
        np.testing.assert_array_equal(estimate(SHORT.t, gyro, SHORT.accel).quat_wxyz, expected)


def test_a_parameter_file_gives_its_settings_of_the_estimator(tmp_path):
    text = "/**:\n  ros__parameters:\n    use_mag: false\n    seed: 3\n    base_frame: base_link\n"
    loaded = load(saved(tmp_path / "a.csv", plain_text()), params_file=saved(tmp_path / "p.yaml", text))
    assert {name: loaded[name] for name in loaded.keys() - {"t", *READINGS}} == {"use_mag": False, "seed": 3}


def test_messages_name_keywords(tmp_path):
    path = saved(tmp_path / "a.csv", plain_text(times=range(60)))
    with pytest.raises(InputError, match=r"give time_unit \(s, ms, us or ns\), or sample_rate"):
        load(path)
    assert load(path, sample_rate=50, gyro_columns=["gx", "gy", 4])["t"][1] == 0.02
    with pytest.raises(InputError, match="did you mean 'sample_rate'"):
        load(path, samplerate=50)
    with pytest.raises(InputError, match="world_frame is a setting of the ROS node only"):
        estimate(**READINGS, sample_rate=100, world_frame="ned")
    with pytest.warns(UserWarning, match='accel_unit="g"'):
        estimate(gyro=np.zeros((600, 3)), accel=np.tile([0, 0, 1.0], (600, 1)), sample_rate=100)


@pytest.mark.parametrize(
    ("message", "keywords"),
    [
        ("add -p use_mag:=false.", "add use_mag=False."),
        ("set gyro_axes:=y,x,-z, or wheel_scale:=0.28.", 'set gyro_axes="y,x,-z", or wheel_scale=0.28.'),
        ("mounting_wxyz:=[1.0,0,0,-0.5].", "mounting_wxyz=[1.0,0,0,-0.5]."),
        ("run--2/a.csv: --rows id=1; or --rows all", 'run--2/a.csv: rows="id=1"; or rows="all"'),
    ],
)
def test_flags_and_parameters_become_keywords(message, keywords):
    assert as_keywords(message) == keywords

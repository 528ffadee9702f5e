"""What is saved in `calibration_file`, and what of it is in force at the next start. This needs no ROS 2."""

import dataclasses
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fpf_attitude import Estimator
from fpf_attitude.recordings.writers.parameters import save_parameters
from fpf_attitude.ros import calibration_file
from fpf_attitude.ros.calibration_file import CalibrationFile
from fpf_attitude.settings.parameter_files import read_parameter_file
from fpf_attitude.simulation.sensors import UNCALIBRATED, simulate

FIXTURES = Path(__file__).parents[1] / "settings" / "fixtures"
FORMAT_1 = FIXTURES / "calibration_format_1.yaml"
UNLEARNT = FIXTURES / "saved_by_0.2_after_2_s.yaml"
MAG_BIAS = ("mag_bias_x", "mag_bias_y", "mag_bias_z")
WAVED = simulate(
    "handheld",
    rate=25,
    duration=90,
    errors=dataclasses.replace(UNCALIBRATED, hard_iron=40e-6, gyro_warm_up=0.0),
    magnets=False,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "imu.yaml"


def opened(path, **given):
    file = CalibrationFile(str(path), given, "/node", "imu")
    return file, Estimator(**file.settings)


def wave(estimator, rows=None):
    for sample in zip(WAVED.t[:rows], WAVED.gyro, WAVED.accel, WAVED.mag, strict=False):
        estimator.update(*sample)
    return estimator


def turn_level(estimator, iron):
    """The same sensor, with this hard iron: 5 s at rest, and three full turns."""
    rng, t = np.random.default_rng(0), np.arange(1100) / 25
    rate = 0.5 * (t > 5)
    field = Rotation.from_rotvec(np.outer(np.cumsum(rate) / 25, (0, 0, 1))).inv().apply((0, 20e-6, -40e-6))
    for row in range(len(t)):
        gyro = rng.normal(WAVED.flaws.gyro_gain[:, 2] * rate[row] + WAVED.flaws.gyro_bias[0], 1e-3)
        accel = rng.normal(WAVED.flaws.accel_gain[:, 2] * 9.81 + WAVED.flaws.accel_bias, 0.02)
        estimator.update(t[row], gyro, accel, rng.normal(field[row] + iron, 2e-7))
    return estimator


def iron_of(settings):
    return np.array([settings[name] for name in MAG_BIAS])


def said(file):
    return {each.code: each.message for each in file.findings()}


def test_a_file_of_format_1_loads_and_a_run_with_no_samples_leaves_it(tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path)
    file = CalibrationFile(path, {"mag_bias_x": 1.0, "filter": "iekf"}, "/node")
    assert file.settings["mag_bias_x"] == 2.999813e-05 and file.settings["filter"] == "iekf"
    assert file.close(Estimator(**file.settings)) == ""
    assert Path(path).read_bytes() == FORMAT_1.read_bytes()


def test_an_earlier_releases_zeros_open_but_override_no_calibration(path):
    shutil.copy(UNLEARNT, path)
    assert CalibrationFile(str(path), {}, "/node").settings == read_parameter_file(UNLEARNT)
    given = {"mag_bias_x": 2e-5, "mag_delay": 0.01, "gyro_matrix": tuple(1.03 * np.eye(3).ravel())}
    given |= {"accel_bias": (0.3, 0.0, 0.2), "accel_bias_stddev": (0.02,) * 3}
    file, _ = opened(path, **given)
    assert given.items() <= file.settings.items() and "gyro_matrix_stddev" not in file.settings
    assert file.settings["initial_gyro_bias"] == read_parameter_file(UNLEARNT)["initial_gyro_bias"]
    assert "instead of the file's gyro matrix, accelerometer, iron" in said(file)["calibration_loaded"]


@pytest.mark.parametrize(("now", "file_wins"), [(1e-5, True), (0.0, True), (2e-5, False)])
def test_it_overrides_only_the_values_that_it_was_learnt_on_top_of(path, now, file_wins):
    file, estimator = opened(path, mag_bias_x=1e-5)
    file.close(wave(estimator))
    for _ in range(2):  # a run that measures no iron changes nothing
        file, estimator = opened(path, mag_bias_x=now)
        assert file.settings["mag_bias_x"] == pytest.approx(
            WAVED.flaws.mag_bias[0] if file_wins else now, abs=2e-6
        )
        assert ("instead of the file's iron" in said(file)["calibration_loaded"]) != file_wins
        file.close(wave(estimator, 75))
    np.testing.assert_allclose(iron_of(read_parameter_file(path)), WAVED.flaws.mag_bias, atol=2e-6)


def test_what_calibrate_writes_into_the_file_is_in_force(path):
    file, estimator = opened(path)
    file.close(wave(estimator))
    save_parameters(path, {"mag_bias_x": 3e-5})
    assert opened(path, mag_bias_x=2e-5)[0].settings["mag_bias_x"] == 3e-5


def test_after_a_reset_what_is_measured_in_part_replaces_nothing_better(path):
    file, estimator = opened(path)
    assert file.save(wave(estimator))[0]
    before = read_parameter_file(path)
    estimator.reset()
    assert file.save(turn_level(estimator, WAVED.flaws.mag_bias))[0]
    after = read_parameter_file(path)
    assert abs(estimator.calibration()["mag_bias_z"] - before["mag_bias_z"]) > 1e-5
    assert all(after[name] == before[name] for name in (*MAG_BIAS, "accel_bias_stddev", "gyro_matrix"))

    estimator.reset()
    moved = WAVED.flaws.mag_bias + np.array((15e-6, 0, 0))
    assert file.save(turn_level(estimator, moved))[0]
    np.testing.assert_allclose(iron_of(read_parameter_file(path))[:2], moved[:2], atol=2e-6)


def test_a_magnetometer_that_needs_no_correction_is_trusted_at_the_next_start(path):
    file, estimator = opened(path)
    file.close(turn_level(estimator, 0.0))
    _, estimator = opened(path)
    for row in range(50):
        estimator.update(row / 25, (0, 0, 0), (0, 0, 9.81), (0, 20e-6, -40e-6))
    assert np.degrees(np.sqrt(estimator.covariance[2, 2])) < 15


def test_what_is_carried_over_a_restart_is_pickled_and_reset_forgets_it():
    estimator = pickle.loads(pickle.dumps(wave(wave(Estimator()), 50)))
    assert estimator.statistics()["restarts"] == 1 and estimator.settings.mag_bias_x == 0
    np.testing.assert_allclose(iron_of(estimator.calibration()), WAVED.flaws.mag_bias, atol=2e-6)
    estimator.reset()
    assert not iron_of(estimator.calibration()).any()


def test_a_file_made_with_other_axes_stays_until_they_have_proved_right(path):
    file, estimator = opened(path, mag_axes="y,x,-z")
    file.close(estimator)
    save_parameters(path, {"mag_bias_y": 1e-5, "mag_bias_x": 1e-5})
    first, given = path.read_bytes(), {"mag_axes": "x,y,z"}
    file, estimator = opened(path, **given)
    assert file.settings == given and "mag_axes" in said(file)["calibration_file"]
    assert "until the iron has been measured anew" in file.save(wave(estimator, 75))[1]
    assert path.read_bytes() == first
    file.close(wave(estimator))
    assert path.with_name("imu.yaml.old").read_bytes() == first
    file, _ = opened(path, **given)
    np.testing.assert_allclose(iron_of(file.settings), WAVED.flaws.mag_bias, atol=2e-6)
    assert "calibration_file" not in said(file)


def test_a_unit_that_was_given_by_mistake_does_not_outlive_its_parameter(path):
    file, estimator = opened(path, gyro_unit="deg/s")
    file.close(wave(estimator, 75))
    assert opened(path)[1].settings.gyro_unit == "rad/s"


@pytest.mark.parametrize("is_newer", [True, False])
def test_an_earlier_releases_iron_gives_way_to_a_newer_parameter_file_and_goes_on_doing_so(path, is_newer):
    shutil.copy(FORMAT_1, path)
    robot, given = path.with_name("robot.yaml"), {"mag_bias_x": 1e-5}
    save_parameters(robot, given)
    os.utime(path if is_newer else robot, (1e9, 1e9))
    for _ in range(2):
        file = CalibrationFile(str(path), given, "/node", "imu", [robot])
        assert file.settings["mag_bias_x"] == (1e-5 if is_newer else 2.999813e-05)
        assert ("It replaces the given iron" in said(file)["calibration_loaded"]) != is_newer
        file.close(Estimator())
    assert opened(path, mag_bias_x=2e-5)[0].settings["mag_bias_x"] == 2e-5


def test_a_strength_alone_is_no_calibration_of_the_iron(path):
    file, estimator = opened(path)
    file.close(wave(estimator))
    assert "mag_bias_x" in opened(path, field_strength=5e-5)[0].settings


def test_a_file_that_holds_no_measurement_is_any_imus(path):
    CalibrationFile(str(path), {}, "/node", "camera").close(Estimator())
    assert path.exists() and "calibration_shared" not in said(opened(path)[0])


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_it_knows_its_imu_whatever_ends_its_lines(path, newline):
    file, estimator = opened(path)
    file.close(wave(estimator, 300))
    path.write_bytes(path.read_bytes().replace(b"\n", newline.encode()))
    assert "calibration_shared" in said(CalibrationFile(str(path), {}, "/node", "camera"))


def test_it_is_saved_now_and_then(tmp_path, monkeypatch):
    monkeypatch.setattr(calibration_file, "_FIRST_SAVE", 0.0)
    path = tmp_path / "new" / "imu.yaml"
    file, estimator = opened(path)
    file.save_if_due(wave(estimator))
    file._wait_for_writer()
    np.testing.assert_allclose(iron_of(read_parameter_file(path)), WAVED.flaws.mag_bias, atol=2e-6)
    path.unlink()
    file.save_if_due(estimator)
    file._wait_for_writer()
    assert not path.exists(), "the next is not due for a minute"


def test_an_implausible_value_is_learnt_anew_and_the_rest_is_kept(path):
    damage = "wheel_scale: 1.91\n    mounting_error: [0.0, 0.54, 0.0]\n    lever_arm: 0.3\n"
    path.write_text(f"{FORMAT_1.read_text()}    {damage}")
    file, estimator = opened(path)
    assert not file.settings.keys() & {"wheel_scale", "mounting_error"}
    assert file.settings["mag_bias_x"] == 2.999813e-05 and file.settings["lever_arm"] == 0.3
    assert "wheel_scale 1.91" in said(file)["calibration_file"]
    assert file.close(estimator) == ""
    again, _ = opened(path)
    assert again.settings["wheel_scale"] == 1 and said(again).keys() == {"calibration_loaded"}


def test_a_node_that_is_started_again_takes_over_from_its_last_process(path):
    last, estimator = opened(path)
    assert last.save(wave(estimator))[0]
    file, restarted = opened(path)
    assert "calibration_shared" in said(file) and "mag_bias_x" in file.settings
    last.close(estimator)
    assert file.save(restarted)[0] and "calibration_shared" not in said(file)

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from synthetic import after_rest, euler, sense, still, tumbling, turning

from fpf_attitude import InputError
from fpf_attitude.inspection.calibration.sensor import calibrate
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.parameter_files import load_parameters

HARD_IRON = np.array([35e-6, -35e-6, 34e-6])
SOFT_IRON = np.array([[1.12, 0.05, -0.03], [0.05, 0.92, 0.04], [-0.03, 0.04, 0.98]])
BIAS = np.radians([0.5, -1.0, 2.0])
FORMAT_1 = Path(__file__).parent / "fixtures" / "calibration_format_1.yaml"


def distorted(attitude=tumbling, seconds=50):
    stream = sense(after_rest(attitude, 8), seconds, noisy=True, rate=50)
    stream.mag = stream.mag @ SOFT_IRON + HARD_IRON
    stream.gyro += BIAS
    return stream


def replay_error(cli, stream, *arguments):
    """The largest error after the first second, in degrees."""
    assert cli("replay", "in.mcap", "-o", "out.csv", *arguments).status == 0
    estimate = Rotation.from_quat(np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=(2, 3, 4, 1)))
    return np.degrees((estimate * stream.truth.inv()).magnitude()[50:].max())


@pytest.mark.parametrize("per_tesla", [1, 1.09e7])
def test_it_finds_the_iron_and_the_gyros_errors_despite_a_passing_magnet(per_tesla):
    stream = distorted()
    stream.mag[1000:1150] += 30e-6
    stream.mag *= per_tesla
    fit = calibrate(stream.samples(), Settings())
    assert fit.iron.kind == "full"
    np.testing.assert_allclose(fit.iron.offset / per_tesla, HARD_IRON, atol=0.3e-6)
    undone = fit.iron.matrix @ SOFT_IRON
    np.testing.assert_allclose(undone / undone[0, 0], np.eye(3), atol=0.01)
    np.testing.assert_allclose(fit.gyro.bias, BIAS, atol=3e-4)
    assert fit.gyro.noise_density == pytest.approx(2e-4, rel=0.15)
    assert 6 < fit.gyro.seconds <= 8


def test_a_robot_that_only_turns_about_z_gets_the_planar_fit(cli, save):
    stream = distorted(turning(0.5), 35)
    assert "planar" in cli("calibrate", save(stream), "-o", "imu.yaml").out
    assert replay_error(cli, stream, "--params-file", "imu.yaml") < 2 < 20 < replay_error(cli, stream)


def test_the_file_mends_replay_and_satisfies_check(cli, save, tmp_path):
    stream = distorted()
    assert "needs calibrating" in cli("check", save(stream), "-p", "self_calibration:=false").out
    report = cli("calibrate", "in.mcap", "-o", "imu.yaml", "--plot", "field.png").out
    assert "coverage" in report and "residual" in report and "calibrated already" not in report
    assert (tmp_path / "field.png").read_bytes().startswith(b"\x89PNG")
    assert replay_error(cli, stream, "--params-file", "imu.yaml") < 2
    assert "0 error(s), 0 warning(s)" in cli("check", "in.mcap", "--params-file", "imu.yaml").out

    # ROS refuses a list of mixed types, and an integer for a real parameter.
    text = (tmp_path / "imu.yaml").read_text()
    values = yaml.safe_load(text)["/**"]["ros__parameters"].values()
    assert all(type(number) is float for value in values for number in np.array(value, object).ravel())
    assert "format_version: 1" in text


def test_a_file_of_format_1_always_opens_and_means_the_same(cli, save):
    """Never regenerate this file: users hold others like it."""
    stream = distorted()
    stream.gyro = np.degrees(stream.gyro)
    stream.mag = stream.mag[:, [1, 0, 2]] * (1, 1, -1)
    save(stream)
    assert replay_error(cli, stream, "--params-file", FORMAT_1) < 2
    stored = yaml.safe_load(FORMAT_1.read_text())["/**"]["ros__parameters"]
    assert load_parameters([FORMAT_1]).estimator.keys() == stored.keys()


def test_the_file_keeps_the_units_and_axes_that_it_rests_on(cli, save, tmp_path):
    stream = distorted()
    stream.gyro = np.degrees(stream.gyro)
    cli("calibrate", save(stream), "-o", "imu.yaml", "--gyro-unit", "deg/s", "-p", "gyro_axes:=-x,-y,z")
    settings = load_parameters([tmp_path / "imu.yaml"]).estimator
    assert (settings["gyro_unit"], settings["gyro_axes"]) == ("deg/s", "-x,-y,z")
    np.testing.assert_allclose(settings["initial_gyro_bias"], BIAS * (-1, -1, 1), atol=3e-4)


def test_a_sensor_that_is_calibrated_already_is_told_so(cli, save):
    assert "calibrated already" in cli("calibrate", save(sense(tumbling, 40, True, 50)), "-o", "imu.yaml").out


@pytest.mark.parametrize(
    "attitude", [still, turning(0.05), lambda t: euler(*0.15 * np.sin(np.outer([1, 1.3, 1.7], t)))]
)
def test_too_little_motion_is_refused_with_how_to_move(cli, save, tmp_path, attitude):
    (tmp_path / "imu.yaml").write_text("kept")
    refusal = cli("calibrate", save(distorted(attitude)), "-o", "imu.yaml").refusal()
    assert "too little motion" in refusal and "three axes" in refusal and "use_mag:=false" in refusal
    assert (tmp_path / "imu.yaml").read_text() == "kept"


def test_without_the_field_only_the_gyro_is_calibrated():
    fit = calibrate(distorted(still, 10).samples(), Settings(use_mag=False))
    assert fit.parameters().keys() == {"initial_gyro_bias", "gyro_noise_density"}
    with pytest.raises(InputError, match="never at rest"):
        calibrate(sense(tumbling, 10).samples(), Settings(use_mag=False))


def test_a_slow_steady_turn_is_not_taken_for_rest():
    stream = sense(turning(np.radians(5)), 80, noisy=True, rate=50)
    assert calibrate(stream.samples(), Settings()).gyro is None


def test_the_input_is_never_replaced(cli, save):
    assert "never replaced" in cli("calibrate", save(distorted()), "-o", "in.mcap").refusal()

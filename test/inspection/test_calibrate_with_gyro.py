"""The fits that compare the sensors with one another."""

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation, Slerp
from synthetic import after_rest, euler, sense, tumbling, turning

from fpf_attitude import Estimator
from fpf_attitude.inspection.calibration.sensor import calibrate
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.interpolation import to_rotation
from fpf_attitude.settings.estimator import Settings, axes_matrix

HARD_IRON = np.array([60e-6, -55e-6, 400e-6])
GYRO_MATRIX = np.array([[1.02, 0.006, -0.008], [-0.004, 0.985, 0.007], [0.009, 0.003, 1.015]])
GYRO_BIAS = np.radians([1.0, -4.0, 2.0])
ACCEL_BIAS, ACCEL_SCALE = np.array([0.3, -0.4, 0.2]), np.array([1.012, 0.99, 1.02])


def uncalibrated(attitude, seconds):
    stream = sense(attitude, seconds, noisy=True)
    stream.gyro = stream.gyro @ np.linalg.inv(GYRO_MATRIX).T + GYRO_BIAS
    stream.accel = stream.accel / ACCEL_SCALE + ACCEL_BIAS
    stream.mag += HARD_IRON
    return stream


def walking(t):
    return euler(2 * np.sin(0.15 * t), 0.3 + 0.08 * np.sin(5 * t), 0.06 * np.sin(3 * t))


def six_faces(t):
    poses = [(0, 0, 0), (90, 0, 0), (180, 0, 0), (-90, 0, 0), (0, 90, 0), (0, -90, 0), (0, 0, 0)]
    turns = Rotation.from_rotvec(np.repeat(np.radians(poses), 2, axis=0))
    return Slerp(np.add.outer(7.0 * np.arange(7), [0, 5]).ravel(), turns)(np.clip(t, 0, 47))


@pytest.mark.parametrize("mag_axes", ["x,y,z", "y,x,-z"])
def test_a_walk_gives_the_offset_and_the_delay_despite_a_passing_magnet(mag_axes):
    stream, axes = uncalibrated(walking, 60), axes_matrix(mag_axes)
    stream.add_field(np.outer(np.exp(-(((stream.t - 25) / 2) ** 2)), (30e-6, -20e-6, 20e-6)))
    stream.mag = stream.mag[np.maximum(np.arange(6000) - 4, 0)] @ axes
    fit = calibrate(stream.samples(), Settings(mag_axes=mag_axes))
    np.testing.assert_allclose(fit.iron.offset, HARD_IRON @ axes, atol=2e-6)
    assert fit.iron.delay == pytest.approx(0.04, abs=0.004)
    np.testing.assert_allclose(fit.parameters()["initial_gyro_bias"], GYRO_BIAS, atol=0.003)
    assert fit.accel is None


@pytest.mark.parametrize(("attitude", "use_mag"), [(after_rest(tumbling, 5), True), (six_faces, False)])
def test_the_accelerometer_and_the_gyros_scale(attitude, use_mag):
    fit = calibrate(uncalibrated(attitude, 47).samples(), Settings(use_mag=use_mag))
    settings = Settings(**fit.parameters())
    np.testing.assert_allclose(settings.accel_bias, ACCEL_BIAS, atol=0.02)
    np.testing.assert_allclose(settings.accel_scale, ACCEL_SCALE, atol=0.002)
    fitted, matrix = fit.gyro_scale.fitted, np.reshape(settings.gyro_matrix, (3, 3))
    assert fitted[:2].all() and (fitted[2] or not use_mag)
    np.testing.assert_allclose(matrix[:, fitted], GYRO_MATRIX[:, fitted], atol=0.003)


def test_a_run_that_starts_from_the_fit_is_right_at_once():
    fit = calibrate(uncalibrated(after_rest(tumbling, 5), 47).samples(), Settings())
    stream, estimator = uncalibrated(lambda t: tumbling(t + 60), 20), Estimator(**fit.parameters())
    errors = (to_rotation(estimator.process(stream.samples()).quat_wxyz) * stream.truth.inv()).magnitude()
    assert np.degrees(errors[100:].max()) < 1 and estimator.findings() == []


def test_a_robots_circles_are_not_taken_for_the_accelerometers_bias(cli, save):
    stream = uncalibrated(after_rest(turning(0.5), 8), 40)
    stream.accel[800:, 1] += 0.5
    report = cli("calibrate", save(stream), "-o", "imu.yaml").out
    assert "planar" in report and "Accelerometer: it is not fitted for x, y, z." in report
    assert "scale is not fitted for x, y" in report


def test_a_turn_between_straight_runs_is_no_bias():
    stream = sense(lambda t: euler(0.2 * np.clip(t - 10, 0, 10)), 30, noisy=True)
    stream.accel[:1000] += np.random.default_rng(1).normal(0, 0.5, (1000, 3))
    stream.accel[2000:] += np.random.default_rng(2).normal(0, 0.5, (1000, 3))
    stream.mag[:] = np.nan
    with pytest.raises(ValueError, match="never at rest"):
        calibrate(stream.samples(), Settings())


def test_a_resting_bias_of_30_degrees_a_second():
    stream = sense(turning(0), 10, noisy=True)
    stream.gyro += np.radians([17, -17, 17])
    fit = calibrate(stream.samples(), Settings(use_mag=False))
    np.testing.assert_allclose(np.degrees(fit.gyro.bias), [17, -17, 17], atol=0.02)


@pytest.mark.parametrize("fault", ["g", "axes"])
def test_faulty_inertial_sensors_leave_the_fit_to_the_field_alone(fault):
    stream = uncalibrated(tumbling, 40)
    if fault == "g":
        stream.accel /= 9.81
    else:
        stream.gyro = stream.gyro[:, [1, 2, 0]]
    fit = calibrate(stream.samples(), Settings())
    assert fit.parameters().keys() == {
        "mag_bias_x",
        "mag_bias_y",
        "mag_bias_z",
        "mag_soft_iron",
        "field_strength",
    }
    np.testing.assert_allclose(fit.iron.offset, HARD_IRON, atol=0.5e-6)


def test_other_settings_in_the_file_are_kept(cli, save, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text("/**:\n  ros__parameters:\n    base_frame: base_link  # mine\n    mag_bias_x: 1.0\n")
    assert cli("calibrate", save(uncalibrated(tumbling, 30)), "-o", file, "--params-file", file).status == 0
    values = yaml.safe_load(file.read_text())["/**"]["ros__parameters"]
    assert values["base_frame"] == "base_link" and "# mine" in file.read_text()
    assert values["mag_bias_x"] == pytest.approx(HARD_IRON[0], abs=1e-6)


def test_every_raw_phone(shared_data):
    offsets = {"nexus5": (62, -56, 409), "iphone5": (102, 288, 63)}
    errors = [
        np.linalg.norm(1e6 * fit.iron.offset - offsets[path.name.split("_")[0]])
        for path in shared_data.glob("raw_phones/*.npz")
        for fit in [calibrate(open_recording(path).load().samples, Settings())]
    ]
    assert np.mean(errors) < 3 and max(errors) < 6

"""`calibration_file`, and the calibration on /diagnostics."""

import dataclasses
import re
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from node_rig import Trigger, degrees_between
from scipy.spatial.transform import Rotation

from fpf_attitude import Estimator
from fpf_attitude.ros import calibration_file
from fpf_attitude.ros.calibration_file import CalibrationFile
from fpf_attitude.ros.messages import set_stamp, set_xyz, xyz_of
from fpf_attitude.settings.parameter_files import read_parameter_file
from fpf_attitude.simulation.aids import Gnss, Wheels
from fpf_attitude.simulation.sensors import UNCALIBRATED, simulate

TwistStamped = pytest.importorskip("geometry_msgs.msg").TwistStamped

FORMAT_1 = Path(__file__).parents[1] / "settings" / "fixtures" / "calibration_format_1.yaml"


def send(rig, run, count):
    for first in range(0, count, 100):
        for row in range(first, first + 100):
            rig.send(run.gyro[row], run.accel[row], run.mag[row], stamp=(row + 1) * 40_000_000)
        rig.answers(first + 100)
    truth = Rotation.from_quat(np.roll(run.quat_wxyz[count - 1], -1))
    return degrees_between(rig.heard["imu/data"][-1].orientation, truth)


def used_estimator(**settings):
    estimator = Estimator(**settings)
    estimator.update(0.0, (0, 0, 0), (0, 0, 9.81))
    return estimator


def test_what_one_run_learns_makes_the_next_right_from_its_start(start, tmp_path):
    errors = dataclasses.replace(UNCALIBRATED, hard_iron=60e-6, gyro_warm_up=0.0)
    run, file = (
        simulate("handheld", rate=25, duration=60, errors=errors, magnets=False),
        tmp_path / "imu.yaml",
    )
    file.write_bytes(b"\0" * 64)
    first = start(calibration_file=str(file))
    first.says("learnt anew")
    assert send(first, run, 1500) < 5
    assert "µT" in first.report(lambda values: values["imu_samples"] == "1500")["calibration.hard_iron"]
    first.process.send_signal(signal.SIGINT)
    assert first.process.wait(timeout=30) == 0
    saved = read_parameter_file(file)
    np.testing.assert_allclose([saved[f"mag_bias_{axis}"] for axis in "xyz"], run.flaws.mag_bias, atol=3e-6)
    assert file.with_name("imu.yaml.damaged").read_bytes() == b"\0" * 64

    second = start(calibration_file=str(file))
    assert send(second, run, 100) < 4
    corrected = np.multiply(saved["accel_scale"], run.accel[0] - saved["accel_bias"])
    np.testing.assert_allclose(xyz_of(second.heard["imu/data"][0].linear_acceleration), corrected, atol=1e-6)
    file.unlink()
    assert second.call(Trigger, "save_calibration", Trigger.Request()).success
    assert read_parameter_file(file).keys() == saved.keys()

    file.unlink()
    file.mkdir()  # which nobody can write to as a file
    refusal = second.call(Trigger, "save_calibration", Trigger.Request())
    assert not refusal.success and str(file) in refusal.message
    second.says("cannot be saved")
    second.feed(5)


def test_the_service_says_when_there_is_no_file(rig):
    answer = rig.call(Trigger, "save_calibration", Trigger.Request())
    assert not answer.success and "calibration_file is not set" in answer.message


def test_a_file_of_format_1_loads_and_a_run_with_no_samples_leaves_it(tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path)
    file = CalibrationFile(path)
    settings = file.load({"mag_bias_x": 1.0, "filter": "iekf"})
    assert settings["mag_bias_x"] == 2.999813e-05 and settings["filter"] == "iekf"
    assert file.close(Estimator(**settings)) == ""
    assert Path(path).read_bytes() == FORMAT_1.read_bytes()


def test_a_file_made_with_other_axes_is_not_used(tmp_path):
    path = str(tmp_path / "imu.yaml")
    assert CalibrationFile(path).save(used_estimator(mag_bias_x=1e-5))[0]
    file = CalibrationFile(path)
    assert file.load({"mag_axes": "y,x,-z"}) == {"mag_axes": "y,x,-z"}
    (finding,) = file.findings()
    assert finding.level == "warning" and "mag_axes" in finding.message


def test_it_is_saved_now_and_then(tmp_path, monkeypatch):
    monkeypatch.setattr(calibration_file, "_FIRST_SAVE", 0.0)
    path, estimator = tmp_path / "new" / "imu.yaml", used_estimator(mag_bias_x=1e-5)
    file = CalibrationFile(str(path))
    file.save_if_due(estimator)
    file._wait_for_writer()
    assert read_parameter_file(path)["mag_bias_x"] == pytest.approx(1e-5)
    path.unlink()
    estimator.update(0.01, (0, 0, 0), (0, 0, 9.81))
    file.save_if_due(estimator)
    file._wait_for_writer()
    assert not path.exists(), "the next is not due for a minute"


def test_an_implausible_value_is_learnt_anew_and_the_rest_is_kept(tmp_path):
    """Such values as a ride in a van once left, in a file with no mounting."""
    path = tmp_path / "imu.yaml"
    damage = "wheel_scale: 1.91\n    mounting_error: [0.0, 0.54, 0.0]\n    lever_arm: 0.3\n"
    path.write_text(f"{FORMAT_1.read_text()}    {damage}")
    file = CalibrationFile(str(path))
    settings = file.load({})
    assert not settings.keys() & {"wheel_scale", "mounting_error"}
    assert settings["mag_bias_x"] == 2.999813e-05 and settings["lever_arm"] == 0.3
    (finding,) = file.findings()
    assert finding.level == "warning" and "wheel_scale 1.91" in finding.message
    assert file.save(used_estimator(**settings))[0]
    again = CalibrationFile(str(path))
    assert again.load({})["wheel_scale"] == 1 and [each.level for each in again.findings()] == ["info"]


def test_a_turned_imu_is_named_and_the_next_start_is_clean(start, tmp_path):
    aids = {"wheels": Wheels(), "gnss": Gnss(), "mounting_rpy_deg": (0, 0, 90)}
    run, file = simulate("car", rate=25, duration=60, magnets=False, **aids), tmp_path / "imu.yaml"

    def drive(**more):
        rig = start(use_mag=False, use_wheel_speed=True, use_gnss=True, calibration_file=str(file), **more)
        publishers = [
            rig.node.create_publisher(TwistStamped, topic, 400)
            for topic in ("wheel/odometry", "gps/velocity")
        ]
        for publisher in publishers:
            rig.wait(publisher.get_subscription_count)
        rig.report()
        for row in range(len(run.t)):
            stamp = (row + 1) * 40_000_000
            for publisher, value in zip(
                publishers, ((run.speed[row], 0, 0), run.gnss_velocity[row]), strict=True
            ):
                if np.isfinite(value[0]):
                    message = TwistStamped()
                    set_stamp(message.header.stamp, stamp)
                    set_xyz(message.twist.linear, [float(each) for each in value])
                    publisher.publish(message)
            rig.send(run.gyro[row], run.accel[row], None, stamp=stamp)
            if row % 5 == 4:  # so that no topic runs ahead of another
                rig.answers(row + 1)
        report = rig.report(lambda values: values["imu_samples"] == str(len(run.t)))
        truth = Rotation.from_quat(np.roll(run.quat_wxyz[-1], -1))
        assert degrees_between(rig.heard["imu/data"][-1].orientation, truth) < 5
        rig.process.send_signal(signal.SIGINT)
        assert rig.process.wait(timeout=30) == 0
        return report

    report = drive()
    assert report["level"] == 1 and report["speed_used"] == "false"
    assert re.search(r"turned by \+(8[5-9]|9[0-5])°.*mounting_wxyz:=", report["finding.mounting_wrong"])
    assert "mounting_error" not in read_parameter_file(file)

    report = drive(mounts=[("base_link", "imu", Rotation.from_euler("z", 90, degrees=True))])
    assert "finding.mounting_wrong" not in report and report["speed_used"] == report["true_north"] == "true"
    saved = read_parameter_file(file)
    assert saved["wheel_scale"] == pytest.approx(1 / Wheels().scale, abs=0.02)
    assert np.abs(saved["calibrated_mounting_wxyz"]) == pytest.approx((0.707, 0, 0, 0.707), abs=1e-3)

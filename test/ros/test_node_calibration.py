"""`calibration_file`, and the calibration on /diagnostics."""

import dataclasses
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from node_rig import FIELD, Trigger, degrees_between
from scipy.spatial.transform import Rotation

from fpf_attitude.recordings.writers.parameters import save_parameters
from fpf_attitude.ros.messages import set_stamp, set_xyz, xyz_of
from fpf_attitude.settings.parameter_files import read_parameter_file
from fpf_attitude.simulation.aids import Gnss, Wheels
from fpf_attitude.simulation.sensors import UNCALIBRATED, simulate

TwistStamped = pytest.importorskip("geometry_msgs.msg").TwistStamped

DIES_SAVING = """
import os, sys
from fpf_attitude import Estimator
from fpf_attitude.ros.calibration_file import CalibrationFile
os.fsync = lambda _: os.kill(os.getpid(), 9)
CalibrationFile(sys.argv[1], {}, "/node", "imu").save(Estimator())
"""


def send(rig, run, count):
    for first in range(0, count, 100):
        for row in range(first, first + 100):
            rig.send(run.gyro[row], run.accel[row], run.mag[row], stamp=(row + 1) * 40_000_000)
        rig.answers(first + 100)
    truth = Rotation.from_quat(np.roll(run.quat_wxyz[count - 1], -1))
    return degrees_between(rig.heard["imu/data"][-1].orientation, truth)


def stop(rig):
    rig.process.send_signal(signal.SIGINT)
    assert rig.process.wait(timeout=30) == 0


def iron_in(file):
    saved = read_parameter_file(file)
    return [saved[f"mag_bias_{axis}"] for axis in "xyz"]


@pytest.fixture(scope="module")
def waved():
    errors = dataclasses.replace(UNCALIBRATED, hard_iron=60e-6, gyro_warm_up=0.0)
    return simulate("handheld", rate=25, duration=60, errors=errors, magnets=False)


def test_what_one_run_learns_makes_the_next_right_from_its_start(start, tmp_path, waved):
    run, file = waved, tmp_path / "imu.yaml"
    file.write_bytes(b"\0" * 64)
    first = start(calibration_file=str(file))
    first.says("learnt anew")
    assert send(first, run, 1500) < 5
    assert "µT" in first.report(lambda values: values["imu_samples"] == "1500")["calibration.hard_iron"]
    stop(first)
    saved = read_parameter_file(file)
    np.testing.assert_allclose(iron_in(file), run.flaws.mag_bias, atol=3e-6)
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


@pytest.mark.parametrize("event", ["reset", "loop", "step"])
def test_a_new_start_within_a_run_loses_no_calibration(start, tmp_path, waved, event):
    file = tmp_path / "imu.yaml"
    rig = start(calibration_file=str(file))
    send(rig, waved, 1500)
    if event == "reset":
        rig.reset()
    first_ns = 57 * 10**9 if event == "step" else 0
    for row in range(50):
        rig.send(waved.gyro[row], waved.accel[row], waved.mag[row], stamp=first_ns + (row + 1) * 40_000_000)
    last = rig.answers(50 if event == "reset" else 1550)[-1]
    if event == "reset":
        assert np.degrees(np.sqrt(last.orientation_covariance[8])) > 45, "it has not forgotten"
    else:
        assert degrees_between(last.orientation, Rotation.from_quat(np.roll(waved.quat_wxyz[49], -1))) < 4
    stop(rig)
    np.testing.assert_allclose(iron_in(file), waved.flaws.mag_bias, atol=3e-6)
    assert [each.name for each in tmp_path.iterdir()] == ["imu.yaml"]


def test_a_short_run_does_not_override_a_later_calibrate(start, tmp_path):
    file, iron = tmp_path / "imu.yaml", (14e-6, 0.0, 0.0)
    first = start(calibration_file=str(file))
    first.feed(300, gyro=(0.01, 0, 0), field=np.add(FIELD, iron))
    stop(first)
    saved = read_parameter_file(file)
    assert "initial_gyro_bias" in saved and not saved.keys() & {"mag_bias_x", "gyro_matrix", "mag_delay"}

    robot = tmp_path / "robot.yaml"
    save_parameters(robot, {"mag_bias_x": iron[0], "initial_gyro_bias": (0.011, 0, 0)})
    second = start("--params-file", str(robot), calibration_file=str(file))
    assert degrees_between(second.feed(5, field=np.add(FIELD, iron)).orientation, Rotation.identity()) < 1
    second.says("The given parameters are in force instead of the file's gyro bias")


def test_a_file_serves_one_imu_and_one_node(start, tmp_path, waved):
    from rcl_interfaces.srv import GetParameters

    file = tmp_path / "imu.yaml"
    owner = start(calibration_file=str(file))
    send(owner, waved, 1500)
    assert owner.call(Trigger, "save_calibration", Trigger.Request()).success

    twin = start(calibration_file=str(file))
    assert degrees_between(twin.feed(300).orientation, Rotation.identity()) < 1
    assert twin.says("Another node holds")["level"] == 1
    stop(owner)
    saved = file.read_bytes()
    assert not twin.call(Trigger, "save_calibration", Trigger.Request()).success
    stop(twin)

    other = start(calibration_file=str(file))
    assert degrees_between(other.feed(300, frame="camera").orientation, Rotation.identity()) < 1
    assert other.says("the IMU in frame 'imu', and this one is in 'camera'")["level"] == 1
    shown = other.call(GetParameters, "get_parameters", GetParameters.Request(names=["mag_bias_x"]))
    assert shown.values[0].double_value == 0 and "Starting from" not in other.log
    stop(other)
    assert file.read_bytes() == saved


def test_a_loop_of_links_is_a_finding(start, tmp_path):
    file = tmp_path / "imu.yaml"
    file.symlink_to(file)
    rig = start(calibration_file=str(file))
    rig.feed(5)
    assert not rig.call(Trigger, "save_calibration", Trigger.Request()).success
    assert rig.says("is a loop of links")["level"] == 1
    rig.feed(5)
    stop(rig)
    assert "Traceback" not in rig.log


def test_saves_that_are_killed_leave_nothing_that_piles_up(start, tmp_path):
    """The killed ones run no DDS, whose shared memory they would leave broken for later tests."""
    file, left = tmp_path / "imu.yaml", []
    for _ in range(2):
        assert subprocess.run([sys.executable, "-c", DIES_SAVING, file], timeout=60).returncode == -9
        left.append(len(list(tmp_path.iterdir())))
    rig = start(calibration_file=str(file))
    rig.feed(5)
    stop(rig)
    assert left[0] == left[1] > 1 and list(tmp_path.iterdir()) == [file]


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
        stop(rig)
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

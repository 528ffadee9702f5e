"""The commands that need ROS 2, against the real node."""

import re
import subprocess
import sys

import numpy as np
import pytest
from node_rig import LONGEST_START, stamps_of
from scipy.io import loadmat, savemat

from fpf_attitude.evaluation.metrics import attitude_errors, rmse
from fpf_attitude.recordings.writers.sensors import write_recording
from fpf_attitude.ros.demo.processes import ros_arguments, running
from fpf_attitude.ros.messages import wxyz_of
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels
from fpf_attitude.simulation.sensors import simulate

COMMAND = (sys.executable, "-m", "fpf_attitude.cli")


def play(rig, path, count, speed):
    words = ["play", str(path), "--namespace", rig.namespace, "--speed", str(speed)]
    with running([*COMMAND, *words], stdout=subprocess.PIPE, text=True) as player:
        rig.wait(lambda: len(rig.heard["imu/data"]) >= count, seconds=90)
        assert player.communicate(timeout=30)[0] == f"Published {count} IMU messages\n"
    assert player.returncode == 0
    return np.array([wxyz_of(each.orientation) for each in rig.heard["imu/data"]])


def test_a_real_trial_played_to_the_node_is_answered_and_accurate(rig, shared_data, tmp_path):
    trial = loadmat(shared_data / "broad" / "05_undisturbed_slow_rotation_with_breaks_B.mat")
    moving_from = int(np.argmax(trial["movement"].ravel()))
    rows = slice(moving_from - 700, moving_from + 1300)
    excerpt = {name: trial[name][rows] for name in ("imu_gyr", "imu_acc", "imu_mag")}
    savemat(tmp_path / "excerpt.mat", excerpt | {"sampling_rate": trial["sampling_rate"]})

    published = play(rig, tmp_path / "excerpt.mat", 2000, speed=1)
    rig.assert_outputs_agree("odom", "imu_link")
    errors = attitude_errors(published, trial["opt_quat"][rows]).total
    assert np.degrees(rmse(errors[700:])) < 2.5


def test_replay_gives_what_the_live_node_gives(start, cli, tmp_path):
    run = simulate("handheld", duration=9)
    run.mag[np.arange(900) % 3 != 1] = np.nan  # slower than the IMU, and late
    run.gyro[500] = np.nan
    bag, table = tmp_path / "walk.mcap", tmp_path / "replayed.csv"
    write_recording(bag, 1.7e9 + run.t, run.gyro, run.accel, run.mag, run.quat_wxyz)

    rig = start(world_frame="ned", yaw_offset=0.3)
    published = play(rig, bag, 900, speed=3)
    replay = ["replay", bag, "-o", table, "-p", "world_frame:=ned", "-p", "yaw_offset:=0.3"]
    assert cli(*replay).status == 0

    rows = [line.split(",") for line in table.read_text().splitlines()[1:]]
    assert [int(row[0].replace(".", "")) for row in rows] == stamps_of(rig.heard["imu/data"])
    np.testing.assert_allclose(np.array([row[1:5] for row in rows], float), published, atol=1e-9, rtol=0)


def test_aids_are_played_and_the_node_makes_of_them_what_replay_does(start, cli, tmp_path):
    run = simulate("car", rate=25, duration=30, wheels=Wheels(), gnss=Gnss(), heading=Heading())
    aids = {name: getattr(run, name) for name in ("speed", "gnss_velocity", "gnss_fix", "heading")}
    drive, table = tmp_path / "drive.npz", tmp_path / "replayed.csv"
    np.savez(drive, t=run.t, gyro=run.gyro, accel=run.accel, **aids)

    settings = {"use_mag": False, "use_wheel_speed": True, "use_gnss": True, "use_heading": True}
    rig = start(declination=0.3, **settings)
    published = play(rig, drive, 750, speed=10)
    replay = ["replay", drive, "-o", table, *ros_arguments(settings | {"declination": 0.3})[1:]]
    assert cli(*replay).status == 0

    report = rig.report(lambda values: values["imu_samples"] == "750")
    for name, readings in aids.items():
        assert int(report[f"{name}_samples"]) == np.isfinite(readings.reshape(750, -1)[:, 0]).sum() > 0
    replayed = np.loadtxt(table, delimiter=",", skiprows=1, usecols=range(1, 5))
    np.testing.assert_allclose(replayed, published, atol=1e-6, rtol=0)


@pytest.mark.parametrize("frames", [{}, {"base_frame": "base_link"}])
def test_a_simulated_robot_is_played_in_its_own_frame_with_no_warning(start, cli, tmp_path, frames):
    cli("simulate", "wheeled", "-o", "robot.mcap", "--wheels", "--rate", 50, "--duration", 20)
    rig = start(use_mag=False, use_wheel_speed=True, **frames)
    play(rig, tmp_path / "robot.mcap", 1000, speed=8)
    assert {(link.header.frame_id, link.child_frame_id) for link in rig.transforms(1000)} == {
        ("odom", "base_link")
    }
    statuses = [array.status[0] for array in rig.heard["diagnostics"]]
    counts = [
        next(int(each.value) for each in status.values if each.key == "imu_samples") for status in statuses
    ]
    assert {status.message for status, count in zip(statuses, counts, strict=True) if 0 < count < 1000} == {
        "OK"
    }


def test_the_demo_converges_and_draws(ros, tmp_path):
    words = [*COMMAND, "demo", "--duration", "7"]
    ended = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=LONGEST_START)
    assert ended.returncode == 0, ended.stderr
    answered, sent = re.search(r"Answered (\d+) of (\d+)", ended.stdout).groups()
    assert answered == sent and int(sent) >= 700
    assert float(re.search(r"first estimate was (\d+)°", ended.stdout)[1]) > 60
    assert float(re.findall(r"error +([\d.]+)°", ended.stdout)[-1]) < 5
    true, learnt = (
        re.search(f"hard iron{word} (.*?) µT", ended.stdout)[1].split(",") for word in (" of", ":")
    )
    np.testing.assert_allclose(np.array(learnt, float), np.array(true, float), atol=4)
    assert (tmp_path / "fpf_demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--speed", "0"], "--speed must be"), (["--namespace", "a b"], "not a ROS namespace")],
)
def test_play_refuses_bad_flags(ros, tmp_path, flags, cause):
    run = simulate("handheld", duration=1)
    write_recording(tmp_path / "a.mcap", run.t, run.gyro, run.accel, run.mag, run.quat_wxyz)
    ended = subprocess.run(
        [*COMMAND, "play", tmp_path / "a.mcap", *flags], capture_output=True, text=True, timeout=60
    )
    assert ended.returncode == 2 and cause in ended.stderr and "Traceback" not in ended.stderr

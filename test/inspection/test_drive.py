"""Setting up a robot from a drive: `calibrate` and `check` on the vehicle's side. Angles are in degrees."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from recording_kit import Messages, stamps_of
from scipy.spatial.transform import Rotation

from fpf_attitude.recordings.writers.sensors import write_recording
from fpf_attitude.settings.parameter_files import read_parameter_file
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels
from fpf_attitude.simulation.sensors import simulate
from fpf_attitude.stream.samples import Aid

RPY = (170, -35, 100)
TURNED = Rotation.from_euler("xyz", RPY, degrees=True)


def calibrated(cli, *flags, name="in.mcap"):
    outcome = cli("calibrate", name, "-o", "robot.yaml", *flags)
    assert outcome.status == 0, outcome.err
    return outcome, read_parameter_file(Path("robot.yaml"))


def error_of(wxyz, true):
    return np.degrees((Rotation.from_quat(np.roll(wxyz, -1)) * true.inv()).magnitude())


def simulated(cli, scenario, *flags, rpy=RPY, seconds=100):
    cli(
        "simulate", scenario, "-o", "in.mcap", "--rate", 50, "--duration", seconds, "--mounting", *rpy, *flags
    )


def as_bag(run, tf=None, odom_tf=False):
    """At 100 Hz, with the IMU on the topic that the node would publish."""
    kit = Messages().add_sensors(run, imu="/imu/data", mag=None)
    for stamp, speed in zip(stamps_of(run)[::5], run.speed[::5], strict=True):
        kit.add("/base/odom", stamp, kit.twist("Odometry", stamp, (speed, 0, 0)))
        kit.rows[-1][2].twist.twist.angular.z = 0.0
    if tf is not None:
        kit.add("/tf_static", 1, kit.transforms(0, "base_link", "imu_link", tf.as_quat()))
    if odom_tf:
        kit.add("/tf", 2, kit.transforms(0, "odom", "base_link", (0, 0, 0, 1)))
    return kit.write(Path("bag"))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("scenario", "flags"),
    [
        ("wheeled", "--wheels"),
        ("mecanum", "--wheels"),
        ("car", "--gnss-only velocity"),
        ("car", "--gnss-only fix"),
    ],
)
def test_any_mounting_is_found(cli, scenario, flags, seed):
    mounting = Rotation.random(None, seed)
    simulated(
        cli, scenario, *flags.split(), "--seed", seed, rpy=mounting.as_euler("xyz", degrees=True), seconds=120
    )
    outcome, values = calibrated(cli)
    assert error_of(values["mounting_wxyz"], mounting) < 4
    printed = [float(angle) for angle in re.search(r'rpy="(.*?)"', outcome.out)[1].split()]
    assert error_of(values["mounting_wxyz"], Rotation.from_euler("xyz", printed)) < 0.1
    assert values.get("platform") == ("wheeled" if scenario == "car" else None)
    assert not {"gyro_axes", "accel_axes", "mag_axes", "gyro_unit", "accel_unit"} & values.keys()


def test_one_command_writes_all_that_the_drive_shows(cli):
    aids = {"wheels": Wheels(scale=3.6 * 1.03), "gnss": Gnss(), "heading": Heading()}
    run = simulate("car", 50, mounting_rpy_deg=RPY, **aids)
    readings = {Aid.SPEED: run.odometry, Aid.GNSS_VELOCITY: run.gnss_velocity, Aid.HEADING: run.heading - 1.5}
    gyro, accel = np.degrees(run.gyro), run.accel / 9.80665
    write_recording(
        Path("in.mcap"), run.t, gyro, accel, None, run.quat_wxyz, {k: (v, []) for k, v in readings.items()}
    )
    outcome, values = calibrated(cli)
    chosen = {"gyro_unit": "deg/s", "accel_unit": "g", "use_mag": False}
    assert (
        values.items()
        >= (chosen | dict.fromkeys(("use_wheel_speed", "use_gnss", "use_heading"), True)).items()
    )
    assert values["wheel_scale"] == pytest.approx(1 / 3.6 / 1.03, rel=0.01)
    assert values["heading_offset"] == pytest.approx(1.5, abs=0.04)
    assert outcome.out.endswith(
        "fpf.launch.py params_file:=robot.yaml imu_topic:=/imu/data_raw wheel_topic:=/wheel/odometry "
        "gnss_velocity_topic:=/gps/velocity heading_topic:=/imu/heading\n"
    )
    assert "warning" not in cli("replay", "in.mcap", "-o", "out.csv", "--params-file", "robot.yaml").err
    last = np.loadtxt("out.csv", delimiter=",", skiprows=1)[-1, 1:5]
    vehicle = Rotation.from_quat(np.roll(run.quat_wxyz[-1], -1)) * Rotation.from_euler("xyz", RPY, True).inv()
    assert values["base_frame"] == "base_link" and error_of(last, vehicle) < 3


@pytest.mark.parametrize(
    ("scenario", "flags", "seconds"),
    [
        ("wheeled", "--wheels", 4.5),  # it stands
        ("spin", "--wheels --gnss", 60),
        ("multirotor", "--gnss", 100),
        ("orbit", "--gnss", 100),
        ("wheeled", "--wheels --fault wheels_reversed", 100),
        ("car", "--wheels --gnss --fault gyro_reversed", 150),
    ],
)
def test_what_the_motion_does_not_determine_is_not_written(cli, scenario, flags, seconds):
    simulated(cli, scenario, *flags.split(), "--no-magnetometer", rpy=(0, 0, 0), seconds=seconds)
    outcome, values = calibrated(cli)
    assert not {"mounting_wxyz", "platform", "use_wheel_speed", "wheel_scale", "lever_arm"} & values.keys()
    assert (
        "mend their sign" if "wheels_reversed" in flags else "changes of speed and turns"
    ) in outcome.out + outcome.err
    assert "wheel_topic" not in outcome.out


def test_an_aid_that_lies_is_not_turned_on(cli):
    simulated(cli, "car", "--wheels", "--heading", "--gnss", "--fault", "heading_frozen", seconds=150)
    outcome, values = calibrated(cli)
    assert values["use_gnss"] and not {"use_heading", "heading_offset"} & values.keys()
    assert "heading from /imu/heading: not turned on" in outcome.out and "heading_topic" not in outcome.out


def test_the_file_s_own_choices_stay_and_its_old_mounting_error_goes(cli):
    simulated(cli, "car", "--wheels", "--gnss", "--no-magnetometer")
    settings = (
        "use_gnss: false  # indoors",
        "use_mag: true",
        "fixed_frame: map",
        "mounting_error: [0.0, 0.1, 0.0]",
    )
    Path("robot.yaml").write_text(
        "/**:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in settings)
    )
    outcome, values = calibrated(cli)
    assert all(line in Path("robot.yaml").read_text() for line in settings[:3])
    assert not any(values["mounting_error"]) and values["use_wheel_speed"] and "gnss" not in outcome.out


@pytest.mark.parametrize("odom_tf", [False, True])
def test_a_tf_that_agrees_gives_a_file_that_needs_no_more(cli, odom_tf):
    as_bag(simulate("car", duration=100, mounting_rpy_deg=RPY, wheels=Wheels()), TURNED, odom_tf)
    outcome, values = calibrated(cli, name="bag")
    assert "/tf_static agrees" in outcome.out
    assert (values["base_frame"], values.get("publish_tf", True)) == ("base_link", not odom_tf)
    assert ("enable_odom_tf: false" in outcome.out) == odom_tf
    assert {"imu_topic:=/imu/data", "namespace:=fpf"} <= set(shlex.split(outcome.out.splitlines()[-1]))
    assert "warning" not in cli("replay", "bag", "-o", "out.mcap", "--params-file", "robot.yaml").err
    assert re.search("ok .*mounting", cli("check", "bag").out)


@pytest.mark.parametrize("tf", [None, Rotation.from_euler("x", np.pi)])
def test_check_prints_the_same_mounting_where_the_given_one_is_wrong(cli, tf):
    as_bag(simulate("car", duration=100, mounting_rpy_deg=RPY, wheels=Wheels()), tf)
    outcome, values = calibrated(cli, name="bag")
    assert ("/tf_static disagrees" in outcome.out) == (tf is not None)
    for flags in ((), ("-p", "use_wheel_speed:=true")):
        said = cli("check", "bag", *flags).out
        assert re.search(r'rpy=".*?"', outcome.out)[0] in said
        offered = {
            tuple(map(float, each.split(","))) for each in re.findall(r"mounting_wxyz:=\[(.*?)\]", said)
        }
        assert offered == {tuple(values["mounting_wxyz"])} and ("To mend it" in said) == (tf is None)
        assert "base_frame" in said and ("from the one given" in said) == (tf is not None)


def test_an_unreadable_aid_that_nobody_asked_for_does_not_stop_a_check(cli):
    cli("simulate", "car", "-o", "in.csv", "--duration", 10, "--wheels")
    Path("in.csv").write_text(Path("in.csv").read_text().replace("speed (m/s)", "speed (rpm)"))
    outcome = cli("check", "in.csv")
    assert outcome.status == 0 and "only the aids that were asked for" in outcome.err


@pytest.mark.parametrize(
    ("name", "wxyz"), [("robot_localization/test1.bag", (0.5, 0.5, -0.5, -0.5)), ("car_z_down", (0, 1, 0, 0))]
)
def test_a_real_bag_replays_from_its_file_with_no_warning(cli, shared_data, name, wxyz):
    bag = shared_data / "bags" / name
    _, values = calibrated(cli, name=bag)
    assert error_of(values["mounting_wxyz"], Rotation.from_quat(np.roll(wxyz, -1))) < 4 and values["use_gnss"]
    for output in ("out.mcap", "out.csv"):
        flags = "--params-file", "robot.yaml"
        assert "warning" not in cli("replay", bag, "-o", output, *flags).err
    assert np.abs(np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, 5:7]).max() < 20


@pytest.mark.parametrize("scenario", ["mecanum", "laps_smooth"])
def test_a_level_robot_s_gyro_is_not_said_to_be_too_slow(cli, scenario):
    simulated(cli, scenario, "--no-magnetometer", rpy=(0, 0, 0))
    assert cli("check", "in.mcap").status == 0


@pytest.mark.parametrize(
    ("fault", "flag"), [("velocity_in_ned", "--gnss-velocity-topic"), ("fixes_frozen", "--gnss-fix-topic")]
)
def test_gnss_stays_off_while_either_of_its_streams_lies(cli, fault, flag):
    simulated(cli, "car", "--wheels", "--gnss", "--fault", fault, seconds=150)
    outcome, values = calibrated(cli)
    assert "use_gnss" not in values and values["use_wheel_speed"] and f"add {flag} none" in outcome.out
    assert calibrated(cli, flag, "none")[1]["use_gnss"]


def test_a_second_drive_leaves_nothing_stale_and_says_what_it_replaced(cli):
    simulated(cli, "car", "--wheels", "--fault", "wheels_in_kmh", "--no-magnetometer", rpy=(0, 0, 0))
    assert calibrated(cli)[1]["wheel_scale"] == pytest.approx(1 / 3.6, rel=0.05)
    simulated(cli, "laps_smooth", "--wheels", "--no-magnetometer", rpy=(0, 0, 90))
    outcome, values = calibrated(cli)
    assert values["wheel_scale"] == pytest.approx(1, abs=0.06)
    assert re.search(r"replaced mounting_wxyz, which was (8[6-9]|9[0-3])\.", outcome.out)


def test_typed_choices_go_into_the_file_and_a_sound_field_is_left_alone(cli):
    simulated(cli, "multirotor", "--gnss", rpy=(0, 0, 0))
    outcome, values = calibrated(cli, "-p", "platform:=multirotor", "-p", "use_mag:=false")
    assert (values["platform"], values["use_mag"]) == ("multirotor", False)
    assert "Magnetometer: it is left out" in outcome.out and "mag_topic" not in outcome.out
    simulated(cli, "car", "--wheels", "--no-magnets", seconds=150)
    assert "mag_bias_x" not in calibrated(cli)[1]


def test_an_error_that_no_setting_mends_stops_the_set_up(cli):
    simulated(cli, "car", "--wheels", "--gnss", "--fault", "gyro_reversed", rpy=(0, 0, 0), seconds=150)
    outcome, values = calibrated(cli)
    assert "not set up until" in outcome.out and not {"mounting_wxyz", "mag_bias_x"} & values.keys()

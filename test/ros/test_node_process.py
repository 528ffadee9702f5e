"""Parameters, starting and stopping."""

import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from node_rig import FIELD, GRAVITY, degrees_between, rotation_of
from rcl_interfaces.srv import GetParameters
from scipy.spatial.transform import Rotation

from fpf_attitude import estimate
from fpf_attitude.errors import INSTALL_OPTIONAL
from fpf_attitude.ros.demo.processes import NODE, node_without
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.settings.options import options_of
from fpf_attitude.settings.parameter_files import read_parameter_file

EXAMPLE = Path(__file__).parents[2] / "config" / "fpf.yaml"


def write_parameters(path, node, *lines):
    path.write_text(f"{node}:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines))
    return path


def test_madgwicks_file_holds_and_another_nodes_is_reported(start, tmp_path):
    kept = write_parameters(tmp_path / "a.yaml", "/*/imu_filter_madgwick", "fixed_frame: map", "gain: 0.1")
    stray = write_parameters(tmp_path / "b.yaml", "imu_filter", "fixed_frame: earth")
    rig = start("--params-file", str(kept), "--params-file", str(stray))
    rig.feed(3)
    rig.assert_outputs_agree("map", "imu")
    report = rig.says(f"{stray}: the parameters for /imu_filter are ignored")
    assert str(kept) not in report["message"]


def test_every_setting_is_a_described_parameter(rig):
    from rcl_interfaces.srv import DescribeParameters

    options = options_of(Settings) | options_of(NodeSettings)
    answer = rig.call(
        DescribeParameters, "describe_parameters", DescribeParameters.Request(names=list(options))
    )
    described = {each.name: each for each in answer.descriptors}
    assert described.keys() == options.keys()
    assert all(each.description for each in described.values())
    assert described["particles"].integer_range[0].to_value == options["particles"].limits[1]
    assert described["yaw_offset"].floating_point_range[0].from_value == -7
    assert described["filter"].read_only and "iekf" in described["filter"].additional_constraints


def test_the_example_file_shows_the_defaults_as_comments(tmp_path):
    assert read_parameter_file(EXAMPLE) == {"filter": "fpf"}
    uncommented = tmp_path / "fpf.yaml"
    uncommented.write_text(re.sub(r"(?m)^    # (?=\w+: )", "    ", EXAMPLE.read_text()))
    values = read_parameter_file(uncommented)
    assert len(values) > 10
    assert values.items() <= (vars(Settings()) | vars(NodeSettings())).items()


def test_noise_changes_while_running_and_bad_changes_are_refused(start, tmp_path):
    override = write_parameters(tmp_path / "override.yaml", "/**/fpf_attitude", "use_mag: false")
    rig = start("--params-file", str(EXAMPLE), "--params-file", str(override))
    rig.feed(100, field=None)
    quiet = rig.feed(100, field=None).orientation_covariance[8]
    assert rig.set_parameter("gyro_noise_density", 0.1).successful
    grown = rig.feed(100, field=None).orientation_covariance[8] - quiet
    assert grown == pytest.approx(0.1**2 * 1.0, rel=0.3)

    for name, value in [("gyro_noise_density", -1.0), ("gyro_noise_density", np.nan), ("filter", "iekf")]:
        result = rig.set_parameter(name, value)
        assert not result.successful and name in result.reason
    assert "use_mag" not in rig.report()["message"]


def test_an_unset_declination_stays_unset_through_a_dump(start, tmp_path):
    dumped = write_parameters(tmp_path / "dump.yaml", "/**", "declination: .nan")
    assert Settings(**read_parameter_file(dumped)).declination is None
    for rig in (start(), start("--params-file", str(dumped))):
        request = GetParameters.Request(names=["declination"])
        assert np.isnan(rig.call(GetParameters, "get_parameters", request).values[0].double_value)


def test_a_live_parameter_takes_a_whole_number_and_degrees_are_pointed_out(rig):
    try:
        assert rig.set_parameter("declination", 3).successful
        assert degrees_between(rig.feed(5).orientation, Rotation.from_euler("z", -3)) < 0.5
        assert "3 degrees are 0.0524" in rig.report(lambda values: "finding.declination" in values)["message"]
        assert "12.5 degrees are 0.2182" in rig.set_parameter("declination", 12.5).reason
        assert not rig.set_parameter("declination", True).successful
    finally:
        assert rig.set_parameter("declination", np.nan).successful
    rig.report(lambda values: "finding.declination" not in values)
    assert rig.set_parameter("mounting_wxyz", [1, 0, 0, 0]).successful


def test_help_needs_no_ros():
    ended = subprocess.run([*node_without("rclpy"), "--help"], capture_output=True, text=True, timeout=60)
    assert ended.returncode == 0 and "--params-file" in ended.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-p", "filter:=kalman"], "filter must be one of fpf"),
        (["-p", "particles:=1000000"], "particles must be a whole number from"),
        (["-p", "use_sim_time:=3"], "use_sim_time"),
        (["-p", "qos_overrides./imu/heading.subscription.reliability:=best"], "must be one of reliable"),
        (["--params-file", "missing.yaml"], "missing.yaml"),
        (["-r", "imu/data_raw:=imu/data"], "/imu/data is both the input and the output"),
    ],
)
def test_a_bad_start_is_refused_with_its_cause(ros, arguments, cause):
    ended = subprocess.run([*NODE, "--ros-args", *arguments], capture_output=True, text=True, timeout=60)
    *from_rcl, line = ended.stderr.splitlines()
    assert ended.returncode == 2
    assert line.startswith("error: ") and cause in line
    assert all("[rcl]" in each for each in from_rcl)


def test_only_numpy_scipy_and_ros_are_needed(start):
    rig = start(
        command=node_without(
            "numba", "nav_msgs", "pyulog", "click", "tqdm", "matplotlib", "rosbags", "tf2_msgs"
        )
    )
    gyro = (0.1, 0.2, -0.3)
    rig.next_stamp = 0
    last = rig.feed(100, gyro=gyro)
    compiled = estimate(np.arange(100) / 100, *(np.tile(each, (100, 1)) for each in (gyro, GRAVITY, FIELD)))
    expected = Rotation.from_quat(np.roll(compiled.quat_wxyz[-1], -1))
    assert (rotation_of(last.orientation) * expected.inv()).magnitude() < 1e-6
    assert sum("Numba" in line for line in rig.log.splitlines()) == 1
    assert INSTALL_OPTIONAL in rig.log
    rig.says("runs without TF")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_it_stops_cleanly_under_load(start, number):
    rig = start(publish_tf=False)
    rig.feed(1)
    assert not rig.node.count_publishers(f"{rig.namespace}/tf")
    for _ in range(200):
        rig.send()
    rig.process.send_signal(number)
    rig.process.send_signal(number)
    assert rig.process.wait(timeout=30) == 0
    assert "Traceback" not in rig.log

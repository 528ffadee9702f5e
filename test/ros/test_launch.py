"""The launch file under the real `ros2 launch`. This runs in a colcon workspace, and is skipped elsewhere."""

import os
import re
import shutil
import signal
import subprocess
import time

import pytest
from node_rig import LONGEST_START, Imu, rclpy

from fpf_attitude.ros.demo.processes import running

INCLUDING = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.substitutions import FindPackageShare

def generate_launch_description():
    ours = PythonLaunchDescriptionSource([FindPackageShare("fpf_attitude"), "/launch/fpf.launch.py"])
    shared = "params_file", "use_sim_time"
    return LaunchDescription([
        IncludeLaunchDescription(ours, launch_arguments=[("wheel_topic", "odom")]),
        *(DeclareLaunchArgument(name, default_value=f"own_{name}") for name in shared),
        LogInfo(msg=["then: ", LaunchConfiguration("params_file"), " ", LaunchConfiguration("use_sim_time")]),
    ])
"""


@pytest.fixture
def launch(ros):
    pytest.importorskip("launch_ros", reason="needs a ROS 2 installation")
    from ament_index_python.packages import get_packages_with_prefixes

    if not shutil.which("ros2") or "fpf_attitude" not in get_packages_with_prefixes():
        pytest.skip("needs the package built with colcon")
    return ["ros2", "launch", "fpf_attitude", "fpf.launch.py"]


@pytest.mark.parametrize(("arguments", "expected"), [([], "ukf"), (["filter:=iekf"], "iekf")])
def test_only_an_argument_that_is_set_overrides_the_file(launch, tmp_path, arguments, expected):
    file, log = tmp_path / "parameters.yaml", tmp_path / "log"
    file.write_text("/**:\n  ros__parameters:\n    filter: ukf\n    orientation_stddev: 0.1\n")
    later = tmp_path / "later.yaml"
    later.write_text("/**:\n  ros__parameters:\n    orientation_stddev: 0.5\n")
    inputs = ["demo:=true", "imu_topic:=driver/imu", "mag_topic:=driver/mag"]
    words = [*launch, f"params_file:={file},{later}", f"namespace:={expected}", *inputs, *arguments]
    listener, heard = rclpy.create_node("listener"), []
    listener.create_subscription(Imu, f"/{expected}/imu/data", heard.append, 10)
    with log.open("w") as output, running(words, stdout=output, stderr=subprocess.STDOUT) as process:
        deadline = time.monotonic() + LONGEST_START
        while len(heard) < 300 and process.poll() is None and time.monotonic() < deadline:
            assert "process has died" not in log.read_text(), log.read_text()
            rclpy.spin_once(listener, timeout_sec=0.1)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=30) == 0
    listener.destroy_node()

    said = log.read_text()
    assert f"Running {expected} on /{expected}/driver/imu" in said
    assert heard[-1].orientation_covariance[0] == 0.25
    assert "No new magnetometer sample" not in said and "Traceback" not in said


def test_the_robots_arguments_win_over_any_heading_and_a_node_that_ends_is_respawned(launch, tmp_path):
    files, log, saved = [tmp_path / "a.yaml", tmp_path / "b.yaml"], tmp_path / "log", tmp_path / "imu 1.yaml"
    files[0].write_text("/**:\n  ros__parameters:\n    mounting_wxyz: [1.0, 0.0, 0.0, 0.0]\n")
    files[1].write_text("/**/fpf_attitude:\n  ros__parameters:\n    use_mag: true\n    publish_tf: true\n")
    arguments = ["use_mag:=false", "publish_tf:=false", "base_frame:=on", f"calibration_file:={saved}"]
    words = [*launch, f"params_file:={files[0]},{files[1]}", "demo:=true", "respawn:=true", *arguments]
    listener, heard = rclpy.create_node("listener"), []
    listener.create_subscription(Imu, "/imu/data", heard.append, 10)

    def wait(condition):
        deadline = time.monotonic() + LONGEST_START
        while not condition():
            assert time.monotonic() < deadline, log.read_text()
            rclpy.spin_once(listener, timeout_sec=0.1)

    with log.open("w") as output, running(words, stdout=output, stderr=subprocess.STDOUT):
        wait(lambda: len(heard) > 10)
        assert heard[-1].header.frame_id == "on"
        assert listener.count_subscribers("/imu/mag") == listener.count_publishers("/tf") == 0
        os.kill(int(re.search(r"fpf_node-1.*pid \[(\d+)", log.read_text())[1]), signal.SIGTERM)
        wait(lambda: log.read_text().count("Running fpf") == 2)
        assert saved.exists()
    listener.destroy_node()


def test_a_missing_parameter_file_stops_the_launch(launch):
    words = [*launch, "params_file:=absent.yaml", "particles:=50"]
    ended = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert ended.returncode and "absent.yaml does not exist" in ended.stdout + ended.stderr
    assert "particles is no launch argument" in ended.stdout + ended.stderr


def test_rviz_that_is_not_installed_is_named_with_its_package(launch):
    from ament_index_python.packages import get_packages_with_prefixes

    if "rviz2" in get_packages_with_prefixes():
        pytest.skip("needs a ROS 2 without RViz")
    ended = subprocess.run([*launch, "rviz:=true"], capture_output=True, text=True, timeout=60)
    said = ended.stdout + ended.stderr
    assert ended.returncode and "sudo apt install ros-" in said and "process started" not in said


def test_its_defaults_stay_out_of_the_launch_file_that_includes_it(launch, tmp_path):
    outer, log = tmp_path / "robot.launch.py", tmp_path / "log"
    outer.write_text(INCLUDING)
    with log.open("w") as output, running([*launch[:2], outer], stdout=output, stderr=output) as process:
        deadline = time.monotonic() + LONGEST_START
        while "nothing publishes /odom" not in log.read_text():  # so naming the topic turned the wheels on
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
    assert "then: own_params_file own_use_sim_time" in log.read_text()


def test_the_recipe_for_robot_localization_starts_both_of_its_filters(launch, tmp_path):
    from ament_index_python.packages import get_packages_with_prefixes

    if "robot_localization" not in get_packages_with_prefixes():
        pytest.skip("needs robot_localization")
    words = [
        *launch[:-1],
        "robot_localization.launch.py",
        "namespace:=kept",
        "wheel_topic:=odom",
        "gnss_fix_topic:=fix",
    ]
    listener, deadline = rclpy.create_node("listener"), time.monotonic() + LONGEST_START
    ours = ("/kept/imu/odometry", "/kept/imu/odometry_global")
    with running(words):
        while not all(listener.count_publishers(each) and listener.count_subscribers(each) for each in ours):
            assert time.monotonic() < deadline
            time.sleep(0.1)
    listener.destroy_node()

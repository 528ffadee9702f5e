"""Start fpf_node, with RViz and a simulated IMU on request."""

import contextlib
from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from fpf_attitude.errors import InputError
from fpf_attitude.settings.parameter_files import read_parameter_file
from launch import LaunchContext, LaunchDescription

PACKAGE = "fpf_attitude"

# An argument left empty sets nothing, so that the parameter file holds.
ARGUMENTS = {
    "filter": ("", "fpf, fpf_kernel, fpf_galerkin, iekf, mekf or ukf; overrides params_file"),
    "params_file": ("", "A ROS parameter file, such as a copy of config/fpf.yaml"),
    "namespace": ("", "Namespace of the nodes and their topics"),
    "imu_topic": ("imu/data_raw", "The sensor_msgs/Imu input"),
    "mag_topic": ("imu/mag", "The sensor_msgs/MagneticField input"),
    "use_sim_time": ("", "true takes the time from /clock; overrides params_file"),
    "rviz": ("false", "Open RViz"),
    "demo": ("false", "Publish a simulated IMU on imu_topic and mag_topic"),
}


def fixed_frame_flag(params_file: Path) -> list[str]:
    """RViz shows nothing unless its fixed frame is the node's."""
    with contextlib.suppress(InputError, KeyError):  # a bad file is the node's to report
        return ["-f", read_parameter_file(params_file)["fixed_frame"].lstrip("/")]
    return []


def start_nodes(context: LaunchContext) -> list[Node]:
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}

    def is_true(name: str) -> bool:
        return IfCondition(given[name]).evaluate(context)

    clock = [{"use_sim_time": is_true("use_sim_time")}] if given["use_sim_time"] else []
    parameters: list[str | dict] = []
    file = Path(given["params_file"]).expanduser()
    if given["params_file"]:
        if not file.is_file():  # launch_ros would only warn, and run with the defaults
            raise FileNotFoundError(f"params_file {file} does not exist")
        parameters.append(str(file))
    if given["filter"]:
        parameters.append({"filter": given["filter"]})

    shared = {"namespace": given["namespace"], "output": "screen"}
    inputs = [("imu/data_raw", given["imu_topic"]), ("imu/mag", given["mag_topic"])]
    ours = {"package": PACKAGE, "remappings": inputs, **shared}
    nodes = [Node(executable="fpf_node", name=PACKAGE, parameters=parameters + clock, **ours)]
    if is_true("demo"):
        nodes.append(Node(executable="fpf_simulated_imu", parameters=clock, **ours))
    if is_true("rviz"):
        layout = Path(FindPackageShare(PACKAGE).perform(context), "config", "fpf.rviz")
        arguments = ["-d", str(layout), *(fixed_frame_flag(file) if given["params_file"] else [])]
        rviz = Node(package="rviz2", executable="rviz2", arguments=arguments, parameters=clock, **shared)
        nodes.insert(0, rviz)  # if it is not installed, launch aborts and orphans what it has started
    return nodes


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start_nodes)])

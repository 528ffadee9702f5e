"""Start fpf_node, with RViz and a simulated IMU on request."""

import atexit
import os
import sys
import tempfile
from pathlib import Path

import yaml
from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.conditions import IfCondition
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from fpf_attitude.errors import InputError
from fpf_attitude.ros import topics
from fpf_attitude.ros.demo import ANY_START
from fpf_attitude.ros.parameter_files import launched_node_name
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.settings.options import options_of
from fpf_attitude.settings.parameter_files import Parameters, load_parameters
from launch import LaunchContext, LaunchDescription

PACKAGE = "fpf_attitude"

# An argument left empty sets nothing, so that the parameter file holds.
ARGUMENTS = {
    "filter": ("", "fpf, fpf_kernel, fpf_galerkin, iekf, mekf or ukf; overrides params_file"),
    "params_file": ("", "ROS parameter files, such as a copy of config/fpf.yaml, with commas between them"),
    "namespace": ("", "Namespace of the nodes and their topics"),
    "imu_topic": ("imu/data_raw", "The sensor_msgs/Imu input"),
    "mag_topic": ("imu/mag", "The sensor_msgs/MagneticField input"),
    "use_sim_time": ("", "true takes the time from /clock; overrides params_file"),
    "rviz": ("false", "Open RViz"),
    "demo": ("false", "Publish a simulated IMU on imu_topic and mag_topic, and start from any attitude"),
    "accel_topic": ("", "The accelerometer's sensor_msgs/Imu, where imu_topic has only the gyro"),
    "wheel_topic": ("", "Use the velocity and yaw rate in this Odometry or stamped twist"),
    "gnss_fix_topic": ("", "Use the fixes in this NavSatFix"),
    "gnss_velocity_topic": ("", "Use the ENU velocity in this stamped twist"),
    "heading_topic": ("", "Use the ENU heading in this Imu, Odometry, or stamped quaternion or pose"),
    "use_mag": ("", "false runs without a magnetometer; overrides params_file"),
    "base_frame": ("", "Publish the attitude of this frame, such as base_link; overrides params_file"),
    "publish_tf": ("", "false leaves /tf to another node; overrides params_file"),
    "calibration_file": ("", "Keep what is learnt of the sensor in this file; overrides params_file"),
    "respawn": ("false", "Start the node again if it ends"),
}
RESPAWN_DELAY = 2.0  # s, so that a bad parameter does not flood the log
# For each argument, the topic that it remaps and the setting that it turns on.
INPUTS = {
    "imu_topic": (topics.IMU_INPUT, None),
    "mag_topic": (topics.MAG_INPUT, None),
    "accel_topic": (topics.ACCEL_INPUT, None),
    "wheel_topic": (topics.WHEEL_INPUT, "use_wheel_speed"),
    "gnss_fix_topic": (topics.GNSS_FIX_INPUT, "use_gnss"),
    "gnss_velocity_topic": (topics.GNSS_VELOCITY_INPUT, "use_gnss"),
    "heading_topic": (topics.HEADING_INPUT, "use_heading"),
}


def parameter_files(listed: str) -> list[Path]:
    names = [listed] if os.path.isfile(listed) else listed.split(",")  # a name may hold a comma itself
    files = [Path(name.strip()).expanduser() for name in names if name.strip()]
    for file in files:
        if not file.is_file():  # launch_ros would only warn, and run with the defaults
            raise FileNotFoundError(f"params_file {file} does not exist")
    return files


def stored_in(files: list[Path]) -> Parameters:
    try:
        return load_parameters(files)
    except InputError:  # a bad file is the node's to report
        return load_parameters([])


def rviz_arguments(
    layout: Path, stored: Parameters, overrides: dict[str, object], base_frame: str
) -> list[str]:
    """RViz shows nothing unless its fixed frame is the node's, and only its layout names what it follows."""
    aids = {name: overrides[name] for name in ("use_wheel_speed", "use_gnss") if name in overrides}
    moves = Settings.from_mapping(stored.estimator | aids).reckons
    followed = (base_frame or stored.node.base_frame or "base_link") if moves else "<Fixed Frame>"
    config = yaml.safe_load(layout.read_text(encoding="utf-8"))
    config["Visualization Manager"]["Views"]["Current"]["Target Frame"] = followed
    with tempfile.NamedTemporaryFile("w", prefix="fpf_", suffix=".rviz", delete=False) as copy:
        yaml.safe_dump(config, copy)
    atexit.register(os.remove, copy.name)
    return ["-d", copy.name, "-f", stored.node.fixed_frame]


def warn_of_ignored_settings() -> None:
    """launch takes any NAME:=VALUE in silence. Under another launch file, the name may be that one's own."""
    typed = {word.partition(":=")[0] for word in sys.argv if ":=" in word} - ARGUMENTS.keys()
    if Path(__file__).name in (Path(word).name for word in sys.argv):
        for name in sorted(typed & {*options_of(Settings), *options_of(NodeSettings)}):
            get_logger(PACKAGE).warning(
                f"{name} is no launch argument, and is ignored; put it in params_file"
            )


def start_nodes(context: LaunchContext) -> list[Node]:
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}

    warn_of_ignored_settings()

    def is_true(name: str) -> bool:
        return IfCondition(given[name]).evaluate(context)

    clock = [{"use_sim_time": is_true("use_sim_time")}] if given["use_sim_time"] else []
    files = parameter_files(given["params_file"])
    overrides: dict[str, object] = {
        setting: True for name, (_, setting) in INPUTS.items() if setting and given[name]
    }
    overrides |= {name: is_true(name) for name in ("use_mag", "publish_tf") if given[name]}
    for name in ("filter", "base_frame", "calibration_file"):
        if given[name]:  # as text, or launch_ros would read a frame called `on` as true
            overrides[name] = ParameterValue(given[name], value_type=str)
    if is_true("demo"):
        stored = stored_in(files).estimator
        overrides |= {name: value for name, value in ANY_START.items() if name not in stored}
    parameters = [*map(str, files), *([overrides] if overrides else [])]

    # With no namespace, launch_ros would head the overrides `/**`, and a file's other heading could win.
    namespace = given["namespace"] or context.launch_configurations.get("ros_namespace") or "/"
    shared = {"namespace": namespace, "output": "screen"}
    inputs = [(topic, given[name]) for name, (topic, _) in INPUTS.items() if given[name]]
    ours = {"package": PACKAGE, "remappings": inputs, **shared}
    estimator = {"name": launched_node_name(files), "parameters": parameters + clock}
    respawn = {"respawn": is_true("respawn"), "respawn_delay": RESPAWN_DELAY}
    nodes = [Node(executable="fpf_node", **estimator, **respawn, **ours)]
    if is_true("demo"):
        # The node subscribes to the truth once RViz watches, which then misses nothing of the start.
        waiting = {"wait_for_truth_subscriber": is_true("rviz")}
        nodes.append(Node(executable="fpf_simulated_imu", parameters=[waiting, *clock], **ours))
        service = f"{namespace.rstrip('/')}/{estimator['name']}/reset"
        get_logger(PACKAGE).info(f"To start the demo again: ros2 service call {service} std_srvs/srv/Trigger")
    if is_true("rviz"):
        if "rviz2" not in get_packages_with_prefixes():  # no dependency, as a robot with no screen needs none
            package = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-rviz2"
            raise FileNotFoundError(f"rviz:=true needs RViz. To install it, run: sudo apt install {package}")
        layout = Path(FindPackageShare(PACKAGE).perform(context), "config", "fpf.rviz")
        arguments = rviz_arguments(layout, stored_in(files), overrides, given["base_frame"])
        nodes.append(
            Node(package="rviz2", executable="rviz2", arguments=arguments, parameters=clock, **shared)
        )
    return nodes


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    # The group keeps these defaults from launch files that are included after this one.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=start_nodes)])])

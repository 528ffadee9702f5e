"""Start fpf_node in front of robot_localization, which then broadcasts odom -> base_link and map -> odom.

It takes the arguments of fpf.launch.py too. The second filter is started only with gnss_fix_topic.
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchContext, LaunchDescription


def start_nodes(context: LaunchContext) -> list[object]:
    given, share = context.launch_configurations, Path(FindPackageShare("fpf_attitude").perform(context))
    base_frame = given.get("base_frame") or "base_link"
    ours = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(share / "launch" / "fpf.launch.py")),
        launch_arguments=[("base_frame", base_frame), ("publish_tf", "false")],
    )
    parameters = [
        given["ekf_file"] or str(share / "config" / "robot_localization.yaml"),
        {
            "base_link_frame": base_frame,
            "use_sim_time": IfCondition(given.get("use_sim_time") or "false").evaluate(context),
        },
    ]
    outputs = {"ekf_odom": "odometry/filtered"}
    if given.get("gnss_fix_topic"):
        outputs["ekf_map"] = "odometry/global"
    filters = [
        Node(
            package="robot_localization",
            executable="ekf_node",
            name=name,
            namespace=given.get("namespace") or None,
            parameters=parameters,
            remappings=[("odometry/filtered", topic)],
            output="screen",
        )
        for name, topic in outputs.items()
    ]
    return [ours, *filters]


def generate_launch_description() -> LaunchDescription:
    text = "robot_localization's parameters, such as a copy of config/robot_localization.yaml"
    ekf_file = DeclareLaunchArgument("ekf_file", default_value="", description=text)
    return LaunchDescription([GroupAction([ekf_file, OpaqueFunction(function=start_nodes)])])

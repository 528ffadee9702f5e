"""The node's parameters that are not the estimator's: what it publishes, and in which frames."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from fpf_attitude.errors import InputError
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.options import check_options, describe_unknown, option, options_of

# The tuning of imu_filter_madgwick and imu_complementary_filter, which users' files still carry.
FOREIGN_TUNING = (
    "gain",
    "zeta",
    "stateless",
    "gain_acc",
    "gain_mag",
    "bias_alpha",
    "do_bias_estimation",
    "do_adaptive_gain",
)
# Parameters that ROS 2 itself gives every node.
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")


@dataclasses.dataclass(frozen=True)
class NodeSettings:
    fixed_frame: str = option("odom", "Frame of the poses, and parent of the broadcast frame.")
    map_frame: str = option("map", "Frame of the pose from GNSS fixes, and parent of `fixed_frame`.")
    base_frame: str = option(
        "",
        "Publish the attitude of this frame, such as `base_link`, instead of the IMU's. `/tf_static` must "
        "join the two.",
    )
    world_frame: str = option("enu", "Axes of `fixed_frame`.", choices=("enu", "ned", "nwu"))
    publish_tf: bool = option(True, "Broadcast the attitude on `/tf`.")
    reverse_tf: bool = option(False, "Swap the transform's parent and child, and invert its rotation.")
    yaw_offset: float = option(
        0.0, "Turns the output about the world's z.", unit="rad", limits=(-7.0, 7.0), live=True
    )
    remove_gravity_vector: bool = option(False, "Take gravity out of the acceleration in `imu/data`.")
    orientation_stddev: float = option(
        0.0,
        "Publish this fixed standard deviation. With 0, the filter's own covariance is published.",
        unit="rad",
        limits=(0.0, 1000.0),
        live=True,
    )
    publish_debug_topics: bool = option(False, "Publish roll, pitch and yaw on `imu/rpy/filtered`.")
    calibration_file: str = option(
        "", "Start from the calibration in this file, if it exists. The node keeps it up to date."
    )
    output_rate: float = option(
        0.0,
        "Publish at most this often, with the mean of the readings in between; 0 answers every message.",
        unit="Hz",
        limits=(0.0, 100_000.0),
        live=True,
    )

    def __post_init__(self) -> None:
        check_options(self)
        for name in ("fixed_frame", "map_frame", "base_frame"):
            object.__setattr__(self, name, getattr(self, name).strip().lstrip("/"))
        if not self.fixed_frame:
            raise InputError("fixed_frame must name a frame, such as 'odom'")
        if not self.map_frame:
            raise InputError("map_frame must name a frame, such as 'map'")


@dataclasses.dataclass(frozen=True)
class SortedParameters:
    estimator: dict[str, Any]  # keyword arguments for Estimator, not yet checked
    node: NodeSettings
    notices: list[str]  # at most one line, on tuning that does not apply
    unknown: list[str]  # one line for each name that means nothing, with the nearest that does


def sort_parameters(values: Mapping[str, Any]) -> SortedParameters:
    """Share out the parameters given to a node, or to a command that stands in for one."""
    of_estimator, of_node = options_of(Settings), options_of(NodeSettings)
    known = [*of_estimator, *of_node, *FOREIGN_TUNING, *_ROS_OWN]
    foreign = ", ".join(name for name in FOREIGN_TUNING if name in values)
    return SortedParameters(
        estimator={name: value for name, value in values.items() if name in of_estimator},
        node=NodeSettings(**{name: value for name, value in values.items() if name in of_node}),
        notices=[f"{foreign}: other filters' tuning does not apply here and is ignored"] if foreign else [],
        unknown=[describe_unknown(name, known) for name in values if name.split(".")[0] not in known],
    )

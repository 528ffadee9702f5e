"""Publishing a recording's odometry, GNSS and heading, and where its sensors are."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped, TwistStamped, TwistWithCovarianceStamped
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus

from fpf_attitude.ros import topics
from fpf_attitude.ros.messages import Odometry, set_stamp, set_xyz, set_xyzw
from fpf_attitude.ros.spinning import LATCHED
from fpf_attitude.ros.transforms import HAS_TF, TFMessage
from fpf_attitude.stream.samples import Aid


@dataclasses.dataclass(frozen=True)
class Vehicle:
    frame: str
    aids: Collection[Aid]
    mounting_wxyz: Sequence[float] | None
    antenna: Sequence[float] | None = None  # in the IMU's frame
    imu_position: Sequence[float] | None = None


class AidPublisher:
    def __init__(self, node: Any, vehicle: Vehicle, imu_frame: str) -> None:
        self._frame = vehicle.frame
        self._antenna_frame = f"{imu_frame}_antenna" if vehicle.antenna else vehicle.frame
        outlets = {
            Aid.SPEED: (Odometry or TwistStamped, topics.WHEEL_INPUT),
            Aid.GNSS_FIX: (NavSatFix, topics.GNSS_FIX_INPUT),
            Aid.GNSS_VELOCITY: (TwistWithCovarianceStamped, topics.GNSS_VELOCITY_INPUT),
            Aid.HEADING: (Imu, topics.HEADING_INPUT),
        }
        self._publishers = {
            aid: node.create_publisher(*outlets[aid], topics.QUEUE_DEPTH) for aid in vehicle.aids
        }
        links = []
        if vehicle.mounting_wxyz:
            links.append(
                _link(
                    vehicle.frame, imu_frame, vehicle.mounting_wxyz, vehicle.imu_position or (0.0, 0.0, 0.0)
                )
            )
        if vehicle.antenna:
            links.append(_link(imu_frame, self._antenna_frame, (1.0, 0.0, 0.0, 0.0), vehicle.antenna))
        if links and HAS_TF:
            publisher = node.create_publisher(TFMessage, topics.STATIC_TF, QoSProfile(depth=1, **LATCHED))
            publisher.publish(TFMessage(transforms=links))
        elif links:
            logging.getLogger("fpf_attitude").warning(
                "tf2_msgs is missing, so give the node mounting_wxyz:=%s, and any antenna_position",
                list(vehicle.mounting_wxyz or (1.0, 0.0, 0.0, 0.0)),
            )

    def publish(self, aid: Aid, stamp_ns: int, value: Sequence[float], stddev: np.ndarray) -> None:
        publisher = self._publishers[aid]
        message = publisher.msg_type()
        set_stamp(message.header.stamp, stamp_ns)
        message.header.frame_id = self._frame if aid in (Aid.SPEED, Aid.HEADING) else self._antenna_frame
        variance = np.nan_to_num(stddev**2)  # zero means unknown
        if aid == Aid.SPEED:
            if Odometry:
                message.header.frame_id, message.child_frame_id = "odom", self._frame
            twist = message.twist.twist if Odometry else message.twist
            set_xyz(twist.linear, value[:3])
            twist.angular.z = value[3]
        elif aid == Aid.GNSS_FIX:
            message.status.status = NavSatStatus.STATUS_FIX
            message.latitude, message.longitude, message.altitude = value[:3]
            message.position_covariance[::4] = variance
            if variance.any():
                message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
        elif aid == Aid.GNSS_VELOCITY:
            set_xyz(message.twist.twist.linear, value[:3])
            message.twist.covariance[:15:7] = variance
        else:
            half = value[0] / 2 if math.isfinite(value[0]) else math.nan
            set_xyzw(message.orientation, (0.0, 0.0, math.sin(half), math.cos(half)))
            message.orientation_covariance[8] = variance[0]
            message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0
        publisher.publish(message)


def _link(parent: str, child: str, wxyz: Sequence[float], xyz: Sequence[float]) -> Any:
    link = TransformStamped(child_frame_id=child)
    link.header.frame_id = parent
    set_xyzw(link.transform.rotation, np.roll(wxyz, -1).tolist())
    set_xyz(link.transform.translation, [float(each) for each in xyz])
    return link

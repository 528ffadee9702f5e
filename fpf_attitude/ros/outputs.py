"""What the node publishes for every IMU message."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped, Vector3Stamped
from sensor_msgs.msg import Imu

from fpf_attitude.frames.output import UNKNOWN_POSITION_VARIANCE, OutputFrames
from fpf_attitude.ros import topics
from fpf_attitude.ros.messages import set_xyz, set_xyzw
from fpf_attitude.ros.transforms import HAS_TF, create_broadcaster
from fpf_attitude.settings.node import NodeSettings

if TYPE_CHECKING:
    from fpf_attitude.estimator import Estimator

_ABSENT = np.array([-1.0] + [0.0] * 8)  # the covariance of a reading that an Imu message does not hold
# tf2 drops whatever is this much older than its newest transform, so one wild stamp would blind it for good.
_TF_CACHE_SECONDS = 10


class Outputs:
    """Messages are made once and share their parts: making one costs more than sending it."""

    def __init__(self, node: Any, node_settings: NodeSettings, estimator: Estimator) -> None:
        self._estimator = estimator
        self._last_second = math.inf

        self._imu = Imu()
        self._pose = PoseStamped()
        self._pose.pose.orientation = self._imu.orientation
        self._uncertain_pose = PoseWithCovarianceStamped(header=self._pose.header)
        self._uncertain_pose.pose.pose = self._pose.pose
        pose_covariance = self._uncertain_pose.pose.covariance.reshape(6, 6)
        pose_covariance[:3, :3] = UNKNOWN_POSITION_VARIANCE * np.eye(3)
        self._rotation_covariance = pose_covariance[3:, 3:]
        self._angles = Vector3Stamped(header=self._imu.header)
        self._transform = TransformStamped()

        def advertise(message: Any, topic: str) -> Any:
            return node.create_publisher(type(message), topic, topics.QUEUE_DEPTH)

        self._imu_publisher = advertise(self._imu, topics.IMU_OUTPUT)
        self._pose_publisher = advertise(self._pose, topics.POSE)
        self._uncertain_pose_publisher = advertise(self._uncertain_pose, topics.POSE_COVARIANCE)
        debugging = node_settings.publish_debug_topics
        self._angles_publisher = advertise(self._angles, topics.ANGLES) if debugging else None
        self._broadcast = create_broadcaster(node) if node_settings.publish_tf and HAS_TF else None

    def publish(self, raw: Imu, frames: OutputFrames, with_tf: bool) -> None:
        stamp, quat_wxyz = raw.header.stamp, self._estimator.quat_wxyz
        orientation = frames.orientation_xyzw(quat_wxyz)
        covariance = frames.covariance(self._estimator.covariance)

        imu = self._imu
        imu.header.stamp, imu.header.frame_id = stamp, frames.body_frame
        set_xyzw(imu.orientation, orientation.tolist())
        imu.orientation_covariance[:] = covariance.ravel()
        imu.angular_velocity_covariance = _fill_reading(
            imu.angular_velocity,
            frames.body_vector(self._estimator.rate),
            frames.reading_covariance("gyro", raw.angular_velocity_covariance),
        )
        imu.linear_acceleration_covariance = _fill_reading(
            imu.linear_acceleration,
            frames.acceleration(self._estimator.acceleration, quat_wxyz),
            frames.reading_covariance("accel", raw.linear_acceleration_covariance),
        )
        self._imu_publisher.publish(imu)

        if self._broadcast and with_tf and stamp.sec - self._last_second < _TF_CACHE_SECONDS:
            link = self._transform
            link.header.stamp, link.header.frame_id = stamp, frames.tf_parent
            link.child_frame_id = frames.tf_child
            set_xyzw(link.transform.rotation, frames.transform_xyzw(orientation).tolist())
            self._broadcast(link)
        self._last_second = stamp.sec

        self._pose.header.stamp, self._pose.header.frame_id = stamp, frames.fixed_frame
        if self._pose_publisher.get_subscription_count():
            self._pose_publisher.publish(self._pose)
        if self._uncertain_pose_publisher.get_subscription_count():
            self._rotation_covariance[:] = covariance
            self._uncertain_pose_publisher.publish(self._uncertain_pose)
        if self._angles_publisher:
            set_xyz(self._angles.vector, _roll_pitch_yaw(*orientation.tolist()))
            self._angles_publisher.publish(self._angles)


def _fill_reading(vector: Any, reading: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the covariance to send. A refused reading goes out as absent, as a NaN would spread."""
    xyz = reading.tolist()
    refused = math.isnan(sum(xyz))
    set_xyz(vector, (0.0, 0.0, 0.0) if refused else xyz)
    return _ABSENT if refused else covariance


def _roll_pitch_yaw(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z)))),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )

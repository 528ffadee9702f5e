"""What the node publishes for every IMU message."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Vector3Stamped
from sensor_msgs.msg import Imu

from fpf_attitude.estimator import Estimator
from fpf_attitude.frames.output import UNKNOWN_POSITION_VARIANCE, OutputFrames
from fpf_attitude.ros import topics
from fpf_attitude.ros.transforms import HAS_TF, create_tf_publisher
from fpf_attitude.ros.wire import ImuSample, Template, stamp_bytes
from fpf_attitude.settings.node import NodeSettings

_ZERO = (0.0, 0.0, 0.0)
_ABSENT = (*_ZERO, -1.0, *[0.0] * 8)  # a reading that an Imu message does not hold, and its covariance
_POSITION_ROWS = (UNKNOWN_POSITION_VARIANCE * np.eye(3, 6)).ravel().tolist()  # of a pose's covariance
# tf2 drops whatever is this much older than its newest transform, so one wild stamp would blind it for good.
_TF_CACHE_NS = 10 * 10**9


class Outputs:
    def __init__(self, node: Any, node_settings: NodeSettings) -> None:
        self._frames: OutputFrames | None = None
        self._last_stamp_ns = math.inf

        def advertise(kind: type, topic: str) -> Any:
            return node.create_publisher(kind, topic, topics.QUEUE_DEPTH).handle

        self._imu_publisher = advertise(Imu, topics.IMU_OUTPUT)
        self._pose_publisher = advertise(PoseStamped, topics.POSE)
        self._uncertain_pose_publisher = advertise(PoseWithCovarianceStamped, topics.POSE_COVARIANCE)
        debugging = node_settings.publish_debug_topics
        self._angles_publisher = advertise(Vector3Stamped, topics.ANGLES) if debugging else None
        self._tf_publisher = create_tf_publisher(node).handle if node_settings.publish_tf and HAS_TF else None

    def restart(self) -> None:
        """The next stamp is no leap, whatever came before."""
        self._last_stamp_ns = math.inf

    def publish(self, raw: ImuSample, estimator: Estimator, frames: OutputFrames, with_tf: bool) -> None:
        if frames is not self._frames:
            self._name_frames(frames)
        stamp, quat_wxyz = stamp_bytes(raw.stamp_ns), estimator.quat_wxyz
        true_north = estimator.true_north
        orientation = frames.orientation_xyzw(quat_wxyz, true_north)
        xyzw = orientation.tolist()
        row_x, row_y, row_z = frames.covariance(estimator.covariance, true_north).tolist()
        rate = _reading(
            frames.body_vector(estimator.rate), frames.reading_covariance("gyro", raw.gyro_covariance)
        )
        acceleration = _reading(
            frames.acceleration(estimator.acceleration, quat_wxyz),
            frames.reading_covariance("accel", raw.accel_covariance),
        )
        self._imu_publisher.publish_raw(
            self._imu.fill(stamp, *xyzw, *row_x, *row_y, *row_z, *rate, *acceleration)
        )

        if self._tf_publisher and with_tf and raw.stamp_ns - self._last_stamp_ns < _TF_CACHE_NS:
            rotation = frames.transform_xyzw(orientation).tolist()
            self._tf_publisher.publish_raw(self._transform.fill(stamp, *_ZERO, *rotation))
        self._last_stamp_ns = raw.stamp_ns

        if self._pose_publisher.get_subscription_count():
            self._pose_publisher.publish_raw(self._pose.fill(stamp, *_ZERO, *xyzw))
        if self._uncertain_pose_publisher.get_subscription_count():
            covariance = (*_POSITION_ROWS, *_ZERO, *row_x, *_ZERO, *row_y, *_ZERO, *row_z)
            self._uncertain_pose_publisher.publish_raw(
                self._uncertain_pose.fill(stamp, *_ZERO, *xyzw, *covariance)
            )
        if self._angles_publisher:
            self._angles_publisher.publish_raw(self._angles.fill(stamp, *_roll_pitch_yaw(*xyzw)))

    def _name_frames(self, frames: OutputFrames) -> None:
        self._frames = frames
        self._imu = Template(4 + 9 + 2 * (3 + 9), frames.body_frame)
        self._angles = Template(3, frames.body_frame)
        self._pose = Template(3 + 4, frames.fixed_frame)
        self._uncertain_pose = Template(3 + 4 + 36, frames.fixed_frame)
        self._transform = Template(3 + 4, frames.tf_parent, frames.tf_child, alone_in_list=True)


def _reading(vector: np.ndarray, covariance: Any) -> Sequence[float]:
    """The vector and its covariance. A refused reading goes out as absent, as a NaN would spread."""
    xyz = vector.tolist()
    return _ABSENT if math.isnan(sum(xyz)) else (*xyz, *covariance)


def _roll_pitch_yaw(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z)))),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )

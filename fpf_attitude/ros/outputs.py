"""What the node publishes in answer to an IMU message."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Vector3Stamped
from sensor_msgs.msg import Imu

from fpf_attitude.frames.output import UNKNOWN_POSITION_VARIANCE, OutputFrames
from fpf_attitude.ros import topics
from fpf_attitude.ros.broadcaster import Broadcaster
from fpf_attitude.ros.decimation import Published
from fpf_attitude.ros.transforms import HAS_TF
from fpf_attitude.ros.wire import ImuSample, Template, stamp_bytes
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.stream import rows
from fpf_attitude.stream.samples import Status

_AT_ORIGIN = "24x4d"  # a pose: three zeros, and the orientation
_ABSENT = (0.0, 0.0, 0.0, -1.0, *[0.0] * 8)  # a reading that an Imu message does not hold, and its covariance
_POSITION_ROWS = (UNKNOWN_POSITION_VARIANCE * np.eye(3, 6)).astype("<f8").tobytes()  # of a pose's covariance
# tf2 drops whatever is this much older than its newest transform, so one wild stamp would blind it for good.
_TF_CACHE_NS = 10 * 10**9
_TRUE_NORTH = int(Status.TRUE_NORTH)


def as_published(row: list[float], frames: OutputFrames) -> Published:
    """From a row of the estimator's outputs."""
    w, x, y, z = row[rows.QUAT : rows.COVARIANCE]
    covariance = row[rows.COVARIANCE : rows.BIAS]
    rate, acceleration = row[rows.RATE : rows.ACCELERATION], row[rows.ACCELERATION : rows.OUTPUT_WIDTH]
    if frames.changes_nothing:
        return (x, y, z, w), covariance, rate, acceleration
    quat_wxyz, true_north = np.array((w, x, y, z)), bool(int(row[rows.STATUS]) & _TRUE_NORTH)
    return (
        frames.orientation_xyzw(quat_wxyz, true_north).tolist(),
        frames.covariance(np.array(covariance).reshape(3, 3), true_north).ravel().tolist(),
        frames.body_vector(np.array(rate)).tolist(),
        frames.acceleration(np.array(acceleration), quat_wxyz).tolist(),
    )


class Outputs:
    def __init__(self, node: Any, node_settings: NodeSettings) -> None:
        self._frames: OutputFrames | None = None
        self._last_stamp_ns = math.inf
        self._heard: set[Any] = set()  # publishers that had a subscriber when last asked
        self._reverses_tf = node_settings.reverse_tf

        def advertise(kind: type, topic: str) -> Any:
            return node.advertise(kind, topic).handle

        self._imu_publisher = advertise(Imu, topics.IMU_OUTPUT)
        self._pose_publisher = advertise(PoseStamped, topics.POSE)
        self._uncertain_pose_publisher = advertise(PoseWithCovarianceStamped, topics.POSE_COVARIANCE)
        debugging = node_settings.publish_debug_topics
        self._angles_publisher = advertise(Vector3Stamped, topics.ANGLES) if debugging else None
        self.broadcaster = Broadcaster(node) if node_settings.publish_tf and HAS_TF else None

    def restart(self) -> None:
        """The next stamp is no leap, whatever came before."""
        self._last_stamp_ns = math.inf

    def publish(self, raw: ImuSample, values: Published, frames: OutputFrames, with_tf: bool) -> None:
        if frames is not self._frames:
            self._name_frames(frames)
        stamp, (xyzw, covariance, rate, acceleration) = stamp_bytes(raw.stamp_ns), values
        rate = _reading(rate, frames.reading_covariance("gyro", raw.gyro_covariance))
        acceleration = _reading(acceleration, frames.reading_covariance("accel", raw.accel_covariance))
        self._imu_publisher.publish_raw(self._imu.fill(stamp, (*xyzw, *covariance, *rate, *acceleration)))

        if self.broadcaster and with_tf and raw.stamp_ns - self._last_stamp_ns < _TF_CACHE_NS:
            rotation = frames.transform_xyzw(np.array(xyzw)).tolist() if self._reverses_tf else xyzw
            self.broadcaster.send(self._transform.fill(stamp, rotation))
        self._last_stamp_ns = raw.stamp_ns

        if self._pose_publisher in self._heard or self._is_heard(self._pose_publisher):
            self._pose_publisher.publish_raw(self._pose.fill(stamp, xyzw))
        if self._uncertain_pose_publisher in self._heard or self._is_heard(self._uncertain_pose_publisher):
            self._uncertain_pose_publisher.publish_raw(
                self._uncertain_pose.fill(stamp, (*xyzw, _POSITION_ROWS, *covariance))
            )
        if self._angles_publisher:
            self._angles_publisher.publish_raw(self._angles.fill(stamp, _roll_pitch_yaw(*xyzw)))

    def recount_subscribers(self) -> None:
        self._heard.clear()

    def _is_heard(self, publisher: Any) -> bool:
        if publisher.get_subscription_count():
            self._heard.add(publisher)
        return publisher in self._heard

    def _name_frames(self, frames: OutputFrames) -> None:
        self._frames = frames
        self._imu = Template("4d 9d 12d 12d", frames.body_frame)
        self._angles = Template("3d", frames.body_frame)
        self._pose = Template(_AT_ORIGIN, frames.fixed_frame)
        self._uncertain_pose = Template(
            f"{_AT_ORIGIN} {len(_POSITION_ROWS)}s" + 3 * " 24x3d", frames.fixed_frame
        )
        self._transform = Template(_AT_ORIGIN, frames.tf_parent, frames.tf_child, alone_in_list=True)


def _reading(xyz: Sequence[float], covariance: Any) -> Sequence[float]:
    """The vector and its covariance. A refused reading goes out as absent, as a NaN would spread."""
    return _ABSENT if math.isnan(sum(xyz)) else (*xyz, *covariance)


def _roll_pitch_yaw(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z)))),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )

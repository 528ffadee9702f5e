"""What the node publishes in answer to an IMU message."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Vector3Stamped
from sensor_msgs.msg import Imu

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.maths import so3, vec3
from fpf_attitude.messages import poses
from fpf_attitude.messages.poses import Pose
from fpf_attitude.ros import topics
from fpf_attitude.ros.broadcaster import Broadcaster
from fpf_attitude.ros.decimation import Published
from fpf_attitude.ros.messages import Odometry
from fpf_attitude.ros.transforms import TFMessage
from fpf_attitude.ros.wire import ImuSample, Template, stamp_bytes
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.stream import rows

_ODOMETRY = "7d 36d 6d 36d"
_ABSENT = (0.0, 0.0, 0.0, -1.0, *[0.0] * 8)  # a reading that an Imu message does not hold, and its covariance
# The position's three rows of a pose's covariance.
_POSITION_ROWS = (rows.UNKNOWN_POSITION_VARIANCE * np.eye(3, 6)).astype("<f8").tobytes()
# tf2 drops whatever is this much older than its newest transform, so one wild stamp would blind it for good.
_TF_CACHE_NS = 10 * 10**9
_GIVE_WAY = "If the other is meant to, as a drive controller is, set publish_tf to false"
_HAND_OVER = (
    "To hand it over, turn the other's transform off, as with enable_odom_tf: false for a drive controller. "
    "To leave it, set publish_tf to false"
)
_LOCALISED = "That is right beside AMCL or SLAM"


def as_published(row: list[float], frames: OutputFrames) -> Published:
    """From a row of the estimator's outputs."""
    w, x, y, z = row[rows.QUAT : rows.COVARIANCE]
    covariance = row[rows.COVARIANCE : rows.BIAS]
    rate, acceleration = row[rows.RATE : rows.ACCELERATION], row[rows.ACCELERATION : rows.OUTPUT_WIDTH]
    if frames.changes_nothing:
        return (x, y, z, w), covariance, rate, acceleration
    quat_wxyz = np.array((w, x, y, z))
    return (
        frames.orientation_xyzw(quat_wxyz).tolist(),
        frames.covariance(np.array(covariance).reshape(3, 3)).ravel().tolist(),
        frames.body_vector(np.array(rate)).tolist(),
        frames.acceleration(np.array(acceleration), quat_wxyz).tolist(),
    )


class Outputs:
    def __init__(self, node: Any, node_settings: NodeSettings, settings: Settings) -> None:
        self._frames: OutputFrames | None = None
        self._last_stamp_ns = math.inf
        self._heard: set[Any] = set()  # publishers that had a subscriber when last asked
        self._reckons, has_map = settings.reckons, settings.reckons and settings.use_gnss

        def advertise(kind: type | None, topic: str, is_wanted: bool = True) -> Any:
            return node.advertise(kind, topic).handle if kind and is_wanted else None

        self._imu_publisher = advertise(Imu, topics.IMU_OUTPUT)
        self._pose_publisher = advertise(PoseStamped, topics.POSE)
        self._uncertain_pose_publisher = advertise(PoseWithCovarianceStamped, topics.POSE_COVARIANCE)
        self._odometry_publisher = advertise(Odometry, topics.ODOMETRY, settings.reckons)
        self._global_publisher = advertise(Odometry, topics.GLOBAL_ODOMETRY, has_map)
        self._angles_publisher = advertise(Vector3Stamped, topics.ANGLES, node_settings.publish_debug_topics)
        tf = advertise(TFMessage, topics.TF, node_settings.publish_tf)
        self._broadcaster = Broadcaster(node, tf) if tf else None
        self._map_broadcaster = Broadcaster(node, tf) if tf and has_map else None

    def restart(self) -> None:
        """The next stamp is no leap, whatever came before."""
        self._last_stamp_ns = math.inf

    def watch_tf(self, frames: OutputFrames) -> None:
        if self._broadcaster:
            self._broadcaster.watch(frames.tf_parent, frames.tf_child)
        if self._map_broadcaster and frames.map_transform:
            self._map_broadcaster.watch(*frames.map_transform)

    def findings(self) -> Iterator[Finding]:
        if self._broadcaster:
            yield from self._broadcaster.findings(
                "tf_conflict", "warning", _HAND_OVER if self._reckons else _GIVE_WAY
            )
        if self._map_broadcaster:
            yield from self._map_broadcaster.findings("map_conflict", "info", _LOCALISED)

    def publish(
        self, raw: ImuSample, values: Published, row: list[float], frames: OutputFrames, with_tf: bool
    ) -> None:
        if frames is not self._frames:
            self._name_frames(frames)
        stamp, (xyzw, covariance, rate, acceleration) = stamp_bytes(raw.stamp_ns), values
        rate = _reading(rate, frames.reading_covariance("gyro", raw.gyro_covariance))
        acceleration = _reading(acceleration, frames.reading_covariance("accel", raw.accel_covariance))
        self._imu_publisher.publish_raw(self._imu.fill(stamp, (*xyzw, *covariance, *rate, *acceleration)))

        pose, is_on_tf = poses.in_odom(row, frames) if frames.has_odom else Pose(vec3.ZERO, xyzw), False
        if self._broadcaster and with_tf and raw.stamp_ns - self._last_stamp_ns < _TF_CACHE_NS:
            position, rotation = poses.as_transform(pose, frames)
            is_on_tf = self._broadcaster.send(self._transform.fill(stamp, (*position, *rotation)))
        self._last_stamp_ns = raw.stamp_ns

        numbers = (*pose.position, *pose.xyzw)
        if self._is_heard(self._pose_publisher):
            self._pose_publisher.publish_raw(self._pose.fill(stamp, numbers))
        spread = poses.odom_covariance(row, frames) if frames.has_odom else (_POSITION_ROWS, *covariance)
        if self._is_heard(self._uncertain_pose_publisher):
            self._uncertain_pose_publisher.publish_raw(self._uncertain_pose.fill(stamp, (*numbers, *spread)))
        if not math.isnan(row[rows.VELOCITY]) and self._is_heard(self._odometry_publisher):
            self._odometry_publisher.publish_raw(
                self._odometry.fill(stamp, (*numbers, *spread, *poses.twist(row)))
            )
        if frames.has_map and not math.isnan(row[rows.TO_MAP]):
            self._publish_in_map(stamp, row, pose, frames, is_on_tf)
        if self._angles_publisher:
            self._angles_publisher.publish_raw(
                self._angles.fill(stamp, so3.roll_pitch_yaw((xyzw[3], xyzw[0], xyzw[1], xyzw[2])))
            )

    def _publish_in_map(
        self, stamp: bytes, row: list[float], odom: Pose, frames: OutputFrames, is_on_tf: bool
    ) -> None:
        """`map` → `odom` holds only for our own `odom`."""
        pose = poses.in_map(row, frames)
        if is_on_tf and self._map_broadcaster and frames.map_transform:
            position, rotation = poses.as_transform(poses.odom_in_map(odom, pose), frames)
            self._map_broadcaster.send(self._map_transform.fill(stamp, (*position, *rotation)))
        if self._is_heard(self._global_publisher):
            numbers = (*pose.position, *pose.xyzw, *poses.map_covariance(row, frames), *poses.twist(row))
            self._global_publisher.publish_raw(self._global_odometry.fill(stamp, numbers))

    def recount_subscribers(self) -> None:
        self._heard.clear()

    def _is_heard(self, publisher: Any) -> bool:
        if publisher not in self._heard and publisher and publisher.get_subscription_count():
            self._heard.add(publisher)
        return publisher in self._heard

    def _name_frames(self, frames: OutputFrames) -> None:
        self._frames = frames
        self._imu = Template("4d 9d 12d 12d", frames.body_frame)
        self._angles = Template("3d", frames.body_frame)
        self._pose = Template("7d", frames.fixed_frame)
        covariance = "36d" if frames.has_odom else f"{len(_POSITION_ROWS)}s" + 3 * " 24x3d"
        self._uncertain_pose = Template(f"7d {covariance}", frames.fixed_frame)
        self._odometry = Template(_ODOMETRY, frames.fixed_frame, frames.posed_frame)
        self._global_odometry = Template(_ODOMETRY, frames.map_frame, frames.posed_frame)
        self._transform = Template("7d", frames.tf_parent, frames.tf_child, alone_in_list=True)
        self._map_transform = Template("7d", *frames.map_transform or (), alone_in_list=True)


def _reading(xyz: Sequence[float], covariance: Any) -> Sequence[float]:
    """The vector and its covariance. A refused reading goes out as absent, as a NaN would spread."""
    return _ABSENT if math.isnan(sum(xyz)) else (*xyz, *covariance)

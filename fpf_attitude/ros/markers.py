"""What RViz shows beside the pose: the particles and their headings, the body, gravity and the field."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseArray
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from fpf_attitude.estimator import Estimator
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.maths import so3
from fpf_attitude.messages import poses
from fpf_attitude.ros import topics
from fpf_attitude.ros.messages import set_stamp, set_xyz, set_xyzw
from fpf_attitude.stream import rows
from fpf_attitude.stream.samples import Status

_PERIOD = 0.1  # s
_MOST_PARTICLES = 500  # more would hold up the IMU's messages, and show nothing new
_ARROW_LENGTH = 0.8  # m
_RING_RADIUS = 1.0  # m
_YELLOW = (1.0, 0.75, 0.0)
_GREY, _GREEN, _BLUE, _RED = (0.7, 0.7, 0.7), (0.1, 0.7, 0.2), (0.2, 0.4, 1.0), (1.0, 0.1, 0.1)


class Markers:
    def __init__(self, node: Any) -> None:
        self._particles = node.advertise(PoseArray, topics.PARTICLES, 5)
        self._markers = node.advertise(MarkerArray, topics.MARKERS, 5)
        self._due = 0.0

    def publish_if_due(
        self, stamp_ns: int, estimator: Estimator, row: list[float], frames: OutputFrames
    ) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + _PERIOD
        if not (self._particles.get_subscription_count() or self._markers.get_subscription_count()):
            return
        header = Header(frame_id=frames.fixed_frame)
        set_stamp(header.stamp, stamp_ns)
        place = poses.in_odom(row, frames).position if frames.has_odom else (0.0, 0.0, 0.0)
        cloud = _in_fixed_frame(estimator.particles_wxyz[:_MOST_PARTICLES], row, frames)
        if self._particles.get_subscription_count():
            self._particles.publish(PoseArray(header=header, poses=[_pose(each, place) for each in cloud]))
        if self._markers.get_subscription_count():
            orientation = _in_fixed_frame(estimator.quat_wxyz[None], row, frames)[0]
            markers = [*self._draw(header, estimator, orientation, frames), _ring(header, cloud)]
            for marker in markers:
                set_xyz(marker.pose.position, place)
            self._markers.publish(MarkerArray(markers=markers))

    def _draw(
        self, header: Header, estimator: Estimator, orientation: np.ndarray, frames: OutputFrames
    ) -> list[Marker]:
        body = _marker(header, "body", Marker.CUBE, (0.4, 0.25, 0.06), _GREY)
        set_xyzw(body.pose.orientation, orientation.tolist())

        def arrow(name: str, reading: np.ndarray, colour: tuple[float, ...]) -> Marker:
            marker = _marker(header, name, Marker.ARROW, (0.02, 0.05, 0.1), colour)
            length = math.hypot(*reading)
            if 0 < length < math.inf:
                tip = so3.matrix(so3.load(np.roll(orientation, 1))) @ frames.body_vector(reading / length)
                marker.points = [Point(), Point()]
                set_xyz(marker.points[1], (_ARROW_LENGTH * tip).tolist())
            else:
                marker.action = Marker.DELETE
            return marker

        status = estimator.status
        trusts_field = Status.MAG_USED in status and Status.MAG_DISTURBED not in status
        return [
            body,
            arrow("gravity", -estimator.acceleration, _RED if Status.ACCEL_DISTURBED in status else _GREEN),
            arrow("field", estimator.field, _BLUE if trusts_field else _RED),
        ]


def _in_fixed_frame(quat_wxyz: np.ndarray, row: list[float], frames: OutputFrames) -> np.ndarray:
    """As xyzw. By dead reckoning, that frame is turned from the one of imu/data."""
    if frames.has_odom:
        to_odom = so3.multiply(frames.odom_axes, so3.about_z(row[rows.TO_ODOM]))
        turn = so3.multiply(so3.inverse(frames.world_axes), to_odom)
        quat_wxyz = np.transpose(so3.multiply(turn, so3.of_rows(quat_wxyz.T)))
    return frames.orientation_xyzw(quat_wxyz)


def _ring(header: Header, cloud_xyzw: np.ndarray) -> Marker:
    """A dot at each particle's yaw. They lie all round while the heading is unknown, and then close up."""
    marker = _marker(header, "headings", Marker.SPHERE_LIST, (0.04, 0.04, 0.04), _YELLOW)
    x, y, z, w = cloud_xyzw.T
    yaws = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z).tolist()
    marker.points = [Point(x=_RING_RADIUS * math.cos(yaw), y=_RING_RADIUS * math.sin(yaw)) for yaw in yaws]
    marker.action = Marker.ADD if yaws else Marker.DELETE
    return marker


def _pose(orientation_xyzw: np.ndarray, place: Sequence[float]) -> Pose:
    pose = Pose()
    set_xyz(pose.position, place)
    set_xyzw(pose.orientation, orientation_xyzw.tolist())
    return pose


def _marker(
    header: Header, name: str, kind: int, size: tuple[float, ...], colour: tuple[float, ...]
) -> Marker:
    red, green, blue = colour
    marker = Marker(header=header, ns=name, type=kind, color=ColorRGBA(r=red, g=green, b=blue, a=1.0))
    set_xyz(marker.scale, size)
    return marker

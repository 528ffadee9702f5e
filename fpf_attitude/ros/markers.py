"""What RViz shows beside the pose: the particles and their headings, the body, gravity and the field."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseArray
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from fpf_attitude.estimator import Estimator
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.maths import so3
from fpf_attitude.ros import topics
from fpf_attitude.ros.messages import set_stamp, set_xyz, set_xyzw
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

    def publish_if_due(self, stamp_ns: int, estimator: Estimator, frames: OutputFrames) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + _PERIOD
        if not (self._particles.get_subscription_count() or self._markers.get_subscription_count()):
            return
        header = Header(frame_id=frames.fixed_frame)
        set_stamp(header.stamp, stamp_ns)
        cloud = frames.orientation_xyzw(estimator.particles_wxyz[:_MOST_PARTICLES], estimator.true_north)
        if self._particles.get_subscription_count():
            self._particles.publish(PoseArray(header=header, poses=[_pose(each) for each in cloud]))
        if self._markers.get_subscription_count():
            self._markers.publish(
                MarkerArray(markers=[*self._draw(header, estimator, frames), _ring(header, cloud)])
            )

    def _draw(self, header: Header, estimator: Estimator, frames: OutputFrames) -> list[Marker]:
        orientation = frames.orientation_xyzw(estimator.quat_wxyz, estimator.true_north)
        body = _marker(header, "body", Marker.CUBE, (0.4, 0.25, 0.06), _GREY)
        body.pose = _pose(orientation)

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


def _ring(header: Header, cloud_xyzw: np.ndarray) -> Marker:
    """A dot at each particle's yaw. They lie all round while the heading is unknown, and then close up."""
    marker = _marker(header, "headings", Marker.SPHERE_LIST, (0.04, 0.04, 0.04), _YELLOW)
    x, y, z, w = cloud_xyzw.T
    yaws = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z).tolist()
    marker.points = [Point(x=_RING_RADIUS * math.cos(yaw), y=_RING_RADIUS * math.sin(yaw)) for yaw in yaws]
    marker.action = Marker.ADD if yaws else Marker.DELETE
    return marker


def _pose(orientation_xyzw: np.ndarray) -> Pose:
    pose = Pose()
    set_xyzw(pose.orientation, orientation_xyzw.tolist())
    return pose


def _marker(
    header: Header, name: str, kind: int, size: tuple[float, ...], colour: tuple[float, ...]
) -> Marker:
    red, green, blue = colour
    marker = Marker(header=header, ns=name, type=kind, color=ColorRGBA(r=red, g=green, b=blue, a=1.0))
    set_xyz(marker.scale, size)
    return marker

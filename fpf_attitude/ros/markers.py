"""Publishing for RViz: the particles, and the scene. Both cost nothing while nobody subscribes."""

from __future__ import annotations

import collections
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseArray, PoseStamped
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.estimator import Estimator
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.maths import so3
from fpf_attitude.messages import poses
from fpf_attitude.ros import topics
from fpf_attitude.ros.messages import nanoseconds_of, set_stamp, set_xyz, set_xyzw, wxyz_of
from fpf_attitude.ros.scene import Anchor, Scene, View
from fpf_attitude.stream import rows
from fpf_attitude.stream.samples import Status

_PERIOD = 0.1  # s
_SILENCE = 2.0  # s without an estimate, after which only the findings are shown
_MOST_PARTICLES = 500  # more would hold up the IMU's messages, and show nothing new
_TRACK_POINTS, _TRACK_STEP = 500, 0.1  # the latest, and m between them
_STALE_TRUTH_NS = 10**9
_SOURCES = {
    Status.HEADING_USED: "an outside heading",
    Status.TRUE_NORTH | Status.GNSS_USED: "GNSS",
    Status.MAG_USED: "the magnetometer",
}


class Markers:
    def __init__(self, node: Any, fixed_frame: str) -> None:
        self._node, self._anchor = node, Anchor(Header(frame_id=fixed_frame))
        self._particles = node.advertise(PoseArray, topics.PARTICLES, 5)
        self._markers = node.advertise(MarkerArray, topics.MARKERS, 5)
        self._scene = Scene()
        self._due = 0.0
        self._faults: Sequence[Finding] = ()
        self._truth_subscription: Any = None
        self._truth: PoseStamped | None = None
        self.track: collections.deque[Point] = collections.deque(maxlen=_TRACK_POINTS)

    def report(self, findings: Sequence[Finding]) -> None:
        """Take the findings that hold now, worst first. It also listens for a truth while anyone watches."""
        is_watched, is_silent = (
            self._markers.get_subscription_count(),
            time.monotonic() > self._due + _SILENCE,
        )
        faults = [each for each in findings if each.level != "info"]
        self._faults = () if is_silent else faults  # which would be out of date once the messages come
        if is_watched and is_silent:
            drawn = self._scene.draw_faults(self._anchor, faults)
            self._markers.publish(MarkerArray(markers=drawn))
        if is_watched and not self._truth_subscription:
            self._truth_subscription = self._node.listen(PoseStamped, topics.TRUTH, self._on_truth)
        elif self._truth_subscription and not is_watched:
            self._node.destroy_subscription(self._truth_subscription)
            self._truth_subscription = None

    def _on_truth(self, message: PoseStamped) -> None:
        self._truth = message

    def publish_if_due(
        self, stamp_ns: int, estimator: Estimator, row: list[float], frames: OutputFrames
    ) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + _PERIOD
        if frames.has_odom:
            self._extend_track(*poses.in_odom(row, frames).position)
        if not (self._particles.get_subscription_count() or self._markers.get_subscription_count()):
            return
        self._anchor = anchor = _anchor(stamp_ns, row, frames)
        cloud = _of_body(estimator.particles_wxyz[:_MOST_PARTICLES].T, frames)
        if self._particles.get_subscription_count():
            turned = np.transpose(so3.multiply(anchor.to_fixed, cloud)).tolist()
            placed = [_pose(each, anchor.vehicle_place) for each in turned]
            self._particles.publish(PoseArray(header=anchor.header, poses=placed))
        if self._markers.get_subscription_count():
            view = self._view(stamp_ns, estimator, frames, cloud)
            self._markers.publish(MarkerArray(markers=self._scene.draw(anchor, view)))

    def _extend_track(self, x: float, y: float, z: float) -> None:
        last = self.track[-1] if self.track else None
        if not last or math.dist((x, y, z), (last.x, last.y, last.z)) > _TRACK_STEP:
            self.track.append(Point(x=x, y=y, z=z))

    def _view(self, stamp_ns: int, estimator: Estimator, frames: OutputFrames, cloud: so3.Quat) -> View:
        quat, status, truth = so3.load(estimator.quat_wxyz), estimator.status, None
        if self._truth and abs(stamp_ns - nanoseconds_of(self._truth.header.stamp)) < _STALE_TRUTH_NS:
            given = np.array(wxyz_of(self._truth.pose.orientation))
            truth = so3.normalise(_of_body(given, frames)) if 0.0 < given @ given < math.inf else None
        return View(
            name=frames.body_frame,
            quat=_of_body(estimator.quat_wxyz, frames),
            published_xyzw=frames.orientation_xyzw(estimator.quat_wxyz).tolist(),
            covariance=estimator.covariance,
            cloud=cloud,
            truth=truth,
            has_north=frames.knows_north,
            zero_yaw=so3.unrotate(frames.world_axes, (1.0, 0.0, 0.0)),
            heading_source=next(
                (name for flag, name in _SOURCES.items() if flag in status), "the gyro alone"
            ),
            gravity=so3.rotate(quat, tuple(-estimator.acceleration)),
            field=so3.rotate(quat, tuple(estimator.field)),
            trusts_field=Status.MAG_USED in status and Status.MAG_DISTURBED not in status,
            faults=self._faults,
            track=list(self.track),
        )


def _anchor(stamp_ns: int, row: list[float], frames: OutputFrames) -> Anchor:
    header = Header(frame_id=frames.fixed_frame)
    set_stamp(header.stamp, stamp_ns)
    if not frames.has_odom:
        return Anchor(header, frames.world_axes)
    # By dead reckoning, the fixed frame is turned from the world of imu/data.
    to_fixed = so3.multiply(frames.odom_axes, so3.about_z(row[rows.TO_ODOM]))
    place, (x, y, z, w) = poses.in_odom(row, frames)
    return Anchor(header, to_fixed, frames.moving_frame, (w, x, y, z), place)


def _of_body(imu_wxyz: np.ndarray, frames: OutputFrames) -> so3.Quat:
    return so3.multiply(so3.of_rows(imu_wxyz), frames.body_to_imu)


def _pose(wxyz: Sequence[float], place: Sequence[float]) -> Pose:
    pose = Pose()
    set_xyz(pose.position, place)
    set_xyzw(pose.orientation, (*wxyz[1:], wxyz[0]))
    return pose

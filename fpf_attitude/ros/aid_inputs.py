"""Wheels, GNSS and an outside heading. Each topic is subscribed with the type that its publisher has."""

from __future__ import annotations

import dataclasses
import importlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.estimator import Estimator, take_row
from fpf_attitude.frames.static import StaticFrames
from fpf_attitude.messages.aids import AidMessages, Reading, vehicle_frame
from fpf_attitude.ros import topics
from fpf_attitude.ros.diagnostics import other_topics
from fpf_attitude.ros.messages import seconds_of, xyz_of, xyzw_of
from fpf_attitude.ros.spinning import LATCHED, SpinningNode
from fpf_attitude.ros.wire import read_odometry
from fpf_attitude.stream import rows
from fpf_attitude.stream.samples import Aid, stamp_seconds

_SEARCH_PERIOD = 0.1  # s, at first
_LATER_SEARCH_PERIOD_NS = 500_000_000
_PATIENCE = 5.0  # s without a publisher, before the node says so and looks less often

_TWISTS = ("geometry_msgs/msg/TwistWithCovarianceStamped", "geometry_msgs/msg/TwistStamped")
_ODOMETRY = "nav_msgs/msg/Odometry"
_ORIENTATIONS = (
    "sensor_msgs/msg/Imu",
    *(f"geometry_msgs/msg/{name}Stamped" for name in ("Quaternion", "Pose", "PoseWithCovariance")),
    _ODOMETRY,
)


@dataclasses.dataclass
class _Input:
    setting: str
    topic: str
    launch_argument: str
    types: tuple[str, ...]
    callback: Callable[[Any], None]
    published: frozenset[str] = frozenset()  # the types that its publishers have
    subscribed: str = ""
    is_latched: bool = False
    subscription: Any = None
    missing_package: str = ""


class AidInputs:
    def __init__(
        self,
        node: SpinningNode,
        estimator: Estimator,
        tree: StaticFrames,
        base_frame: str,
        on_new_frame: Callable[[], None],
    ) -> None:
        self._node, self._estimator = node, estimator
        self._base_frame, self._on_new_frame = base_frame, on_new_frame
        self.receiver_frames = {Aid.GNSS_FIX: "", Aid.GNSS_VELOCITY: ""}
        self._imu_topic = node.resolve_topic_name(topics.IMU_INPUT)
        self._rules = AidMessages(tree, vehicle_frame(base_frame))
        wheels, fixes = (_ODOMETRY, *_TWISTS), ("sensor_msgs/msg/NavSatFix",)
        inputs = [
            _Input("use_wheel_speed", topics.WHEEL_INPUT, "wheel_topic", wheels, self._on_wheels),
            _Input("use_gnss", topics.GNSS_FIX_INPUT, "gnss_fix_topic", fixes, self._on_fix),
            _Input("use_gnss", topics.GNSS_VELOCITY_INPUT, "gnss_velocity_topic", _TWISTS, self._on_velocity),
            _Input("use_heading", topics.HEADING_INPUT, "heading_topic", _ORIENTATIONS, self._on_heading),
        ]
        self._inputs = [each for each in inputs if getattr(estimator.settings, each.setting)]
        self._patient_until = time.monotonic() + _PATIENCE
        if self._inputs:
            self._search = node.create_steady_timer(_SEARCH_PERIOD, self._follow_publishers)
            self._follow_publishers()

    @property
    def vehicle_frame(self) -> str:
        return self._rules.vehicle

    def ask_again(self) -> None:
        """For a new estimate. A latched message comes only to a new subscription."""
        for each in self._inputs:
            if each.is_latched:
                each.subscribed = ""

    def findings(self) -> Iterator[Finding]:
        if notices := list(self._rules.notices(bool(self._estimator.settings.heading_offset))):
            yield Finding("aid_frame", "warning", "; ".join(notices))
        served = {each.setting for each in self._inputs if each.published}
        for each in self._inputs:
            topic, wanted = self._node.resolve_topic_name(each.topic), " or ".join(each.types)
            if each.missing_package:
                text = f"{topic} is left out, as {each.missing_package} is missing; install that ROS package"
            elif each.published and not each.published.intersection(each.types):
                text = f"{topic} is left out, as it is {' and '.join(sorted(each.published))}, not {wanted}"
            elif each.setting not in served and time.monotonic() > self._patient_until:
                others = ", ".join(other_topics(self._node, each.types, self._imu_topic)) or "none"
                text = (
                    f"{each.setting} is on, but nothing publishes {topic}; start the driver, or launch with "
                    f"{each.launch_argument}:=TOPIC. Topics of a fitting type: {others}"
                )
            else:
                continue
            yield Finding(each.launch_argument, "warning", text)

    def _follow_publishers(self) -> None:
        """DDS allows a process only one type for a topic, so it cannot listen for all of them at once."""
        node = self._node
        for each in self._inputs:
            publishers = node.get_publishers_info_by_topic(node.resolve_topic_name(each.topic))
            each.published = frozenset(publisher.topic_type for publisher in publishers)
            fitting = [name for name in each.types if name in each.published or len(each.types) == 1]
            # Only a heading holds for long, and a subscription for latched messages hears no other publisher.
            is_latched = each.topic == topics.HEADING_INPUT and all(map(_latches, publishers))
            if fitting and (each.subscribed not in fitting or is_latched != each.is_latched):
                each.is_latched = is_latched
                self._subscribe(each, fitting[0])
        if time.monotonic() > self._patient_until:
            self._search.timer_period_ns = _LATER_SEARCH_PERIOD_NS

    def _subscribe(self, aid: _Input, type_name: str) -> None:
        if aid.subscription:
            self._node.destroy_subscription(aid.subscription)
        aid.subscribed, aid.subscription, aid.missing_package = type_name, None, ""
        package, _, name = type_name.split("/")
        try:
            kind = getattr(importlib.import_module(f"{package}.msg"), name)
        except ImportError:
            aid.missing_package = package
        else:
            is_raw = aid.topic == topics.WHEEL_INPUT and type_name == _ODOMETRY  # as it comes so often
            policies = LATCHED if aid.is_latched else {}
            aid.subscription = self._node.listen(kind, aid.topic, aid.callback, is_raw, **policies)

    def _on_wheels(self, message: Any) -> None:
        if not isinstance(message, bytes):
            twist, t = _twist_of(message), seconds_of(message.header.stamp)
            self._take(
                t, self._rules.wheels(message.header.frame_id, xyz_of(twist.linear), xyz_of(twist.angular))
            )
            return
        stamp_ns, child, linear, angular = read_odometry(message)
        if (vehicle := vehicle_frame(self._base_frame, child)) != self._rules.vehicle:
            self._rules.vehicle = vehicle
            self._on_new_frame()
        self._take(stamp_seconds(stamp_ns), self._rules.wheels(child, linear, angular))

    def _note_receiver(self, aid: Aid, frame_id: str) -> None:
        if frame_id != self.receiver_frames[aid]:
            self.receiver_frames[aid] = frame_id
            self._on_new_frame()

    def _on_fix(self, message: Any) -> None:
        self._note_receiver(Aid.GNSS_FIX, message.header.frame_id)
        t = seconds_of(message.header.stamp)
        reading = self._rules.fix(
            t,
            message.status.status,
            (message.latitude, message.longitude, message.altitude),
            message.position_covariance,
            message.position_covariance_type,
        )
        self._take(t, reading)

    def _on_velocity(self, message: Any) -> None:
        self._note_receiver(Aid.GNSS_VELOCITY, message.header.frame_id)
        t, covariance = seconds_of(message.header.stamp), getattr(message.twist, "covariance", None)
        linear = xyz_of(_twist_of(message).linear)
        self._take(t, self._rules.velocity(t, message.header.frame_id, linear, covariance))

    def _on_heading(self, message: Any) -> None:
        pose = getattr(message, "pose", message)
        covariance = getattr(pose, "covariance", getattr(message, "orientation_covariance", None))
        pose = getattr(pose, "pose", pose)
        xyzw = xyzw_of(pose.quaternion if hasattr(pose, "quaternion") else pose.orientation)
        frame_id = getattr(message, "child_frame_id", message.header.frame_id)
        self._take(seconds_of(message.header.stamp), self._rules.heading(frame_id, xyzw, covariance))

    def _take(self, t: float, reading: Reading | None) -> None:
        if reading and not all(map(math.isnan, reading.value)):
            kind = rows.FIRST_AID + reading.kind
            take_row(self._estimator, kind, t, math.nan, *reading.value, *reading.stddev, math.nan, math.nan)


def _latches(publisher: Any) -> bool:
    qos = publisher.qos_profile
    return (
        qos.durability == DurabilityPolicy.TRANSIENT_LOCAL and qos.reliability == ReliabilityPolicy.RELIABLE
    )


def _twist_of(message: Any) -> Any:
    return getattr(message.twist, "twist", message.twist)

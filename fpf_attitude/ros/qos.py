"""`qos_overrides.TOPIC.publisher.POLICY`, and the same for a subscription, as ROS 2 names them.

rclpy's own support checks a value only when its topic is subscribed, which for an aid can be hours later.
"""

from __future__ import annotations

import collections
from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, HistoryPolicy, LivelinessPolicy, ReliabilityPolicy

from fpf_attitude.errors import InputError
from fpf_attitude.ros import topics
from fpf_attitude.settings.options import Option, describe_unknown

_CHOICES = {
    "history": (HistoryPolicy, ("keep_last", "keep_all")),
    "reliability": (ReliabilityPolicy, ("reliable", "best_effort")),
    "durability": (DurabilityPolicy, ("volatile", "transient_local")),
    "liveliness": (LivelinessPolicy, ("automatic", "manual_by_topic")),
}
_DURATIONS = ("deadline", "lifespan", "liveliness_lease_duration")  # ns
_OPTIONS = {
    **{name: Option(str, "", choices=(*words, "system_default")) for name, (_, words) in _CHOICES.items()},
    **dict.fromkeys(_DURATIONS, Option(int, "", limits=(0, 2**63 - 1))),
    "depth": Option(int, "", limits=(0, 100_000)),
    "avoid_ros_namespace_conventions": Option(bool, ""),
}


class QosOverrides:
    def __init__(self, node: Any, parameters: Mapping[str, Any]) -> None:
        ours = {f"{node.resolve_topic_name(topic)}.subscription" for topic in topics.INPUTS}
        ours |= {f"{node.resolve_topic_name(topic)}.publisher" for topic in topics.OUTPUTS}
        self._node = node
        self._policies: dict[str, dict[str, Any]] = collections.defaultdict(dict)
        self.unused: list[str] = []  # a file may serve several nodes, so these are no error
        for name, value in parameters.items():
            prefix, _, rest = name.partition(".")
            end, _, policy = rest.rpartition(".")
            if prefix == "qos_overrides" and end in ours:
                self._policies[end][policy] = _checked(name, policy, value)
                node.declare_parameter(name, value, ParameterDescriptor(read_only=True))
            elif prefix == "qos_overrides":
                self.unused.append(name)

    def of_publisher(self, topic: str) -> dict[str, Any]:
        """Keywords for a `QoSProfile`."""
        return self._policies[f"{self._node.resolve_topic_name(topic)}.publisher"]

    def of_subscription(self, topic: str) -> dict[str, Any]:
        return self._policies[f"{self._node.resolve_topic_name(topic)}.subscription"]


def _checked(name: str, policy: str, value: Any) -> Any:
    if policy not in _OPTIONS:
        raise InputError(f"{name}: {describe_unknown(policy, _OPTIONS)}")
    value = _OPTIONS[policy].check(name, value)
    if policy in _CHOICES:
        return _CHOICES[policy][0][value.upper()]
    return Duration(nanoseconds=value) if policy in _DURATIONS else value

"""Saying what is wrong: /diagnostics, and the same findings in the log."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.estimator import Estimator, calibration_report, input_states, take_changes
from fpf_attitude.ros import topics
from fpf_attitude.stream.heading import describe_unknown_heading
from fpf_attitude.stream.samples import Status

CALIBRATION_KEY = "calibration."  # and then the part's name
_LOG_AGAIN_AFTER = 60.0  # s
_LEVELS = {"info": DiagnosticStatus.OK, "warning": DiagnosticStatus.WARN, "error": DiagnosticStatus.ERROR}
_FLAGS = {
    "at_rest": Status.REST,
    "mag_used": Status.MAG_USED,
    "mag_disturbed": Status.MAG_DISTURBED,
    "accel_disturbed": Status.ACCEL_DISTURBED,
    "recovering": Status.RECOVERING,
    "speed_used": Status.SPEED_USED,
    "gnss_used": Status.GNSS_USED,
    "heading_used": Status.HEADING_USED,
    "true_north": Status.TRUE_NORTH,
}


class Diagnostics:
    def __init__(self, node: Any, is_explained: Callable[[Finding], bool]) -> None:
        self._node, self._is_explained = node, is_explained
        self._publisher = node.advertise(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self._seen: set[str] = set()
        self._logged_at = {"uncompiled": 0.0}  # which the estimator logs itself

    def report(
        self, estimator: Estimator, of_node: Iterable[Finding], counts: dict[str, int], hardware_id: str
    ) -> list[Finding]:
        """Returns what it has told, worst first."""
        for change in take_changes(estimator):
            log_line(self._node, "info", change)
        of_estimator = []
        for finding in estimator.findings():
            # A fault that came and went between two reports is still told, once.
            is_news = finding.active or finding.code not in self._seen
            if is_news and not self._is_explained(finding):
                of_estimator.append(finding)
            self._seen.add(finding.code)
        heading = describe_unknown_heading(estimator.covariance[2, 2], estimator.status, estimator.settings)
        of_estimator += [heading] if heading else []
        findings = sorted([*of_node, *of_estimator], key=lambda each: _LEVELS[each.level], reverse=True)
        for finding in findings:
            if finding is not heading or Status.STARTED in estimator.status:  # or it has no advice yet
                self._log(finding)

        faults = [each.message for each in findings if each.level != "info"]
        values = self._measurements(estimator) | {name: str(count) for name, count in counts.items()}
        values |= {f"finding.{each.code}": each.message for each in findings}
        status = DiagnosticStatus(
            level=_LEVELS[findings[0].level if findings else "info"],
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: attitude",
            message=" | ".join(faults) or "OK",
            hardware_id=hardware_id,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)
        return findings

    def _measurements(self, estimator: Estimator) -> dict[str, str]:
        values = {"filter": estimator.settings.filter}
        values |= {name: f"{round(value, 2):.15g}" for name, value in estimator.statistics().items()}
        bias, stddev = np.degrees(estimator.gyro_bias), np.degrees(np.sqrt(np.diag(estimator.covariance)))
        values |= {f"gyro_bias_{axis}_deg_s": f"{value:.4f}" for axis, value in zip("xyz", bias, strict=True)}
        values["tilt_stddev_deg"] = f"{math.hypot(stddev[0], stddev[1]):.3f}"
        values["heading_stddev_deg"] = f"{stddev[2]:.3f}"
        values |= {name: str(flag in estimator.status).lower() for name, flag in _FLAGS.items()}
        values |= input_states(estimator)
        for part in calibration_report(estimator):
            key = re.sub(r"\W+", "_", part.name)
            values[CALIBRATION_KEY + key] = str(part).removeprefix(f"{part.name}: ")
        return values

    def _log(self, finding: Finding) -> None:
        now, last = time.monotonic(), self._logged_at.get(finding.code)
        if last is not None and (finding.level == "info" or now - last < _LOG_AGAIN_AFTER):
            return
        self._logged_at[finding.code] = now
        log_line(self._node, finding.level, finding.message)


def log_line(node: Any, level: str, text: str) -> None:
    # rclpy ties a severity to each line of source that logs, so each level needs its own.
    if level == "error":
        node.get_logger().error(text)
    elif level == "warning":
        node.get_logger().warning(text)
    else:
        node.get_logger().info(text)


def other_topics(node: Any, kinds: Collection[str], apart_from: str) -> list[str]:
    """Those that another node publishes with one of these types."""
    ours = {publisher.topic_name for publisher in node.publishers}
    return [
        topic
        for topic, types in node.get_topic_names_and_types()
        if any(kind in types for kind in kinds)
        and topic != apart_from
        and node.count_publishers(topic) > (topic in ours)
    ]


def describe_silence(node: Any, seconds: float, input_topic: str) -> str:
    """Which topic the node waits on, and which it could use."""
    others = other_topics(node, ["sensor_msgs/msg/Imu"], input_topic)
    if node.count_publishers(input_topic):
        remedy = "it has a publisher, so check that the driver is sending sensor_msgs/Imu"
    elif others:
        remedy = "remap imu/data_raw, or launch with imu_topic:=TOPIC"
    else:
        remedy = "start the driver, and check that it has the same ROS_DOMAIN_ID"
    existing = f"Imu topics that exist: {', '.join(others)}" if others else "no other Imu topic exists"
    return f"No IMU messages on {input_topic} for {seconds:.0f} s; {existing}; {remedy}"

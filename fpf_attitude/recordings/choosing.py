"""Choosing among topics, or among columns named after topics: the standard names win."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

# Best first: a data set's truth is in the IMU's frame, where its raw motion capture seldom is.
_TRUTH = (r"truth|true|(?<![a-z])(gt|ref)(?![a-z])|reference", r"mocap|vicon|optitrack|qualisys|vrpn")
_GNSS = r"gps|gnss|ublox|navsat|fix|^/?vel$"  # the last is nmea_navsat_driver's
_NOT_WHEELS = re.compile(
    _GNSS + r"|cmd|command|setpoint|teleop|filtered|ekf|mavros|imu|visual|camera|lidar|laser|slam|[lv]io\b",
    re.IGNORECASE,
)


def same_topic(first: str, second: str) -> bool:
    return first.strip("/") == second.strip("/")


def preferred_imu(topics: Sequence[str]) -> list[str]:
    """The best-named of the topics; more than one if names do not settle it."""
    return _by_name(topics, ["imu/data_raw", "imu/data"]) or _exactly(topics, "imu") or list(topics)


def preferred_mag(topics: Sequence[str], imu_topic: str) -> list[str]:
    namespace = imu_topic.rpartition("/")[0]
    beside = _exactly(topics, f"{namespace}/mag") or _exactly(topics, f"{imu_topic}/mag")
    return beside or _by_name(topics, ["imu/mag"]) or list(topics)


def named_as_truth(names: Collection[str]) -> list[str]:
    matches = ([name for name in names if re.search(words, name, re.IGNORECASE)] for words in _TRUTH)
    return next(filter(None, matches), [])


def likely_wheels(topics: Sequence[str]) -> list[str]:
    """Of odometries and twists, those that the wheels alone would give."""
    left = [topic for topic in topics if not _NOT_WHEELS.search(topic) and not named_as_truth([topic])]
    ranked = (_matching(left, words) for words in ("wheel|encoder", "controller/odom", "odom"))
    return _by_name(topics, ["wheel/odometry"]) or next(filter(None, ranked), left)


def likely_fixes(topics: Sequence[str]) -> list[str]:
    """A receiver's own, before those that MAVROS or navsat_transform have fused with an IMU."""
    return _by_name(topics, ["gps/fix", "raw/fix", "fix"]) or list(topics)


def likely_gnss_velocities(topics: Sequence[str]) -> list[str]:
    return _by_name(topics, ["gps/velocity", "fix_velocity", "gps_vel"]) or _matching(topics, _GNSS)


def likely_headings(topics: Sequence[str]) -> list[str]:
    return _by_name(topics, ["imu/heading"]) or _matching(topics, "heading")


def _matching(topics: Sequence[str], words: str) -> list[str]:
    return [topic for topic in topics if re.search(words, topic, re.IGNORECASE)]


def _exactly(topics: Sequence[str], name: str) -> list[str]:
    return [topic for topic in topics if same_topic(topic, name)]


def _by_name(topics: Sequence[str], names: Sequence[str]) -> list[str]:
    for name in names:
        if found := _exactly(topics, name) or [topic for topic in topics if topic.endswith(f"/{name}")]:
            return found
    return []


def listed(names: Sequence[str], most: int = 12, longest: int = 80) -> str:
    """Names for a one-line message."""
    shown = [" ".join(name.split())[:longest] for name in names[:most]]
    return ", ".join(shown) + (f" and {len(names) - most} more" if len(names) > most else "") or "none"

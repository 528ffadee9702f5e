"""Choosing among topics, or among columns named after topics: the standard names win."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

# Best first: a data set's truth is in the IMU's frame, where its raw motion capture seldom is.
_TRUTH = (r"truth|true|(?<![a-z])(gt|ref)(?![a-z])|reference", r"mocap|vicon|optitrack|qualisys|vrpn")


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


def _exactly(topics: Sequence[str], name: str) -> list[str]:
    return [topic for topic in topics if same_topic(topic, name)]


def _by_name(topics: Sequence[str], names: Sequence[str]) -> list[str]:
    for name in names:
        if found := _exactly(topics, name) or [topic for topic in topics if topic.endswith(f"/{name}")]:
            return found
    return []


def listed(names: Sequence[str], most: int = 12) -> str:
    """Names for a one-line message."""
    shown = [" ".join(name.split())[:80] for name in names[:most]]
    return ", ".join(shown) + (f" and {len(names) - most} more" if len(names) > most else "") or "none"

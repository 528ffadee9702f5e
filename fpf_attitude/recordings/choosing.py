"""Choosing among topics, or among columns named after topics: the standard names win."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

# Each is matched against the whole words of a name. Some also turn up inside a word, as in `rtkgps`.
# Best first: a data set's truth is in the IMU's frame, where its raw motion capture seldom is.
_TRUTH = (r".*truth.*|true|gt|ref|reference", r"mocap|vicon|optitrack|qualisys|vrpn")
GNSS_WORDS = r".*(gps|gnss|ublox|navsat).*|fix"
_NOT_WHEELS = (
    GNSS_WORDS + r"|cmd|commands?|setpoint|teleop|filtered|[eu]kf|mavros|imu|visual|camera|lidar|laser"
    r"|.*slam|(fast)?[lv]io"
)


def has_word(name: str, pattern: str) -> bool:
    """Words end at punctuation, at digits, and before a capital."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    return any(re.fullmatch(pattern, word.lower()) for word in words)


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
    return next(filter(None, (_matching(names, words) for words in _TRUTH)), [])


def likely_wheels(topics: Sequence[str]) -> list[str]:
    """Of odometries and twists, those that the wheels alone would give."""
    others = [*_matching(topics, _NOT_WHEELS), *_exactly(topics, "vel")]  # the last is nmea_navsat_driver's
    left = [topic for topic in topics if topic not in others and not named_as_truth([topic])]
    odometries = _matching(left, ".*odom.*")
    # Beside a raw odometry, the plain one is a filter's output.
    ranked = (_matching(odometries, words) for words in (".*controller", "unfiltered|raw"))
    best = _by_name(topics, ["wheel/odometry"]) or _matching(left, "wheel.*|encoders?")
    return best or next(filter(None, ranked), odometries) or left


def likely_fixes(topics: Sequence[str]) -> list[str]:
    """A receiver's own, before those that MAVROS or navsat_transform have fused with an IMU."""
    return _by_name(topics, ["gps/fix", "raw/fix", "fix"]) or list(topics)


def likely_gnss_velocities(topics: Sequence[str]) -> list[str]:
    named = _by_name(topics, ["gps/velocity", "fix_velocity", "gps_vel"])
    return named or [*_matching(topics, GNSS_WORDS), *_exactly(topics, "vel")]


def likely_headings(topics: Sequence[str]) -> list[str]:
    return _by_name(topics, ["imu/heading"]) or _matching(topics, ".*heading")


def _matching(topics: Collection[str], words: str) -> list[str]:
    return [topic for topic in topics if has_word(topic, words)]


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

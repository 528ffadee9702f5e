"""Between ROS messages and plain numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fpf_attitude.stream.samples import stamp_seconds

try:
    from nav_msgs.msg import Odometry
except ImportError:
    Odometry = None


def nanoseconds_of(stamp: Any) -> int:
    return stamp.sec * 1_000_000_000 + stamp.nanosec


def seconds_of(stamp: Any) -> float:
    return float(stamp_seconds(nanoseconds_of(stamp)))


def set_stamp(stamp: Any, nanoseconds: int) -> None:
    stamp.sec, stamp.nanosec = split_stamp(nanoseconds)


def split_stamp(nanoseconds: int) -> tuple[int, int]:
    seconds = min(nanoseconds // 1_000_000_000, 2**31 - 1)  # a sender's nanoseconds can exceed a second
    return seconds, nanoseconds - seconds * 1_000_000_000


def xyz_of(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def set_xyz(vector: Any, xyz: Sequence[float]) -> None:
    vector.x, vector.y, vector.z = xyz


def wxyz_of(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.w, quaternion.x, quaternion.y, quaternion.z


def xyzw_of(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def set_xyzw(quaternion: Any, xyzw: Sequence[float]) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = xyzw

"""Between ROS messages and plain numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fpf_attitude.stream.samples import stamp_seconds


def nanoseconds_of(stamp: Any) -> int:
    return stamp.sec * 1_000_000_000 + stamp.nanosec


def seconds_of(stamp: Any) -> float:
    return float(stamp_seconds(nanoseconds_of(stamp)))


def set_stamp(stamp: Any, nanoseconds: int) -> None:
    stamp.sec, stamp.nanosec = divmod(nanoseconds, 1_000_000_000)


def xyz_of(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def set_xyz(vector: Any, xyz: Sequence[float]) -> None:
    vector.x, vector.y, vector.z = xyz


def wxyz_of(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.w, quaternion.x, quaternion.y, quaternion.z


def set_xyzw(quaternion: Any, xyzw: Sequence[float]) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = xyzw

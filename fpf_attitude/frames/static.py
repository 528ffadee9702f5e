"""The tree of rotations announced on /tf_static."""

from __future__ import annotations

import math
from collections.abc import Sequence

from fpf_attitude.maths import so3
from fpf_attitude.maths.so3 import Quat


def clean_frame(frame_id: str, default: str = "imu_link") -> str:
    """A name that tf2 accepts: not empty, and without ROS 1's leading slash."""
    return frame_id.strip().lstrip("/") or default


class StaticFrames:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Quat]] = {}

    def add(self, parent: str, child: str, quat_xyzw: Sequence[float]) -> None:
        """Record one transform. Like tf2, ignore one that is malformed."""
        parent, child = clean_frame(parent, ""), clean_frame(child, "")
        if parent and child and parent != child and 0.5 < math.hypot(*quat_xyzw) < 2.0:
            x, y, z, w = quat_xyzw
            self._parents[child] = parent, so3.normalise((w, x, y, z))

    def rotation(self, target: str, source: str) -> Quat | None:
        """What takes vectors from `source` to `target`; None if nothing joins the two."""
        from_target = self._ancestors(target)
        for frame, from_source in self._ancestors(source).items():
            if frame in from_target:
                return so3.multiply(so3.inverse(from_target[frame]), from_source)
        return None

    def free_child(self, parent: str, child: str) -> str:
        """`child`, or a stand-in for it if hanging it from `parent` would break the tree."""
        while child in self._parents or child in self._ancestors(parent):
            child += "_attitude"
        return child

    def _ancestors(self, frame: str) -> dict[str, Quat]:
        """The frame and all above it, nearest first, each with the rotation into it."""
        found: dict[str, Quat] = {}
        rotation = so3.IDENTITY
        while frame not in found:  # a loop in the tree ends the walk too
            found[frame] = rotation
            if frame in self._parents:
                frame, step = self._parents[frame]
                rotation = so3.multiply(step, rotation)
        return found

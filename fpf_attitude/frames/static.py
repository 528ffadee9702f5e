"""The tree of frames announced on /tf_static."""

from __future__ import annotations

import math
from collections.abc import Sequence

from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec


def clean_frame(frame_id: str, default: str = "imu_link") -> str:
    """A name that tf2 accepts: not empty, and without ROS 1's leading slash."""
    return frame_id.strip().lstrip("/") or default


class StaticFrames:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Quat, Vec]] = {}

    def add(
        self, parent: str, child: str, quat_xyzw: Sequence[float], xyz: Sequence[float] = vec3.ZERO
    ) -> None:
        """Record one transform. Like tf2, ignore one that is malformed."""
        parent, child = clean_frame(parent, ""), clean_frame(child, "")
        is_sound = 0.5 < math.hypot(*quat_xyzw) < 2.0 and not math.isnan(math.hypot(*xyz))
        if parent and child and parent != child and is_sound:
            x, y, z, w = quat_xyzw
            self._parents[child] = parent, so3.normalise((w, x, y, z)), (xyz[0], xyz[1], xyz[2])

    def rotation(self, target: str, source: str) -> Quat | None:
        """What takes vectors from `source` to `target`; None if nothing joins the two."""
        pose = self._pose(target, source)
        return pose[0] if pose else None

    def origin(self, target: str, source: str) -> Vec | None:
        """Where `source` lies in `target`; None likewise."""
        pose = self._pose(target, source)
        return pose[1] if pose else None

    def has_parent(self, frame: str) -> bool:
        return frame in self._parents

    def free_child(self, parent: str, child: str) -> str:
        """`child`, or a stand-in for it if hanging it from `parent` would break the tree."""
        while child in self._parents or child in self._ancestors(parent):
            child += "_attitude"
        return child

    def _pose(self, target: str, source: str) -> tuple[Quat, Vec] | None:
        from_target = self._ancestors(target)
        for frame, (rotation, origin) in self._ancestors(source).items():
            if frame in from_target:
                back, place = so3.inverse(from_target[frame][0]), from_target[frame][1]
                return so3.multiply(back, rotation), so3.rotate(back, vec3.subtract(origin, place))
        return None

    def _ancestors(self, frame: str) -> dict[str, tuple[Quat, Vec]]:
        """The frame and all above it, nearest first, each with the frame's pose in it."""
        found: dict[str, tuple[Quat, Vec]] = {}
        rotation, origin = so3.IDENTITY, vec3.ZERO
        while frame not in found:  # a loop in the tree ends the walk too
            found[frame] = rotation, origin
            if frame in self._parents:
                frame, turn, shift = self._parents[frame]
                rotation = so3.multiply(turn, rotation)
                origin = vec3.add(so3.rotate(turn, origin), shift, 1.0)
        return found

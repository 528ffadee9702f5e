"""Listening to /tf_static, if tf2_msgs is installed."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from fpf_attitude.frames.static import StaticFrames
from fpf_attitude.ros import topics
from fpf_attitude.ros.messages import xyz_of, xyzw_of
from fpf_attitude.ros.spinning import LATCHED, SpinningNode

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

HAS_TF = TFMessage is not None
_LONGEST_DELIVERY = 3.5  # s: Fast DDS offers a latched message again every 3 s


class StaticListener:
    """Keeps `tree` up with /tf_static."""

    def __init__(self, node: SpinningNode, on_change: Callable[[], None]) -> None:
        self.tree = StaticFrames()
        self._node, self._on_change = node, on_change
        self._topic = node.resolve_topic_name(topics.STATIC_TF)
        self._heard = 0
        self._deadline: float | None = None
        self._settled = not HAS_TF
        if HAS_TF:
            node.expect_seldom(node.listen(TFMessage, topics.STATIC_TF, self._add, **LATCHED))

    def is_settled(self) -> bool:
        """False at first, while a publisher is known but unheard: it may yet give our frame a parent."""
        if not self._settled:
            self._deadline = self._deadline or time.monotonic() + _LONGEST_DELIVERY
            all_heard = self._heard >= self._node.count_publishers(self._topic)
            self._settled = all_heard or time.monotonic() > self._deadline
        return self._settled

    def _add(self, message: Any) -> None:
        self._heard += 1
        for link in message.transforms:
            pose = xyzw_of(link.transform.rotation), xyz_of(link.transform.translation)
            self.tree.add(link.header.frame_id, link.child_frame_id, *pose)
        self._on_change()

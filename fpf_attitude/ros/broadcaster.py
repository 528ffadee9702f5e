"""Our transform on /tf, for as long as no other node broadcasts its child frame.

With two broadcasters, a listener takes whichever spoke last, and the robot leaps between them. Hearing all of
/tf would cost over a twentieth of the node's time, so it is subscribed only now and then, and only while it
has another publisher.
"""

from __future__ import annotations

import collections
import random
import time
from collections.abc import Iterator
from typing import Any

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.ros import topics
from fpf_attitude.ros.spinning import SpinningNode
from fpf_attitude.ros.transforms import TFMessage
from fpf_attitude.ros.wire import contests

# In seconds of the IMU's stream: a paused simulator silences the other broadcaster too.
_LOOK_PERIOD = 0.2
_PAUSE = 1.2  # between two messages
_LISTENING, _NOT_LISTENING = 0.4, 2.0  # in turns
_GONE_AFTER = 3.0  # of silence. A new publisher is listened to for as long.


class Broadcaster:
    def __init__(self, node: SpinningNode, publisher: Any) -> None:
        """The node has one `publisher` for all its transforms, so any other is another node's."""
        self._node, self._topic = node, node.resolve_topic_name(topics.TF)
        self._publisher = publisher
        # From the start, so that a broadcaster that is running already is heard before our first transform.
        self._subscription: Any = node.listen_when_asked(TFMessage, topics.TF)
        self._sent: list[bytes] = []  # and not yet heard. rclpy does not say whose a message is.
        self._parent = self._child = ""
        self._publishers = 0
        self._looked_at = self._time = 0.0
        self._listen_until = self._silent_until = self._yield_until = 0.0

    def watch(self, parent: str, child: str) -> None:
        """With every IMU message, before any `send` of a transform between these frames."""
        if time.monotonic() - self._looked_at > _LOOK_PERIOD or child != self._child:
            self._parent = parent
            self._look(child)

    def send(self, message: bytes) -> bool:
        """False if it has given way."""
        if self._time < self._silent_until:
            return False
        self._sent.append(message)
        self._publisher.publish_raw(message)
        return True

    def findings(self, code: str, level: str, remedy: str) -> Iterator[Finding]:
        if self._time < self._yield_until:
            text = f"Another node broadcasts '{self._child}' on {self._topic}, so this one does not"
            yield Finding(code, level, f"{text} until that stops. {remedy}")

    def _look(self, child: str) -> None:
        now, publishers = time.monotonic(), self._node.count_publishers(self._topic)
        step = now - self._looked_at
        self._time += step if step < _PAUSE else _LOOK_PERIOD
        has_company, is_new_child = publishers > 1, self._child not in ("", child)
        if is_new_child:
            self._yield_until, self._silent_until = 0.0, self._time + _LISTENING * has_company
        if has_company and (is_new_child or publishers != self._publishers):
            self._listen_until = self._time + _GONE_AFTER
        elif has_company and self._time > self._listen_until + _NOT_LISTENING:
            self._listen_until = self._time + _LISTENING
        self._looked_at, self._child, self._publishers = now, child, publishers

        if self._subscription and self._hears_another():
            # At random, so that of two such nodes one resumes first, and keeps the frame.
            self._yield_until = self._time + _GONE_AFTER + random.random()
            self._listen_until = self._silent_until = self._yield_until

        should_listen = self._time < self._listen_until
        if should_listen and not self._subscription:
            self._subscription = self._node.listen_when_asked(TFMessage, topics.TF)
        elif not should_listen:
            self._sent.clear()
            if self._subscription:
                self._node.destroy_subscription(self._subscription)
                self._subscription = None

    def _hears_another(self) -> bool:
        ours, is_heard = collections.Counter(self._sent), False
        for _ in range(topics.QUEUE_DEPTH):
            if not (taken := self._subscription.handle.take_message(TFMessage, True)):
                break
            if ours[taken[0]]:
                ours[taken[0]] -= 1
            elif not is_heard:
                is_heard = contests(taken[0], self._parent, self._child)
        self._sent = list(ours.elements())
        return is_heard

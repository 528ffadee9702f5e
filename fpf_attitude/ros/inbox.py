"""The messages of all subscriptions, in the order in which they were sent. This needs no ROS 2."""

from __future__ import annotations

import collections
import math
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

_NUMBER = "publication_sequence_number"


class QueuedMessage(NamedTuple):
    sent_ns: int
    data: bytes
    sequence_number: int | None  # the publisher's count, which Humble's rclpy and Cyclone DDS do not give
    dropped_before: int = 0  # messages just before this one, for which the inbox had no room


class Inbox:
    """Taking turns instead would let a slow magnetometer run far ahead of a backlog of IMU messages.

    The order is by the time of sending, because Cyclone DDS gives the time of taking as that of arrival.
    Where messages have no numbers, a backlog waits here, so that what overflows can be counted. Otherwise
    it stays in the middleware, which drops messages more cheaply.
    """

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self.waiting: dict[Any, collections.deque[QueuedMessage]] = {}  # no queue in here is empty
        self._queues: dict[Any, collections.deque[QueuedMessage]] = collections.defaultdict(collections.deque)

    def collect(self, subscription: Any) -> None:
        """Take what the middleware holds; at most a queue's worth, so that a flood cannot hold us here."""
        queue, room = self.waiting.get(subscription), self._depth
        while room and not (queue and queue[-1].sequence_number is not None):
            if not (taken := subscription.handle.take_message(subscription.msg_type, True)):
                return
            (data, details), room = taken, room - 1
            # A sender whose clock is ahead must not wait for ever.
            sent_ns = min(details["source_timestamp"], time.time_ns())
            if queue is None:
                queue = self.waiting[subscription] = self._queues[subscription]
            queue.append(tuple.__new__(QueuedMessage, (sent_ns, data, details.get(_NUMBER), 0)))
            if len(queue) > self._depth:
                dropped = queue.popleft().dropped_before + 1
                queue[0] = queue[0]._replace(dropped_before=dropped)

    def keep_only(self, subscriptions: Iterable[Any]) -> None:
        self.waiting = {each: self.waiting[each] for each in subscriptions if each in self.waiting}
        self._queues.clear()

    def earliest(self) -> tuple[Any, QueuedMessage]:
        waiting = self.waiting
        subscription, first = None, math.inf
        for each, queue in waiting.items():
            if queue[0].sent_ns < first:
                subscription, first = each, queue[0].sent_ns
        message = waiting[subscription].popleft()
        if not waiting[subscription]:
            del waiting[subscription]
        return subscription, message

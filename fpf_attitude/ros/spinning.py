"""A node that serves its subscriptions without the executor.

rclpy's executor rebuilds its lists in Python for every message, which costs many times what the filter
does. `EventsExecutor` is cheaper, but Humble lacks it, and its queue grows without bound under overload.
The calls used here are those of `rclpy.wait_for_message`, alike from Humble on.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node

_LONGEST_WAIT_NS = 200_000_000  # how soon `stop` takes effect


class _HiddenFromExecutor(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class SpinningNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._stopping = False
        self._inbox = _Inbox()

    @property
    def sequence_number(self) -> int | None:
        """The publisher's count for the message that is being delivered, where rclpy tells it."""
        return self._inbox.delivering.get("publication_sequence_number")

    def create_steady_timer(self, period: float, callback: Callable[[], None]) -> None:
        """A timer that runs even when `use_sim_time` is set and /clock is silent."""
        self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def stop(self) -> None:
        self._stopping = True

    def run(self) -> None:
        """Serve the node until `stop`. The executor is woken only for timers and services."""
        executor = SingleThreadedExecutor(context=self.context)
        executor.add_node(self)
        hidden = _HiddenFromExecutor()
        while not self._stopping:
            subscriptions = list(self.subscriptions)  # anew, as setting use_sim_time adds one
            for subscription in subscriptions:
                subscription.callback_group = hidden
            self._serve_until_other_work(subscriptions)
            executor.spin_once(timeout_sec=0)
        executor.shutdown()

    def _serve_until_other_work(self, subscriptions: list[Any]) -> None:
        timers = [timer.handle for timer in self.timers]
        services = [service.handle for service in self.services]
        wait_set = _rclpy.WaitSet(
            len(subscriptions), 0, len(timers), 0, len(services), 0, self.context.handle
        )
        try:
            while not self._stopping:
                wait_set.clear_entities()
                for subscription in subscriptions:
                    wait_set.add_subscription(subscription.handle)
                for timer in timers:
                    wait_set.add_timer(timer)
                for service in services:
                    wait_set.add_service(service)
                wait_set.wait(0 if self._inbox.waiting else _LONGEST_WAIT_NS)
                self._inbox.deliver_earliest(subscriptions)
                if wait_set.get_ready_entities("timer") or wait_set.get_ready_entities("service"):
                    return
        finally:
            wait_set.destroy_when_not_in_use()


class _Inbox:
    """Delivers the messages of all subscriptions in their order of arrival, as a bag would hold them.

    Taking turns instead would let a slow magnetometer run far ahead of a backlog of IMU messages.
    """

    def __init__(self) -> None:
        self.waiting: dict[Any, tuple[Any, dict]] = {}  # each subscription's next message, with its details
        self.delivering: dict[str, Any] = {}  # the details of the latest message handed over

    def deliver_earliest(self, subscriptions: list[Any]) -> None:
        # Last to first, so that a field which came just before its IMU message is in hand with it.
        for each in reversed(subscriptions):
            if each not in self.waiting and (taken := each.handle.take_message(each.msg_type, each.raw)):
                self.waiting[each] = taken
        if self.waiting:
            earliest = min(reversed(self.waiting), key=self._arrival)
            message, self.delivering = self.waiting.pop(earliest)
            earliest.callback(message)

    def _arrival(self, subscription: Any) -> int:
        _, details = self.waiting[subscription]
        return details["received_timestamp"] or details["source_timestamp"]  # the first may be left at 0

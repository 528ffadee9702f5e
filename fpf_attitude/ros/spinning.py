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
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from fpf_attitude.ros.inbox import Inbox, QueuedMessage
from fpf_attitude.ros.topics import QUEUE_DEPTH

_LONGEST_WAIT_NS = 200_000_000  # how soon `stop` takes effect


class _HiddenFromExecutor(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class SpinningNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._stopping = False
        self._inbox = Inbox(QUEUE_DEPTH)
        self.current_message = QueuedMessage(0, b"", None)  # of the message that is being delivered

    def listen(self, kind: type, topic: str, callback: Callable[[Any], None], raw: bool = False) -> Any:
        # Best effort hears reliable publishers too.
        qos = QoSProfile(depth=QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        return self.create_subscription(kind, topic, callback, qos, raw=raw)

    def create_steady_timer(self, period: float, callback: Callable[[], None]) -> Any:
        """A timer that runs even when `use_sim_time` is set and /clock is silent."""
        return self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def stop(self) -> None:
        self._stopping = True

    def run(self) -> None:
        """Serve the node until `stop`. The executor is woken only for timers and services."""
        executor = SingleThreadedExecutor(context=self.context)
        executor.add_node(self)
        hidden = _HiddenFromExecutor()
        while not self._stopping:
            # Anew, as they come and go. Last to first, so that a field which came just before its IMU
            # message is found with it.
            subscriptions = list(self.subscriptions)[::-1]
            self._inbox.keep_only(subscriptions)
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
        handles, inbox = [each.handle for each in subscriptions], self._inbox
        by_pointer = {each.handle.pointer: each for each in subscriptions}
        try:
            while not self._stopping:
                wait_set.clear_entities()
                for handle in handles:
                    wait_set.add_subscription(handle)
                for timer in timers:
                    wait_set.add_timer(timer)
                for service in services:
                    wait_set.add_service(service)
                wait_set.wait(0 if inbox.waiting else _LONGEST_WAIT_NS)
                for pointer in wait_set.get_ready_entities("subscription"):
                    inbox.collect(by_pointer[pointer])
                if inbox.waiting:
                    self._deliver(*inbox.earliest())
                if wait_set.get_ready_entities("timer") or wait_set.get_ready_entities("service"):
                    return
        finally:
            wait_set.destroy_when_not_in_use()

    def _deliver(self, subscription: Any, message: QueuedMessage) -> None:
        self.current_message, data = message, message.data
        subscription.callback(data if subscription.raw else deserialize_message(data, subscription.msg_type))

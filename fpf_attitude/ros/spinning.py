"""A node that serves its subscriptions without the executor.

rclpy's executor rebuilds its lists in Python for every message, which costs many times what the filter
does. `EventsExecutor` is cheaper, but Humble lacks it, and its queue grows without bound under overload.
The calls used here are those of `rclpy.wait_for_message`, alike from Humble on.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from fpf_attitude.ros.declaring import given_parameters
from fpf_attitude.ros.inbox import Inbox, QueuedMessage
from fpf_attitude.ros.qos import QosOverrides
from fpf_attitude.ros.topics import QUEUE_DEPTH

_LONGEST_WAIT_NS = 200_000_000  # how soon `stop` takes effect
_OTHERS_WAIT_NS = 50_000_000  # a timer or a service may wait for twice this
_HEARS_ALL = {"depth": QUEUE_DEPTH, "reliability": ReliabilityPolicy.BEST_EFFORT}  # reliable publishers too
LATCHED: dict[str, Any] = {
    "reliability": ReliabilityPolicy.RELIABLE,
    "durability": DurabilityPolicy.TRANSIENT_LOCAL,
}


def _never_called(_message: Any) -> None:
    """The callback that marks a subscription of `listen_when_asked`."""


class _HiddenFromExecutor(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class SpinningNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.qos_overrides = QosOverrides(self, given_parameters(self))
        self._stopping = False
        self._inbox = Inbox(QUEUE_DEPTH)
        self.current_message = QueuedMessage(0, b"", None)  # of the message that is being delivered
        # While this subscription has messages, only they wake the node. The others' are fetched with them.
        self.pacer: Any = None
        self._seldom: set[Any] = set()

    def advertise(self, kind: type, topic: str, depth: int = QUEUE_DEPTH) -> Any:
        qos = QoSProfile(**{"depth": depth} | self.qos_overrides.of_publisher(topic))
        return self.create_publisher(kind, topic, qos)

    def listen(
        self, kind: type, topic: str, callback: Callable[[Any], None], raw: bool = False, **policies: Any
    ) -> Any:
        return self.create_subscription(kind, topic, callback, self._input_qos(topic, policies), raw=raw)

    def listen_when_asked(self, kind: type, topic: str) -> Any:
        """The subscription never wakes the node. Its owner takes the messages."""
        group = _HiddenFromExecutor()  # its own, as a group never forgets a member
        return self.create_subscription(
            kind, topic, _never_called, self._input_qos(topic, {}), callback_group=group
        )

    def _input_qos(self, topic: str, policies: dict[str, Any]) -> QoSProfile:
        return QoSProfile(**_HEARS_ALL | policies | self.qos_overrides.of_subscription(topic))

    def expect_seldom(self, subscription: Any) -> None:
        """Until it has a message, it is looked at only as often as timers and services are."""
        self._seldom.add(subscription)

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
            subscriptions = [each for each in self.subscriptions if each.callback is not _never_called][::-1]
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
        inbox, pacer, others_due = self._inbox, self.pacer, 0.0
        try:
            while not self._stopping:
                wait_set.clear_entities()
                if for_all := time.monotonic() >= others_due:
                    for each in subscriptions:
                        wait_set.add_subscription(each.handle)
                    for timer in timers:
                        wait_set.add_timer(timer)
                    for service in services:
                        wait_set.add_service(service)
                    wait_set.wait(0 if inbox.waiting else _LONGEST_WAIT_NS)
                elif not inbox.waiting:
                    wait_set.add_subscription(pacer.handle)
                    wait_set.wait(_OTHERS_WAIT_NS)
                for each in subscriptions:
                    if for_all or each not in self._seldom:
                        inbox.collect(each)
                if self._deliver_up_to_pacer() and for_all:
                    others_due = time.monotonic() + 1e-9 * _OTHERS_WAIT_NS
                if for_all and any(map(wait_set.get_ready_entities, ("timer", "service"))):
                    return
        finally:
            wait_set.destroy_when_not_in_use()

    def _deliver_up_to_pacer(self) -> bool:
        """The pacer's next message, and what was sent before it. If it has none, one other, and False."""
        inbox = self._inbox
        while inbox.waiting:
            subscription, self.current_message = inbox.earliest()
            data = self.current_message.data
            subscription.callback(
                data if subscription.raw else deserialize_message(data, subscription.msg_type)
            )
            if subscription is self.pacer:
                return True
            self._seldom.discard(subscription)
            inbox.collect(subscription)
            if self.pacer not in inbox.waiting:
                break
        return False

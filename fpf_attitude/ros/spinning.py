"""A node that serves its subscriptions without the executor.

rclpy's executor rebuilds its lists in Python for every message, which costs many times what the filter
does. `EventsExecutor` is cheaper, but Humble lacks it, and its queue grows without bound under overload.
The calls used here are those of `rclpy.wait_for_message`, alike from Humble on.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node

_LONGEST_WAIT_NS = 200_000_000  # how soon `stop` takes effect


class _HiddenFromExecutor(CallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class SpinningNode(Node):
    _stopping = False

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
                wait_set.wait(_LONGEST_WAIT_NS)
                _deliver(subscriptions)
                if wait_set.get_ready_entities("timer") or wait_set.get_ready_entities("service"):
                    return
        finally:
            wait_set.destroy_when_not_in_use()


def _deliver(subscriptions: list[Any]) -> None:
    """One message from each, taken last to first and delivered first to last.

    So a field that came just before its IMU message is never overtaken by it, and a run repeats exactly.
    """
    taken = [(each, each.handle.take_message(each.msg_type, each.raw)) for each in reversed(subscriptions)]
    for subscription, message_and_info in reversed(taken):
        if message_and_info is not None:
            subscription.callback(message_and_info[0])

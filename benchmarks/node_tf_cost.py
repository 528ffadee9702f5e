"""What watching /tf adds to the node's CPU time, on a robot whose joints are broadcast at 100 Hz."""

import contextlib
import time

import click
from geometry_msgs.msg import TransformStamped
from node_driver import Driver, cpu_seconds
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from fpf_attitude.ros.demo.processes import NODE, keep_ros_private
from fpf_attitude.ros.session import ros_session
from fpf_attitude.stream import entry

RATE = 200  # Hz
PAIRS = 3  # one process can differ from the next by as much as is sought


class Robot(Driver):
    """Where its joints go to another topic, the node is alone on /tf, and does not watch it."""

    def __init__(self, namespace: str, topic: str) -> None:
        super().__init__(namespace)
        wheels = [TransformStamped(child_frame_id=f"wheel_{number}") for number in range(4)]
        for wheel in wheels:
            wheel.header.frame_id = "imu_link"  # so that the node has to read the message
        self._wheels = serialize_message(TFMessage(transforms=wheels))
        self._joints, self._is_due = self.create_publisher(TFMessage, topic, 100), False

    def _send(self, rate: float) -> int:
        self._is_due = not self._is_due
        if self._is_due:
            time.sleep(0.002)  # so that it wakes the node's threads by itself
            self._joints.publish(self._wheels)
        return super()._send(rate)


@click.command(help=__doc__)
@click.option("--seconds", default=30, type=click.IntRange(1), show_default=True, help="For each node.")
def main(seconds: int) -> None:
    keep_ros_private()
    entry.wait_until_compiled()
    cpu = {"joints": 0.0, "tf": 0.0}
    with ros_session(), contextlib.ExitStack() as stack:
        lanes = []
        for place, topic in enumerate([*cpu] * PAIRS):
            robot = Robot(f"/lane{place}", topic)
            lanes.append((topic, robot, stack.enter_context(robot.serving(NODE))))
            robot.drive(RATE, 4.0)  # a new publisher is listened to for longer
        for _ in range(seconds):
            for topic, robot, process in lanes:
                before = cpu_seconds(process)
                sent = robot.drive(RATE, 1.0).sent
                cpu[topic] += (cpu_seconds(process) - before) / (sent * seconds * PAIRS)
    alone, watching = cpu.values()
    print(f"{alone * 1e6:.0f} µs a message alone, {watching * 1e6:.0f} watching: {watching / alone - 1:+.1%}")


if __name__ == "__main__":
    main()

"""A simulated driver and listener for the node's benchmarks. Linux only; all traffic stays on loopback."""

import contextlib
import dataclasses
import os
import struct
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from fpf_attitude.ros import topics
from fpf_attitude.ros.demo.aid_publisher import AidPublisher, Vehicle
from fpf_attitude.ros.demo.player import SensorPublisher
from fpf_attitude.ros.demo.processes import ros_arguments, running
from fpf_attitude.simulation.aids import Wheels
from fpf_attitude.simulation.sensors import simulate
from fpf_attitude.stream.samples import Aid

MAG_RATE, WHEEL_RATE = 100, 50  # Hz


@dataclasses.dataclass
class Traffic:
    sent: int = 0
    seconds: float = 0.0
    # One for each answer: from publishing the input to DDS receiving imu/data.
    latencies_ms: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))

    def __add__(self, other: "Traffic") -> "Traffic":
        latencies_ms = np.concatenate([self.latencies_ms, other.latencies_ms])
        return Traffic(self.sent + other.sent, self.seconds + other.seconds, latencies_ms)

    def describe(self) -> str:
        median, slow, worst = np.percentile(self.latencies_ms, [50, 99, 100])
        lost = self.sent - len(self.latencies_ms)
        return (
            f"{self.sent} sent at {self.sent / self.seconds:.0f} Hz, {lost} lost; "
            f"latency median {median:.2f} ms, 99% {slow:.2f} ms, worst {worst:.1f} ms"
        )


class Driver(Node):
    """Never spun: it takes messages itself, unparsed, to leave the processor to the node."""

    def __init__(self, namespace: str, with_wheels: bool = False) -> None:
        super().__init__("driver", namespace=namespace, start_parameter_services=False)
        self._lap = simulate(
            "wheeled" if with_wheels else "handheld",
            rate=1000,
            magnets=False,
            wheels=Wheels(rate=1000) if with_wheels else None,
        )
        self._wheels = (
            AidPublisher(self, Vehicle("imu_link", [Aid.SPEED], None), "imu_link") if with_wheels else None
        )
        self._sensors = SensorPublisher(self, "imu_link")
        self._answers = self.create_subscription(Imu, topics.IMU_OUTPUT, print, topics.QUEUE_DEPTH, raw=True)
        self._reports = self.create_subscription(DiagnosticArray, "diagnostics", print, 100)
        # Subscribed, so that the node publishes them.
        self.create_subscription(PoseStamped, topics.POSE, print, 1)
        self.create_subscription(PoseWithCovarianceStamped, topics.POSE_COVARIANCE, print, 1)
        self.create_subscription(TFMessage, "tf", print, 1)
        if with_wheels:
            self.create_subscription(Odometry, topics.ODOMETRY, print, 1)
        self._stamp_ns = 0
        self._mag_due_ns = 0

    @contextlib.contextmanager
    def serving(self, command: Sequence[str], **parameters: Any) -> Iterator[subprocess.Popen]:
        """Start a node in this driver's namespace, and wait for its first answer."""
        remaps = (f"__ns:={self.get_namespace()}", "/tf:=tf", "/diagnostics:=diagnostics")
        arguments = ros_arguments(parameters, *(word for each in remaps for word in ("-r", each)))
        with running([*command, *arguments], stderr=subprocess.DEVNULL) as process:
            self._wait_for_first_answer(process)
            yield process

    def _wait_for_first_answer(self, process: subprocess.Popen) -> None:
        self._latencies({})
        deadline = time.monotonic() + 180
        while not self._take_all(self._answers):
            if time.monotonic() > deadline or process.poll() is not None:
                raise SystemExit("the node never answered")
            self._send(100)
            time.sleep(0.01)

    def drive(self, rate: float, seconds: float, settle: float = 1.0) -> Traffic:
        """Send at `rate`, or as fast as can be done, for `seconds`; then wait for stragglers."""
        sent_at: dict[int, int] = {}
        latencies: list[float] = []
        start, sent = time.monotonic(), 0
        while (now := time.monotonic() - start) < seconds:
            if sent / rate > now:
                time.sleep(sent / rate - now)
            before = time.time_ns()
            sent_at[self._send(rate)] = before
            sent += 1
            if sent % 20 == 0:
                latencies += self._latencies(sent_at)
        while sent_at and time.monotonic() - start < seconds + settle:
            time.sleep(0.005)
            latencies += self._latencies(sent_at)
        return Traffic(sent, seconds, np.array(latencies))

    def reports(self) -> Iterator[dict[str, str]]:
        """The /diagnostics statuses since the last call."""
        for array, _ in self._take_all(self._reports):
            yield {each.key: each.value for each in array.status[0].values} | {
                "message": array.status[0].message
            }

    def _send(self, rate: float) -> int:
        self._stamp_ns += round(1e9 / rate)
        lap, row = self._lap, self._stamp_ns // 10**6 % len(self._lap.t)
        if self._stamp_ns >= self._mag_due_ns:
            self._mag_due_ns = self._stamp_ns + 10**9 // MAG_RATE
            self._sensors.publish_mag(self._stamp_ns, lap.mag[row].tolist())
        if self._wheels and self._stamp_ns % (10**9 // WHEEL_RATE) == 0:
            self._wheels.publish(Aid.SPEED, self._stamp_ns, lap.odometry[row].tolist(), np.zeros(3))
        self._sensors.publish_imu(self._stamp_ns, lap.gyro[row].tolist(), lap.accel[row].tolist())
        return self._stamp_ns

    def _latencies(self, sent_at: dict[int, int]) -> list[float]:
        found = []
        for data, info in self._take_all(self._answers):
            seconds, nanoseconds = struct.unpack_from("<iI", data, 4)  # the stamp follows CDR's four bytes
            if (before := sent_at.pop(seconds * 10**9 + nanoseconds, None)) is not None:
                found.append((info["received_timestamp"] - before) * 1e-6)
        return found

    @staticmethod
    def _take_all(subscription: Any) -> list[Any]:
        return list(
            iter(lambda: subscription.handle.take_message(subscription.msg_type, subscription.raw), None)
        )


def cpu_seconds(process: subprocess.Popen) -> float:
    """User and system time of all its threads."""
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def resident_megabytes(process: subprocess.Popen) -> float:
    pages = Path(f"/proc/{process.pid}/statm").read_text().split()[1]
    return int(pages) * os.sysconf("SC_PAGE_SIZE") / 1e6

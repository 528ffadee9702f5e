"""`fpf_simulated_imu`: an uncalibrated hand-held sensor and its attitude, for people with no hardware."""

from __future__ import annotations

import dataclasses
import time

from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import Imu

from fpf_attitude.ros import topics
from fpf_attitude.ros.demo.player import MATCHING_TIME, SensorPublisher
from fpf_attitude.ros.messages import set_stamp, set_xyzw
from fpf_attitude.ros.spinning import SpinningNode
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.simulation.sensors import UNCALIBRATED, Simulation, simulate

_RATE = 100  # Hz
# A cloud closes from any attitude within a second, which is too quick to watch.
_SLOW_MOTION, _WIDE_TILT = 0.125, 0.25  # of real time, while the tilt's σ is over so many rad


def simulate_lap() -> Simulation:
    # The lap repeats, and a gyro that warmed up would jump at each new one.
    return simulate("handheld", rate=_RATE, errors=dataclasses.replace(UNCALIBRATED, gyro_warm_up=0.0))


class SimulatedImu(SpinningNode):
    def __init__(self) -> None:
        super().__init__("fpf_simulated_imu")
        self._sensors = SensorPublisher(self, "imu_link")  # first, so that the node sees a driver coming
        self._lap = simulate_lap()
        self._truth_publisher = self.create_publisher(PoseStamped, topics.TRUTH, topics.QUEUE_DEPTH)
        self._truth = PoseStamped()
        self._truth.header.frame_id = NodeSettings().fixed_frame
        self._awaits_observer = self.declare_parameter("wait_for_truth_subscriber", False).value
        self._played_at: float | None = None  # on the steady clock; the motion waits for its first subscriber
        self._played, self._speed = 0.0, 1.0  # s of the motion, and how fast those pass
        self._start_stamp_ns = 0
        self._sent = 0
        self.listen(Imu, topics.IMU_OUTPUT, self._on_estimate)
        self.create_steady_timer(1 / _RATE, self._publish_what_is_due)

    def _on_estimate(self, message: Imu) -> None:
        self._speed = _SLOW_MOTION if message.orientation_covariance[0] > _WIDE_TILT**2 else 1.0

    def _publish_what_is_due(self) -> None:
        now = time.monotonic()
        if self._played_at is None:
            observed = self._truth_publisher.get_subscription_count() or not self._awaits_observer
            if observed and self._sensors.has_subscriber():
                self._played_at, self._played = now, -MATCHING_TIME
                self._start_stamp_ns = self.get_clock().now().nanoseconds + int(MATCHING_TIME * 1e9)
            return
        self._played, self._played_at = self._played + self._speed * (now - self._played_at), now
        while self._sent / _RATE <= self._played:
            lap, row = self._lap, self._sent % len(self._lap.t)
            stamp_ns = self._start_stamp_ns + self._sent * 10**9 // _RATE
            w, x, y, z = lap.quat_wxyz[row].tolist()
            set_stamp(self._truth.header.stamp, stamp_ns)
            set_xyzw(self._truth.pose.orientation, (x, y, z, w))
            self._truth_publisher.publish(self._truth)
            self._sensors.publish_mag(stamp_ns, lap.mag[row].tolist())
            self._sensors.publish_imu(stamp_ns, lap.gyro[row].tolist(), lap.accel[row].tolist())
            self._sent += 1

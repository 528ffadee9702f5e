"""Running the node on the simulated IMU, and gathering what both publish."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray, PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import Imu

from fpf_attitude.errors import InputError
from fpf_attitude.ros import topics
from fpf_attitude.ros.demo.processes import NODE, SIMULATED_IMU, keep_ros_private, ros_arguments, running
from fpf_attitude.ros.diagnostics import CALIBRATION_KEY
from fpf_attitude.ros.messages import nanoseconds_of, wxyz_of
from fpf_attitude.ros.session import ros_session
from fpf_attitude.study.convergence import Convergence

_LONGEST_START = 120.0  # s
_LONGEST_SILENCE = 30.0  # s


class _Observer(Node):
    def __init__(self) -> None:
        super().__init__("fpf_demo", start_parameter_services=False)
        self.truths: dict[int, tuple[float, ...]] = {}
        self.estimates: dict[int, tuple[tuple[float, ...], np.ndarray]] = {}
        self.clouds: dict[int, np.ndarray] = {}
        self.calibration: dict[str, str] = {}  # each part, as on /diagnostics
        self.create_subscription(Imu, topics.IMU_OUTPUT, self._on_estimate, topics.QUEUE_DEPTH)
        self.create_subscription(PoseArray, topics.PARTICLES, self._on_cloud, topics.QUEUE_DEPTH)
        self.create_subscription(DiagnosticArray, topics.DIAGNOSTICS, self._on_report, 1)
        self._truth_subscription = None

    def _on_report(self, message: DiagnosticArray) -> None:
        """Once the node is known to reach us, subscribing to the truth sets the simulated IMU going."""
        self.calibration = {
            each.key.removeprefix(CALIBRATION_KEY).replace("_", " "): each.value
            for each in message.status[0].values
            if each.key.startswith(CALIBRATION_KEY)
        }
        if self._truth_subscription is None:
            self._truth_subscription = self.create_subscription(
                PoseStamped, topics.TRUTH, self._on_truth, topics.QUEUE_DEPTH
            )

    def _on_truth(self, message: PoseStamped) -> None:
        self.truths[nanoseconds_of(message.header.stamp)] = wxyz_of(message.pose.orientation)

    def _on_estimate(self, message: Imu) -> None:
        covariance = message.orientation_covariance.reshape(3, 3)
        self.estimates[nanoseconds_of(message.header.stamp)] = wxyz_of(message.orientation), covariance

    def _on_cloud(self, message: PoseArray) -> None:
        cloud = np.reshape([wxyz_of(pose.orientation) for pose in message.poses], (-1, 4))
        self.clouds[nanoseconds_of(message.header.stamp)] = cloud

    def _covered(self) -> float:
        """Seconds for which there is both a truth and an estimate."""
        if not (self.truths and self.estimates):
            return 0.0
        last = min(next(reversed(self.truths)), next(reversed(self.estimates)))
        return (last - next(iter(self.truths))) * 1e-9

    def so_far(self) -> Convergence:
        stamps = [stamp for stamp in self.estimates if stamp in self.truths]
        return Convergence(
            t=(np.array(stamps) - stamps[0]) * 1e-9,
            truth_wxyz=np.array([self.truths[stamp] for stamp in stamps]),
            estimate_wxyz=np.array([self.estimates[stamp][0] for stamp in stamps]),
            covariance=np.array([self.estimates[stamp][1] for stamp in stamps]),
            clouds_wxyz={row: self.clouds[stamp] for row, stamp in enumerate(stamps) if stamp in self.clouds},
            sent=sum(stamp <= stamps[-1] for stamp in self.truths),
        )

    def follow(self, until: float, children: Sequence[subprocess.Popen]) -> None:
        limit = _LONGEST_SILENCE if self.truths else _LONGEST_START
        deadline = time.monotonic() + limit
        while self._covered() < until:
            if any(child.poll() is not None for child in children):
                raise InputError("one of the demo's processes ended early; its last lines above say why")
            if time.monotonic() > deadline:
                raise InputError(
                    f"nothing came in {limit:.0f} s; check that UDP works on the loopback interface"
                )
            rclpy.spin_once(self, timeout_sec=0.1)


def run_demo(
    parameters: dict[str, Any], seconds: int, every_second: Callable[[Convergence, dict[str, str]], None]
) -> tuple[Convergence, dict[str, str]]:
    """The run, and the calibration that the node has learnt. `every_second` gets both as they stand."""
    keep_ros_private()
    with ros_session():
        observer = _Observer()
        patient_imu = [*SIMULATED_IMU, *ros_arguments({"wait_for_truth_subscriber": True})]
        with running(patient_imu) as imu, running([*NODE, *ros_arguments(parameters)]) as node:
            for second in range(1, seconds + 1):
                observer.follow(second, [imu, node])
                every_second(observer.so_far(), observer.calibration)
        observer.destroy_node()
    return observer.so_far(), observer.calibration

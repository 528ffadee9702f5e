"""The executables. Nothing heavy is imported until threads and signals are settled."""

from __future__ import annotations

import gc
import importlib
import os
import signal
import sys
from collections.abc import Callable

from fpf_attitude.errors import InputError
from fpf_attitude.jit.garbage import rare_garbage_collection
from fpf_attitude.ros import require_ros

_NODE_HELP = """\
Usage: fpf_node [--ros-args [-p NAME:=VALUE]... [--params-file FILE]... [-r TOPIC:=TOPIC]...]

Estimate attitude from imu/data_raw and imu/mag, and publish it on imu/data, imu/pose and /tf.

Examples:
  fpf_node --ros-args -r imu/data_raw:=/driver/imu -p use_mag:=false
  fpf_node --ros-args -p use_wheel_speed:=true -r wheel/odometry:=/odom
  fpf_node --ros-args -p calibration_file:=imu_calibration.yaml

docs/node.md has every topic and service, and docs/settings.md every parameter."""
_SIMULATED_IMU_HELP = """\
Usage: fpf_simulated_imu [--ros-args [-r TOPIC:=TOPIC]...]

Publish an uncalibrated hand-held sensor on imu/data_raw and imu/mag, and its attitude on ground_truth."""


def main() -> None:
    """`fpf_node`"""
    _run("node", "AttitudeNode", _NODE_HELP)


def simulated_imu() -> None:
    """`fpf_simulated_imu`"""
    _run("demo.simulated_imu", "SimulatedImu", _SIMULATED_IMU_HELP)


def _run(module: str, node_class: str, usage: str) -> None:
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(usage)
        return
    # Compiled libraries swallow or garble a KeyboardInterrupt while they load, and nothing needs saving yet.
    _on_stop(lambda: os._exit(0))
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        require_ros()
        from fpf_attitude.ros.session import ros_session

        with ros_session(sys.argv):
            with rare_garbage_collection():
                node = getattr(importlib.import_module(f"fpf_attitude.ros.{module}"), node_class)()
            gc.freeze()  # or a full collection would search all of that, and hold up the messages
            _on_stop(node.stop)
            try:
                node.run()
            finally:
                _on_stop(None)
                node.destroy_node()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _on_stop(action: Callable[[], object] | None) -> None:
    """None ignores the signals: under `ros2 launch`, one Ctrl-C can arrive twice."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN if action is None else lambda *_: action())

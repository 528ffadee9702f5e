"""The node's CPU time, latency and start-up, beside a relay that computes nothing."""

import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import click
from node_driver import MAG_RATE, Driver, cpu_seconds

from fpf_attitude.ros.processes import NODE, keep_ros_private, node_without, running
from fpf_attitude.ros.session import ros_session

RELAY = (sys.executable, str(Path(__file__).with_name("node_relay.py")))


def measure(driver: Driver, name: str, command: Sequence[str], rate: int, seconds: float) -> float:
    with running(command, stderr=subprocess.DEVNULL) as process:
        driver.wait_for_first_answer()
        driver.drive(rate, 2.0)
        before = cpu_seconds(process)
        traffic = driver.drive(rate, seconds)
        cost = (cpu_seconds(process) - before) / len(traffic.latencies_ms) * 1e6
    print(f"  {name:<16}{cost:6.0f} µs a message; {traffic.describe()}")
    return cost


def start_up(driver: Driver) -> float:
    began = time.monotonic()
    with running(NODE, stderr=subprocess.DEVNULL):
        driver.wait_for_first_answer()
        return time.monotonic() - began


@click.command(help=__doc__)
@click.option("--seconds", default=20.0, show_default=True, help="Length of each measurement.")
@click.option("--starts", default=5, show_default=True, help="Start-ups to time.")
def main(seconds: float, starts: int) -> None:
    keep_ros_private()
    with ros_session():
        driver = Driver()
        for rate in (200, 1000):
            print(f"IMU at {rate} Hz, field at {MAG_RATE} Hz; imu/data, both poses and TF have a subscriber")
            relay = measure(driver, "relay", RELAY, rate, seconds)
            node = measure(driver, "fpf_node", NODE, rate, seconds)
            if rate == 200:
                measure(driver, "without Numba", node_without("numba"), rate, seconds)
            print(f"  fpf_node costs {node / relay:.2f} times the relay")
        times = [start_up(driver) for _ in range(starts)]
        print(
            f"From start to first answer: median {statistics.median(times):.2f} s, worst {max(times):.2f} s"
        )


if __name__ == "__main__":
    main()

"""The node's CPU time, latency and start-up, beside relays in C and in rclpy that compute nothing."""

import contextlib
import os
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from unittest import mock

import click
from node_driver import MAG_RATE, WHEEL_RATE, Driver, Traffic, cpu_seconds

from fpf_attitude.ros.demo.processes import NODE, keep_ros_private, node_without
from fpf_attitude.ros.session import ros_session
from fpf_attitude.stream import entry

RELAY = (sys.executable, str(Path(__file__).with_name("node_relay.py")))
TURN = 1.0  # s


def build_c_relay(folder: Path) -> Sequence[str]:
    """Against the ROS 2 that is sourced, or else the wheels in this environment."""
    prefix = Path(os.environ.get("AMENT_PREFIX_PATH", sys.prefix).split(os.pathsep)[-1])
    folders = [
        prefix / "lib",
        sysconfig.get_config_var("LIBDIR"),
        *prefix.glob("lib/*/site-packages/ros*.libs"),
    ]
    search = os.pathsep.join([*map(str, folders), os.environ.get("LD_LIBRARY_PATH", "")]).rstrip(os.pathsep)
    libraries = ["rcl", "rmw", "rcutils", f"python{sysconfig.get_config_var('LDVERSION')}"]
    for package in ("sensor", "geometry", "tf2"):
        libraries += [f"{package}_msgs__rosidl_{part}_c" for part in ("typesupport", "generator")]
    command = ["cc", "-O2", str(Path(__file__).with_name("node_relay.c")), "-o", str(folder / "relay")]
    command += [f"-I{each}" for each in (prefix / "include").iterdir()] + [f"-L{each}" for each in folders]
    command += ["-Wl,--no-as-needed", *(f"-l{name}" for name in libraries)]
    subprocess.run(command, env=os.environ | {"LD_LIBRARY_PATH": search}, check=True)
    return "env", f"LD_LIBRARY_PATH={search}", f"AMENT_PREFIX_PATH={prefix}", str(folder / "relay")


def compare(commands: dict[str, Sequence[str]], rate: int, seconds: int, with_wheels: bool = False) -> None:
    """All run at once and are fed in turns, so that a change in the machine's speed falls on each alike."""
    cpu, traffic = dict.fromkeys(commands, 0.0), dict.fromkeys(commands, Traffic())
    with contextlib.ExitStack() as stack:
        contestants = []
        for place, (name, command) in enumerate(commands.items()):
            driver = Driver(f"/lane{place}", with_wheels)
            stack.callback(driver.destroy_node)
            contestants.append((name, driver, stack.enter_context(driver.serving(command))))
            driver.drive(rate, 2 * TURN)
        for _ in range(round(seconds / TURN)):
            for name, driver, process in contestants:
                before = cpu_seconds(process)
                traffic[name] += driver.drive(rate, TURN)
                cpu[name] += cpu_seconds(process) - before

    print(f"IMU at {rate} Hz, field at {MAG_RATE} Hz; imu/data, both poses and TF have a subscriber")
    if with_wheels:
        print(f"  with wheels at {WHEEL_RATE} Hz, and a subscriber to imu/odometry")
    costs = {name: cpu[name] / traffic[name].sent for name in commands}
    for name, cost in costs.items():
        ratio = cost / costs["relay"]
        print(f"  {name:<16}{cost * 1e6:5.0f} µs a message, {ratio:.2f} times; {traffic[name].describe()}")


def start_up(driver: Driver) -> float:
    began = time.monotonic()
    with driver.serving(NODE):
        return time.monotonic() - began


def first_start(driver: Driver) -> None:
    """With an empty cache, at 200 Hz, until the compiled code has taken over."""
    began, traffic, compiling = time.monotonic(), Traffic(), True
    with (
        tempfile.TemporaryDirectory() as empty,
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty),
        driver.serving(NODE),
    ):
        answered = time.monotonic() - began
        while compiling:
            traffic += driver.drive(200, 2 * TURN)
            compiling = all("finding.compiling" in report for report in driver.reports())
        compiled = time.monotonic() - began
        print(f"With an empty cache: first answer after {answered:.2f} s, compiled after {compiled:.0f} s")
        print(f"  meanwhile {traffic.describe()}")


@click.command(help=__doc__)
@click.option("--seconds", default=20, type=click.IntRange(1), show_default=True, help="For each contestant.")
@click.option("--starts", default=5, type=click.IntRange(1), show_default=True, help="Start-ups to time.")
def main(seconds: int, starts: int) -> None:
    keep_ros_private()
    entry.wait_until_compiled()
    with ros_session(), tempfile.TemporaryDirectory() as folder:
        common = {"relay": build_c_relay(Path(folder)), "rclpy relay": RELAY, "fpf_node": NODE}
        compare(common | {"without Numba": node_without("numba")}, 200, seconds)
        compare(
            common | {"output_rate 100": (*NODE, "--ros-args", "-p", "output_rate:=100.0")}, 1000, seconds
        )
        on_wheels = (*NODE, "--ros-args", "-p", "use_wheel_speed:=true")
        compare({"relay": common["relay"], "fpf_node": on_wheels}, 200, seconds, with_wheels=True)
        driver = Driver("/start")
        times = [start_up(driver) for _ in range(starts)]
        print(
            f"From start to first answer: median {statistics.median(times):.2f} s, worst {max(times):.2f} s"
        )
        first_start(Driver("/first"))


if __name__ == "__main__":
    main()

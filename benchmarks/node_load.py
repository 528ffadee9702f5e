"""The node under load, over loopback: a long run at 1 kHz, then five times what it can sustain."""

import subprocess

import click
from node_driver import Driver, resident_megabytes

from fpf_attitude.ros.processes import NODE, keep_ros_private, ros_arguments, running
from fpf_attitude.ros.session import ros_session

STAGES = 10


def endure(driver: Driver, seconds: float) -> None:
    print(f"1 kHz for {seconds:g} s, with default settings")
    with running(NODE, stderr=subprocess.DEVNULL) as node:
        driver.wait_for_first_answer()
        sent = answered = 0
        for _ in range(STAGES):
            traffic = driver.drive(1000, seconds / STAGES)
            sent, answered = sent + traffic.sent, answered + len(traffic.latencies_ms)
            print(f"  {resident_megabytes(node):.1f} MB; {traffic.describe()}")
        print(f"  {sent - answered} of {sent} lost")


def overload(driver: Driver, seconds: float, particles: int) -> None:
    with running([*NODE, *ros_arguments({"particles": particles})], stderr=subprocess.DEVNULL) as node:
        driver.wait_for_first_answer()
        flood = driver.drive(20_000, 3.0)
        capacity = len(flood.latencies_ms) / flood.seconds
        print(f"With {particles} particles the node sustains {capacity:.0f} Hz")
    with running([*NODE, *ros_arguments({"particles": particles})], stderr=subprocess.DEVNULL) as node:
        driver.wait_for_first_answer()
        for name, rate in (("before", capacity / 4), ("overloaded", 5 * capacity), ("after", capacity / 4)):
            list(driver.reports())
            traffic = driver.drive(rate, seconds)
            report = list(driver.reports())[-1]
            print(f"  {name}: {resident_megabytes(node):.1f} MB; {traffic.describe()}")
            print(f"    /diagnostics: lost_samples {report['lost_samples']}; {report['message']}")


@click.command(help=__doc__)
@click.option("--seconds", default=600.0, show_default=True, help="Length of the run at 1 kHz.")
@click.option(
    "--overload-seconds", default=10.0, show_default=True, help="Length of each phase of the overload."
)
@click.option("--particles", default=32, show_default=True, help="For the overload.")
def main(seconds: float, overload_seconds: float, particles: int) -> None:
    keep_ros_private()
    with ros_session():
        driver = Driver()
        endure(driver, seconds)
        overload(driver, overload_seconds, particles)


if __name__ == "__main__":
    main()

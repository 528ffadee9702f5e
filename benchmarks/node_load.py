"""The node under load, over loopback: a long run at 1 kHz, then five times what it can sustain."""

import click
from node_driver import Driver, Traffic, resident_megabytes

from fpf_attitude.ros.demo.processes import NODE, keep_ros_private
from fpf_attitude.ros.session import ros_session
from fpf_attitude.stream import entry

STAGES = 10


def endure(driver: Driver, seconds: float) -> None:
    print(f"1 kHz for {seconds:g} s")
    with driver.serving(NODE) as node:
        total = Traffic()
        for _ in range(STAGES):
            traffic = driver.drive(1000, seconds / STAGES)
            total += traffic
            print(f"  {resident_megabytes(node):.1f} MB; {traffic.describe()}", flush=True)
        print(f"  In all: {total.describe()}")


def overload(driver: Driver, seconds: float) -> None:
    with driver.serving(NODE):
        flood = driver.drive(20_000, 3.0)
        capacity = len(flood.latencies_ms) / flood.seconds
        print(f"Flooded, the node answers at {capacity:.0f} Hz")
    with driver.serving(NODE) as node:
        for name, rate in (("before", capacity / 4), ("overloaded", 5 * capacity), ("after", capacity / 4)):
            list(driver.reports())  # drop the earlier ones
            traffic = driver.drive(rate, seconds, settle=1.5)
            reports = list(driver.reports())
            excess = traffic.sent / len(traffic.latencies_ms)
            print(f"  {name}: {resident_megabytes(node):.1f} MB; {traffic.describe()}")
            print(f"    {excess:.1f} sent for each answer")
            print(f"    /diagnostics: lost_messages {reports[-1]['lost_messages']}")
            print(f"    halfway, it said: {reports[len(reports) // 2]['message']}")


@click.command(help=__doc__)
@click.option("--seconds", default=600.0, show_default=True, help="Length of the run at 1 kHz.")
@click.option("--overload-seconds", default=10.0, show_default=True, help="Length of each phase of overload.")
def main(seconds: float, overload_seconds: float) -> None:
    entry.wait_until_compiled()
    keep_ros_private()
    with ros_session():
        driver = Driver("/load")
        endure(driver, seconds)
        overload(driver, overload_seconds)


if __name__ == "__main__":
    main()

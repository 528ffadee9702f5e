"""Time and memory of `replay` on long bags, beside merely reading their messages with rosbags.

    python benchmarks/replay_scale.py [--hours 1 10] [--storage mcap] [--output csv] [--smooth]

An hour of bag (IMU and magnetometer, both at 200 Hz) takes about 0.6 GB of temporary disk with its output.
"""

from __future__ import annotations

import argparse
import dataclasses
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RATE = 200  # Hz
START_NS = 1_700_000_000 * 10**9
READ = """
import sys
from pathlib import Path
from rosbags.highlevel import AnyReader
deserialise = sys.argv[2] == "messages"
with AnyReader([Path(sys.argv[1])]) as reader:
    for connection, _, payload in reader.messages():
        if deserialise:
            reader.deserialize(payload, connection.msgtype)
"""


@dataclasses.dataclass(frozen=True)
class Cost:
    cpu: float  # s
    wall: float  # s
    megabytes: float


def write_bag(path: Path, hours: float) -> None:
    """One simulated lap, over and over."""
    import numpy as np

    from fpf_attitude.recordings.bags.messages import ABSENT, IMU, MAGNETIC_FIELD, encode
    from fpf_attitude.recordings.writers.bag import bag_writer
    from fpf_attitude.simulation.sensors import simulate

    lap, count = simulate("handheld", RATE), round(hours * 3600 * RATE)
    with bag_writer(path, {"/imu/mag": MAGNETIC_FIELD, "/imu/data_raw": IMU}) as write_rows:
        for first in range(0, count, len(lap.t)):
            rows = np.arange(min(len(lap.t), count - first))
            stamps, frames = START_NS + (first + rows) * (10**9 // RATE), ["imu_link"]
            fields = encode(MAGNETIC_FIELD, stamps, frames, vector=lap.mag[rows])
            imus = encode(IMU, stamps, frames, covariance=ABSENT, gyro=lap.gyro[rows], accel=lap.accel[rows])
            write_rows(stamps, [("/imu/mag", fields), ("/imu/data_raw", imus)])


def write_bag_apart(path: Path, hours: float) -> None:
    """A child's peak memory starts from its parent's, so the parent has to stay small."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(write_bag, (path, hours))


def measure(*arguments: object) -> Cost:
    """A whole Python process, start-up included."""
    started, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        said = process.stderr.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(said)
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, usage.ru_maxrss / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, nargs="+", default=[1.0, 10.0])
    parser.add_argument("--storage", choices=["mcap", "db3"], default="mcap")
    parser.add_argument("--output", choices=["csv", "tum", "mcap"], default="csv")
    parser.add_argument("--smooth", action="store_true", help="also measure replay --smooth")
    options = parser.parse_args()
    measure("-m", "fpf_attitude.cli", "compile")
    variants = [(), ("--smooth",)] if options.smooth else [()]

    def replays(bag: Path) -> dict[str, Cost]:
        output = bag.with_name(f"out.{options.output}")
        return {
            f"`{' '.join(['replay', *flags])}` to {options.output}": measure(
                "-m", "fpf_attitude.cli", "replay", bag, "-o", output, *flags
            )
            for flags in variants
        }

    with tempfile.TemporaryDirectory() as folder:  # so that no measured run compiles
        write_bag_apart(Path(folder, "in.mcap"), 0.001)
        replays(Path(folder, "in.mcap"))

    print("| Bag | Work | CPU s | Wall s | Peak MB | CPU over `replay`'s |\n|---|---|---|---|---|---|")
    ours = []
    for hours in options.hours:
        with tempfile.TemporaryDirectory() as folder:
            bag = Path(folder, f"in.{options.storage}")
            write_bag_apart(bag, hours)
            ours.append(replays(bag))
            costs = ours[-1] | {
                "rosbags, messages": measure("-c", READ, bag, "messages"),
                "rosbags, bytes only": measure("-c", READ, bag, "bytes"),
            }
        plain = next(iter(costs.values()))
        for work, cost in costs.items():
            figures = f"{cost.cpu:.1f} | {cost.wall:.1f} | {cost.megabytes:.0f} | {cost.cpu / plain.cpu:.2f}"
            print(f"| {hours:g} h | {work} | {figures} |", flush=True)
    if len(ours) > 1:
        print(f"\nOn a bag {options.hours[-1] / options.hours[0]:g} times as long:\n")
        for work, first in ours[0].items():
            last = ours[-1][work]
            print(
                f"- {work} takes {last.cpu / first.cpu:.1f} times the CPU time, "
                f"and {last.megabytes / first.megabytes:.2f} times the memory."
            )


if __name__ == "__main__":
    main()

"""Peak memory of the commands that hold a whole recording, on a long drive in each format.

    python benchmarks/peak_memory.py [--hours 1] [--commands check evaluate] [--formats mcap csv npz]

The IMU and the magnetometer run at 200 Hz. Each format is measured with those alone, and with wheels and GNSS
too. An hour takes up to 0.7 GB of temporary disk.
"""

from __future__ import annotations

import argparse
import itertools
import tempfile
from pathlib import Path

from replay_scale import RATE, measure

OUTPUTS = {"check": "--json", "calibrate": "--output", "evaluate": "--json"}
AIDS = {"IMU and magnetometer": (), "with wheels and GNSS": ("--wheels", "--gnss")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=1.0)
    parser.add_argument("--commands", nargs="+", choices=list(OUTPUTS), default=list(OUTPUTS))
    parser.add_argument(
        "--formats", nargs="+", choices=["mcap", "db3", "csv", "npz"], default=["mcap", "csv", "npz"]
    )
    options = parser.parse_args()
    command_line = "-m", "fpf_attitude.cli"
    measure(*command_line, "compile")
    print("| Format | Inputs | Command | CPU s | Peak MB |\n|---|---|---|---|---|")
    for suffix, (inputs, flags) in itertools.product(options.formats, AIDS.items()):
        with tempfile.TemporaryDirectory() as folder:
            path, length = Path(folder, f"in.{suffix}"), ("--rate", RATE, "--duration", 3600 * options.hours)
            measure(*command_line, "simulate", "car", "-o", path, *length, *flags)
            for command in options.commands:
                cost = measure(*command_line, command, path, OUTPUTS[command], Path(folder, command))
                print(
                    f"| {suffix} | {inputs} | `{command}` | {cost.cpu:.0f} | {cost.megabytes:.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()

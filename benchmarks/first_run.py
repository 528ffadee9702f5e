"""What an empty cache costs: `replay` beside a warm and an uncompiled run, and compiling itself."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
from trials import print_table

COMMAND = (sys.executable, "-m", "fpf_attitude.cli")
LOGS = {"20 s": 20, "1 hour": 3600}


def run(*arguments: object, **environment: str) -> tuple[float, float]:
    """Its wall time in s, and the peak memory of its largest process in MB."""
    began = time.monotonic()
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([*COMMAND, *map(str, arguments)], env=os.environ | environment, **silent)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {arguments}")
    return time.monotonic() - began, usage.ru_maxrss / 1024


@click.command(help=__doc__)
def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        for length, seconds in LOGS.items():
            log = folder / f"{seconds}.npz"
            run("simulate", "handheld", "--rate", 200, "--duration", seconds, "-o", log)
            replay = ("replay", log, "--force", "-o", folder / "out.csv")
            warm, _ = min(run(*replay) for _ in range(3))
            cold, _ = run(*replay, NUMBA_CACHE_DIR=str(folder / length))
            plain, _ = run(*replay, NUMBA_DISABLE_JIT="1")
            rows.append([length, warm, cold, plain])
        print_table("`replay` at 200 Hz, in s", ["Log", "Compiled", "Empty cache", "Never compiled"], rows)
        seconds, megabytes = run("compile", NUMBA_CACHE_DIR=str(folder / "compile"))
        print(f"Compiling takes {seconds:.0f} s and at most {megabytes:.0f} MB")


if __name__ == "__main__":
    main()

"""`make test-arm`: the estimator on an emulated Raspberry Pi 4, against this machine's answers.

It needs Debian with `qemu-user`. The ARM packages are unpacked in a throwaway folder, not installed.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from fpf_attitude.evaluation.metrics import attitude_errors

TOOLS = Path(__file__).resolve().parent
CPU = "cortex-a72"
PACKAGES = ("numpy", "scipy", "pyyaml", "numba")
OLD_NUMBA = ("numba==0.58.1", "numpy==1.26.4")
PLATFORMS = ("manylinux_2_28", "manylinux_2_27", "manylinux_2_26", "manylinux_2_17", "manylinux2014")
LARGEST_DIFFERENCE = 1e-6  # degrees


def run(*command: object, **details: object) -> str:
    ended = subprocess.run(list(map(str, command)), capture_output=True, text=True, **details)
    if ended.returncode:
        sys.exit(f"{ended.stdout}{ended.stderr}\nFailed, with status {ended.returncode}: {command}")
    return ended.stderr + ended.stdout


def unpack_python(folder: Path) -> Path:
    """Debian's Python for ARM, under `folder`/root. Returns its executable."""
    state = folder / "apt"
    for name in ("lists", "archives"):
        (state / name / "partial").mkdir(parents=True)
    (state / "status").touch()
    options = {
        "APT::Architecture": "arm64",
        "APT::Architectures::": "arm64",
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
    }
    apt = ["apt-get", *(f"-o{name}={value}" for name, value in options.items())]
    run(*apt, "update")
    run(*apt, "install", "--yes", "--download-only", "--no-install-recommends", "python3", "libstdc++6")
    for package in (state / "archives").glob("*.deb"):
        run("dpkg-deb", "--extract", package, folder / "root")
    if not (folder / "root" / "lib").exists():  # newer releases have only /usr/lib
        (folder / "root" / "lib").symlink_to("usr/lib")
    return (folder / "root" / "usr" / "bin" / "python3").resolve()


def install(python: Path, target: Path, *requirements: object) -> None:
    tags = [f"--platform={name}_aarch64" for name in PLATFORMS]
    release = f"--python-version={python.name.removeprefix('python')}"
    pip = (sys.executable, "-m", "pip", "install", "--only-binary=:all:", "--no-compile")
    run(*pip, release, *tags, "--target", target, *requirements)


def emulated(folder: Path, python: Path) -> Path:
    """A script that stands in for the executable, so that Python can start the compiler's process."""
    script = folder / "python"
    words = ("qemu-aarch64", "-cpu", CPU, "-L", folder / "root", "-0", script, python)
    script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, words))} "$@"\n')
    script.chmod(0o755)
    return script


def check(folder: Path) -> None:
    python = unpack_python(folder)
    install(python, folder / "new", *PACKAGES, "--constraint", TOOLS / "requirements.txt")
    install(python, folder / "old", *OLD_NUMBA, "scipy", "pyyaml")
    arm_python, probe = emulated(folder, python), TOOLS / "probe_estimator.py"
    run(sys.executable, probe, folder / "x86.npz", "compiled")
    ours = np.load(folder / "x86.npz")

    inherited = {name: value for name, value in os.environ.items() if not re.match("OPENBLAS|PYTHON", name)}
    arm = inherited | {"PYTHONHOME": str(folder / "root" / "usr"), "OPENBLAS_NUM_THREADS": "1"}
    arm |= {"NUMBA_CPU_NAME": CPU, "NUMBA_CACHE_DIR": str(folder / "cache")}
    arm["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
    steps = (
        ("An old Numba is refused", "old", "uncompiled", "To upgrade it, run"),
        ("Compiled", "new", "compiled", "Compiling"),
        ("From the cache", "new", "compiled", ""),
    )
    for step, packages, mode, expected in steps:
        arm["PYTHONPATH"] = os.pathsep.join(map(str, (TOOLS.parent, folder / packages)))
        said = run(arm_python, probe, folder / "arm.npz", mode, env=arm)
        if expected not in said or ("Compiling" in said) != (expected == "Compiling"):
            sys.exit(f"{said}\nFailed: {step}")
        theirs = np.load(folder / "arm.npz")
        worst = np.degrees(np.max([attitude_errors(theirs[name], ours[name]).total for name in ours]))
        print(f"{step}: {said.splitlines()[-1]}; at most {worst:.0e}° from this machine", flush=True)
        if not worst < LARGEST_DIFFERENCE:
            sys.exit(f"Failed: more than {LARGEST_DIFFERENCE:g}°")


def main() -> None:
    for program, package in (("apt-get", "Debian"), ("qemu-aarch64", "the package qemu-user")):
        if not shutil.which(program):
            sys.exit(f"{program} is missing: this needs {package}")
    with tempfile.TemporaryDirectory() as folder:
        check(Path(folder))


if __name__ == "__main__":
    main()

"""Build .venv for `make setup`: pinned packages, this checkout, and a ROS 2 where one can be had.

Only the standard library is used, in syntax old enough to tell an old Python that it is too old.
"""

import hashlib
import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TOOLS = ROOT / "tools"
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
STAMP = VENV / "built-from"

SOURCED, WHEELS, NO_ROS = "the sourced ROS 2", "ROS 2 Jazzy wheels", "no ROS 2"


def choose_ros() -> str:
    if os.environ.get("ROS_DISTRO"):
        trial = subprocess.run([sys.executable, "-c", "import rclpy.node"], capture_output=True, text=True)
        if trial.returncode:
            sys.exit(
                f"{trial.stderr[-600:]}\n"
                f"ROS 2 {os.environ['ROS_DISTRO']} is sourced, but {sys.executable} cannot import rclpy. "
                "Name the Python that it was built for, as in `make setup PYTHON=/usr/bin/python3`."
            )
        return SOURCED
    library, version = platform.libc_ver()
    has_wheels = (
        (platform.system(), platform.machine(), library) == ("Linux", "x86_64", "glibc")
        and tuple(map(int, version.split(".")[:2])) >= (2, 28)
        and sys.version_info < (3, 15)
    )
    return WHEELS if has_wheels else NO_ROS


def check_prerequisites(ros: str) -> None:
    present = {"python3-venv": importlib.util.find_spec("ensurepip")}
    if ros == WHEELS:
        present["cmake"] = shutil.which("cmake")
        present["g++"] = shutil.which("c++")
        present["python3-dev"] = Path(sysconfig.get_path("include"), "Python.h").exists()
    missing = " ".join(name for name, found in present.items() if not found)
    if missing:
        sys.exit(f"Missing: {missing}. On Debian or Ubuntu: sudo apt install {missing}")


def run(*command: object, **variables: str) -> None:
    """Run one step, and show its output only if it fails."""
    environment = {**os.environ, **variables}
    environment.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)  # set by another environment's wheels
    words = [str(word) for word in command]
    step = subprocess.run(words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if step.returncode:
        sys.exit(f"{step.stdout[-6000:]}\nThis step failed: {' '.join(words)}")


def install(*arguments: object) -> None:
    run(PYTHON, "-m", "pip", "install", "--no-deps", *arguments)


def generate_tf2_msgs() -> None:
    variables = {
        "AMENT_PREFIX_PATH": str(VENV),
        "PATH": f"{PYTHON.parent}{os.pathsep}{os.environ['PATH']}",
    }
    with tempfile.TemporaryDirectory() as build:
        run(
            "cmake",
            f"-S{TOOLS / 'tf2_msgs'}",
            f"-B{build}",
            f"-DCMAKE_PREFIX_PATH={VENV}",
            f"-DCMAKE_INSTALL_PREFIX={VENV}",
            f"-DPython3_EXECUTABLE={PYTHON}",
            "-DCMAKE_BUILD_TYPE=Release",
            "-DBUILD_TESTING=OFF",
            **variables,
        )
        run("cmake", "--build", build, "--target", "install", "--parallel", os.cpu_count() or 1, **variables)
    run(PYTHON, "-c", "from tf2_msgs.msg import TFMessage; type(TFMessage).__import_type_support__()")


def describe_inputs(ros: str) -> "tuple[str, str]":
    """What the environment was made with, and a digest of the files that say what goes into it."""
    files = [ROOT / "setup.py", ROOT / "package.xml", Path(__file__), TOOLS / "requirements.txt"]
    files.append(TOOLS / "requirements-ros.txt")
    files += sorted(path for path in (TOOLS / "tf2_msgs").rglob("*") if path.is_file())
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    return f"{ROOT}, Python {platform.python_version()}, {ros}", digest


def main() -> None:
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit(f"Python {platform.python_version()} is too old; try `make setup PYTHON=python3.10`.")
    ros = choose_ros()
    kind, digest = describe_inputs(ros)
    built = STAMP.read_text().splitlines() if STAMP.exists() else []
    if built == [kind, digest]:
        return

    check_prerequisites(ros)
    print(f"Setting up .venv with {ros}; this takes a few minutes, once.", flush=True)
    if built[:1] != [kind]:  # start afresh, so that the wheels never sit beside a real ROS 2
        run(sys.executable, "-m", "venv", "--clear", *(["--system-site-packages"] * (ros == SOURCED)), VENV)
    print("  Python packages", flush=True)
    install("-r", TOOLS / "requirements.txt")
    install("--no-build-isolation", "--use-pep517", "-e", ROOT)
    if ros == WHEELS:
        print("  ROS 2 wheels", flush=True)
        install("-r", TOOLS / "requirements-ros.txt")
        print("  tf2_msgs", flush=True)
        generate_tf2_msgs()
    if ros == NO_ROS:
        print("There are no ROS 2 wheels for this machine: all works but the node, `demo` and `play`.")
    STAMP.write_text(f"{kind}\n{digest}\n")


if __name__ == "__main__":
    main()

"""`make test-colcon`: the README's ROS route, on the Python packages of each Ubuntu that ROS 2 runs on.

Each gets a throwaway environment. ROS 2 itself is the Jazzy wheels in both, so this needs Linux x86-64.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

TOOLS = Path(__file__).resolve().parent
PYTHONS = {"22.04": "3.10", "24.04": "3.12"}
COLCON = ("colcon-core", "colcon-bash", "colcon-ros")
MESSAGES = ("diagnostic-msgs", "geometry-msgs", "nav-msgs", "sensor-msgs", "std-srvs", "visualization-msgs")
NOT_SOURCE = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "log")
SCRIPTS = "install/fpf_attitude/lib/fpf_attitude"
COMMAND = f"{SCRIPTS}/fpf-attitude"
# A sourced ROS 2, or another environment, would bring packages of its own.
INHERITED = ("PYTHON", "AMENT_", "COLCON_", "ROS_", "_ROS_", "RMW_", "LD_LIBRARY_PATH", "VIRTUAL_ENV")


def find_python(version: str) -> str:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for python in [shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")]:
        if python and not subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode:
            return str(python)
    sys.exit(f"Python {version} is missing: put python{version}, with its venv module, on PATH")


class Workspace:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._environment = {
            name: value for name, value in os.environ.items() if not name.startswith(INHERITED)
        }
        self._environment["PATH"] = f"{folder / 'venv' / 'bin'}{os.pathsep}{os.environ['PATH']}"
        self._environment |= {"NUMBA_CACHE_DIR": str(folder / "cache"), "ROS_LOG_DIR": str(folder / "log")}
        shutil.copytree(TOOLS.parent, folder / "src" / "fpf_attitude", ignore=NOT_SOURCE)

    def run(self, step: str, line: str, status: int = 0) -> str:
        """Run a line as a user would type it, and return all that it printed."""
        sourced = f"if [ -f install/setup.bash ]; then source install/setup.bash; fi; {line}"
        ended = subprocess.run(
            ["bash", "-c", sourced],
            cwd=self._folder,
            env=self._environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        if ended.returncode != status or "Traceback" in ended.stdout:
            sys.exit(f"{ended.stdout[-6000:]}\nFailed, with status {ended.returncode}: {line}")
        print(f"  ok: {step}", flush=True)
        return ended.stdout

    def run_node(self, *flags: str) -> None:
        said = self.run("the installed node", f"python {TOOLS / 'probe_node.py'} {SCRIPTS} {' '.join(flags)}")
        print(f"      {said.splitlines()[-1]}", flush=True)


def check(ubuntu: str, workspace: Workspace) -> None:
    run, requirements = workspace.run, TOOLS / f"requirements-ubuntu-{ubuntu}.txt"
    has_numba = "numba==" in requirements.read_text()
    wheels = " ".join(f"'ros-jazzy-{name}'" for name in ("rclpy[fastrtps]", *MESSAGES))
    run("an environment", f"{find_python(PYTHONS[ubuntu])} -m venv venv")
    run(
        "what rosdep installs",
        f"pip install -r {requirements} -c {TOOLS / 'requirements-ros.txt'} {wheels} {' '.join(COLCON)}",
    )
    build = "colcon build --base-paths src --packages-select fpf_attitude"
    run("colcon build", build)
    workspace.run_node(*["--until-compiled"] * has_numba)
    run("--help and --version", f"{COMMAND} --help && {COMMAND} --version && {SCRIPTS}/fpf_node --help")
    run("a table", f"{COMMAND} simulate car --duration 20 -o car.csv && {COMMAND} replay car.csv -o out.csv")
    run("the API", "python -c 'import fpf_attitude as f; f.estimate([0], [[0, 0, 0]], [[0, 0, 9.8]])'")

    simulate_bag = f"{COMMAND} simulate car --duration 20 -o car.mcap"
    remedy = run("a bag is refused with a command", simulate_bag, status=2).splitlines()[-1]
    if remedy not in (TOOLS.parent / "docs" / "install.md").read_text(encoding="utf-8"):
        sys.exit(f"docs/install.md lacks the command that was printed: {remedy}")
    run("that command", remedy)
    run("the packages still agree", "pip check && python -c 'import numba, pyulog, scipy.spatial'")
    workspace.run_node(*["--until-compiled"] * (not has_numba))
    run("a bag", f"{simulate_bag} && {COMMAND} replay car.mcap -o out.mcap")
    run("evaluate, in two processes", f"{COMMAND} evaluate car.mcap car.csv --jobs 2")

    run("a clean workspace", "rm -r build install")
    run("colcon build --symlink-install", f"{build} --symlink-install")
    workspace.run_node()


def main() -> None:
    for ubuntu in sys.argv[1:] or PYTHONS:
        if ubuntu not in PYTHONS:
            sys.exit(f"Ubuntu {ubuntu} is not one of {', '.join(PYTHONS)}")
        print(f"Ubuntu {ubuntu}'s packages", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            check(ubuntu, Workspace(Path(folder)))


if __name__ == "__main__":
    main()

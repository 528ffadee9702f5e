"""Running our executables as child processes, on a ROS network of their own."""

from __future__ import annotations

import contextlib
import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from fpf_attitude.errors import InputError

# Started through the interpreter, because pip and colcon put the scripts in different places.
NODE = (sys.executable, "-c", "from fpf_attitude.ros.main import main; main()")
SIMULATED_IMU = (sys.executable, "-c", "from fpf_attitude.ros.main import simulated_imu; simulated_imu()")

_PRIVATE_DOMAINS = range(50, 102)  # clear of the low numbers that robots use, and of Linux's ephemeral ports
_claims: list[socket.socket] = []


def node_without(*modules: str) -> tuple[str, ...]:
    """The node's command, in a Python where these modules cannot be imported."""
    python, flag, code = NODE
    return python, flag, f"import sys; sys.modules.update(dict.fromkeys({modules!r})); {code}"


def keep_ros_private() -> None:
    """Keep this process and its children on this machine, and away from any robot that runs on it."""
    os.environ["ROS_DOMAIN_ID"] = str(_claim_domain())
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # which lacks the variable above
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for peers in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(peers, None)


def _claim_domain() -> int:
    """One that no other caller has. Until the process ends, it holds a port of it that DDS leaves unused."""
    _claims.append(socket.socket(type=socket.SOCK_DGRAM))
    for domain in random.sample(_PRIVATE_DOMAINS, len(_PRIVATE_DOMAINS)):
        if str(domain) != os.environ.get("ROS_DOMAIN_ID"):
            with contextlib.suppress(OSError):
                _claims[-1].bind(("127.0.0.1", 7409 + 250 * domain))
                return domain
    raise InputError("no ROS domain is free; check that UDP works on the loopback interface")


def ros_arguments(parameters: dict[str, Any], *others: str) -> list[str]:
    """The command line that sets these parameters."""
    pairs = [word for name, value in parameters.items() for word in ("-p", f"{name}:={_as_yaml(value)}")]
    return ["--ros-args", *pairs, *others]


def _as_yaml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(repr(float(item)) for item in value)}]"
    return repr(value) if isinstance(value, str) else str(value).lower()


@contextlib.contextmanager
def running(command: Sequence[str], **details: Any) -> Iterator[subprocess.Popen]:
    """The process is stopped as by Ctrl-C when the block ends, and killed if it ignores that."""
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, **details)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(timeout=10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()

"""With an empty cache, the node answers while another process compiles."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from fpf_attitude import estimate
from fpf_attitude.ros.demo.processes import NODE
from fpf_attitude.ros.messages import wxyz_of
from fpf_attitude.simulation.sensors import simulate

pytest.importorskip("numba")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the child in /proc")

# The node misses the cache. Its child, on a word from the test, takes the code from there: a real
# compilation would take a minute, and `make test-colcon` runs one.
CHILD = """
import os, time
from fpf_attitude.jit.cache import CodeCache
from fpf_attitude.stream import loop

def make_code(_on_progress):
    while not os.path.exists(__file__ + ".go"):
        time.sleep(0.02)
    return CodeCache(loop.process).load()
"""
PARENT = """
import pathlib, sys
sys.path.append({folder!r})
import quick_child
from fpf_attitude.stream import entry
entry._make_code = quick_child.make_code
entry.CodeCache.load = lambda self: None
entry.CodeCache._beside = lambda self, suffix: pathlib.Path({folder!r}, suffix)
"""


@pytest.fixture
def start_cold(start, tmp_path):
    (tmp_path / "quick_child.py").write_text(CHILD)
    python, flag, code = NODE
    return lambda: start(command=(python, flag, PARENT.format(folder=str(tmp_path)) + code))


@pytest.fixture
def cold(start_cold):
    return start_cold()


def children_of(process):
    def is_child(stat):
        try:
            return stat.read_text().rpartition(")")[2].split()[1] == str(process.pid)
        except OSError:
            return False

    return [stat.parent for stat in Path("/proc").glob("[0-9]*/stat") if is_child(stat)]


def test_the_estimate_carries_over_with_no_step_and_no_lost_message(cold, tmp_path):
    cold.says("Compiling the filters")
    cold.feed(5)
    cold.report(lambda values: values["mag_samples"] != "0")  # so both inputs are connected
    cold.reset()
    run, sent = simulate("handheld", duration=60), 0

    def send(count):
        nonlocal sent
        for row in range(sent, sent + count):
            cold.send(run.gyro[row], run.accel[row], run.mag[row], stamp=(row + 1) * 10**7)
        sent += count
        cold.answers(sent)

    for _ in range(8):
        send(100)
    (tmp_path / "quick_child.py.go").touch()
    while "are compiled" not in cold.log:
        send(5)
        time.sleep(0.05)
    send(100)
    expected = estimate(run.t[:sent] + 0.01, run.gyro[:sent], run.accel[:sent], run.mag[:sent]).quat_wxyz
    published = [wxyz_of(each.orientation) for each in cold.heard["imu/data"]]
    np.testing.assert_allclose(published, expected, atol=1e-6)
    assert "finding.compiling" not in cold.report()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_compiler_ends_with_the_node(cold, number):
    (child,) = children_of(cold.process)
    cold.process.send_signal(number)
    assert cold.process.wait(timeout=30) == (0 if number == signal.SIGINT else -number)

    def is_running():
        try:
            return bool((child / "cmdline").read_bytes())
        except OSError:
            return False

    deadline = time.monotonic() + 30
    while is_running():
        assert time.monotonic() < deadline
        time.sleep(0.02)
    assert "Traceback" not in cold.log and "failed" not in cold.log


def test_after_memory_ran_out_the_node_goes_on_and_the_next_does_not_try(cold, start_cold):
    (child,) = children_of(cold.process)
    os.kill(int(child.name), signal.SIGKILL)  # as Linux does
    report = cold.report(lambda values: "finding.compiling" not in values)
    assert "failed (memory ran out)" in report["finding.uncompiled"]
    cold.feed(5)

    again = start_cold()
    assert "failed before (memory ran out)" in again.report()["finding.uncompiled"]
    assert "fpf-attitude compile" in again.log and not children_of(again.process)
    again.feed(5)

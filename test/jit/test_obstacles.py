import types

import numpy as np
import pytest

from fpf_attitude.jit import obstacles

MB = 2**20


def machine(root, available, swap=0, limit="max", used=0):
    """In MB. The limit is that of the slice above the process's own group."""
    group = root / "sys/fs/cgroup/robot.slice"
    for folder in (root / "proc/self", group / "ros.service"):
        folder.mkdir(parents=True)
    (root / "proc/meminfo").write_text(f"MemAvailable:   {available * 1024} kB\nSwapFree: {swap * 1024} kB\n")
    (root / "proc/self/cgroup").write_text("0::/robot.slice/ros.service\n")
    (group / "ros.service/memory.max").write_text("max\n")
    (group / "memory.max").write_text(f"{limit if limit == 'max' else limit * MB}\n")
    (group / "memory.stat").write_text(f"anon {used * MB}\nfile {900 * MB}\n")
    return root


@pytest.mark.parametrize(
    ("details", "free"),
    [
        ({"available": 2000}, None),
        ({"available": 280}, 280),
        ({"available": 280, "swap": 1000}, None),
        ({"available": 8000, "limit": 512, "used": 200}, 312),
        ({"available": 8000, "limit": 1024, "used": 200}, None),
    ],
)
def test_memory_is_judged_under_every_limit(tmp_path, details, free):
    said = obstacles.of_memory(machine(tmp_path, **details))
    assert f"and {free} MB are free" in said if free else not said


def test_a_system_that_tells_nothing_may_compile(tmp_path):
    assert not obstacles.of_memory(tmp_path)


@pytest.mark.parametrize(
    ("processor", "release", "numpy", "expected"),
    [
        ("aarch64", (0, 55), "1.21.5", "install 'numba>=0.59' 'numpy>=1.22,<1.25'"),
        ("aarch64", (0, 58), "1.26.4", "install 'numba>=0.59' numpy==1.26.4"),
        ("aarch64", (0, 59), "1.26.4", None),
        ("x86_64", (0, 55), "1.21.5", None),
    ],
)
def test_an_old_numba_is_refused_on_arm_alone(monkeypatch, processor, release, numpy, expected):
    monkeypatch.setattr(pytest.importorskip("numba"), "version_info", types.SimpleNamespace(short=release))
    monkeypatch.setattr(obstacles.platform, "machine", lambda: processor)
    monkeypatch.setattr(np, "__version__", numpy)
    assert obstacles.of_numba().endswith(expected) if expected else not obstacles.of_numba()

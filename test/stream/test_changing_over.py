"""With an empty cache a job starts uncompiled, and compiled code takes over wherever it has got to."""

import itertools
import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

from fpf_attitude import Estimator, estimate, smooth
from fpf_attitude.simulation.aids import Wheels
from fpf_attitude.simulation.sensors import simulate
from fpf_attitude.smoother import Smoother
from fpf_attitude.stream import entry
from fpf_attitude.stream.samples import Samples

RUN = simulate("car", 50, 24, wheels=Wheels())
T = np.where(RUN.t < 14, RUN.t, RUN.t - 100)  # with a restart
GIVEN = (T, RUN.gyro, RUN.accel, RUN.mag)


@pytest.fixture
def arrives_after(monkeypatch):
    """Compiled code comes after so many stretches of uncompiled work."""
    compiled = entry.current()
    if not compiled.is_compiled:
        pytest.skip("needs Numba")

    def arrange(stretches):
        counted = itertools.count(1)
        monkeypatch.setattr(entry, "_current", entry.Code(is_provisional=True))

        def count(_seconds):
            if next(counted) == stretches:
                entry._current = compiled

        monkeypatch.setattr(entry, "count_uncompiled", count)

    return arrange


def assert_alike(result, expected):
    np.testing.assert_allclose(result.quat_wxyz, expected.quat_wxyz, atol=1e-7)
    np.testing.assert_allclose(result.covariance, expected.covariance, rtol=1e-4, atol=1e-9)
    np.testing.assert_array_equal(result.status, expected.status)


@pytest.mark.parametrize(("job", "stretches"), [(estimate, 1), (estimate, 6), (smooth, 3), (smooth, 12)])
def test_a_batch_is_the_same_wherever_it_changes(arrives_after, job, stretches):
    expected = job(*GIVEN, odometry=RUN.odometry)
    arrives_after(stretches)
    assert_alike(job(*GIVEN, odometry=RUN.odometry), expected)
    assert entry.current().is_compiled


def test_a_stream_changes_between_two_samples(arrives_after):
    expected = estimate(*GIVEN)
    arrives_after(300)
    estimator = Estimator()
    for sample, quat_wxyz in zip(zip(*GIVEN, strict=True), expected.quat_wxyz, strict=True):
        estimator.update(*sample)
        np.testing.assert_allclose(estimator.quat_wxyz, quat_wxyz, atol=1e-7)
    assert estimator._code.is_compiled and estimator.statistics()["restarts"] == 1


@pytest.mark.parametrize(("stretches", "ends_compiled"), [(2, True), (6, True), (10, False)])
def test_the_smoothers_last_two_passes_run_the_same_code(arrives_after, stretches, ends_compiled):
    def smoothed():
        none = np.empty(0), np.empty((0, 3)), np.empty(0, int)
        parts = [Samples(RUN.t[at], RUN.gyro[at], RUN.accel[at], *none) for at in np.split(np.arange(800), 4)]
        smoother = Smoother(lambda: parts, use_mag=False)
        if stretches > 8:
            entry._current = compiled
        return smoother, np.concatenate([smoother.process(each).quat_wxyz for each in parts])

    compiled = entry.current()
    _, expected = smoothed()
    arrives_after(stretches)
    smoother, quat_wxyz = smoothed()
    np.testing.assert_allclose(quat_wxyz, expected, atol=1e-7)
    assert smoother._again._code.is_compiled == ends_compiled


def test_with_too_little_memory_it_says_so_and_starts_no_compiler(monkeypatch, caplog):
    pytest.importorskip("numba")
    monkeypatch.setattr(entry, "_compilation", None)
    monkeypatch.setattr(entry, "_current", entry.Code(is_provisional=True))
    monkeypatch.setattr(entry, "WORTH_COMPILING", 0.0)
    with mock.patch.object(entry.obstacles, "_free_memory", lambda _: [100 * 2**20]):
        assert np.isfinite(estimate(*GIVEN).quat_wxyz).all()
    assert caplog.text.count("100 MB are free") == 1 and entry._compilation is None


JOB = """
import sys
from fpf_attitude import estimate
from fpf_attitude.stream import entry
entry.WORTH_COMPILING = float(sys.argv[1])
print(*estimate([0, 0.01], [(0, 0, 0)] * 2, [(0, 0, 9.8)] * 2).quat_wxyz[-1].round(3) + 0)
print(entry._compilation._child.pid if entry._compilation else 0)
"""


def run_with_cache(folder, script, *arguments):
    if not entry.current().is_compiled:
        pytest.skip("needs Numba")
    command = [sys.executable, "-c", script, *arguments]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("is_long", [False, True])
def test_with_an_empty_cache_a_job_does_not_wait_and_leaves_no_process(tmp_path, is_long):
    ended = run_with_cache(tmp_path, JOB, "0" if is_long else "1e9")
    answer, child = ended.stdout.splitlines()
    assert answer == "1.0 0.0 0.0 0.0" and not list(tmp_path.rglob("*.nbc"))
    assert bool(int(child)) == is_long == ("Compiling" in ended.stderr) and "Traceback" not in ended.stderr
    if is_long:
        with pytest.raises(ProcessLookupError):
            os.kill(int(child), 0)


WORKERS = """
from fpf_attitude.evaluation.parallel import map_on_cores
from fpf_attitude.stream import entry
print(len(list(map_on_cores(entry.count_uncompiled, [10.0, 10.0], jobs=2))))
"""


def test_work_on_several_cores_says_once_that_it_compiles(tmp_path):
    ended = run_with_cache(tmp_path, WORKERS)
    assert ended.stdout == "2\n" and ended.stderr.count("Compiling the filters") == 1

"""Compiling in a child, with a small entry point so that it is quick."""

import os
import signal
import sys

import pytest

from fpf_attitude.jit import background, cache, compiler
from fpf_attitude.maths import vec3

pytest.importorskip("numba")


def length(x):
    return vec3.norm((x, 3.0, 0.0))


def compile_with_no_room(on_progress):
    import resource

    sys.dont_write_bytecode = True  # or Python would leave half a file
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    cache.CodeCache(length).save(code := compiler.compile_code([(length, [1.0])], on_progress))
    return code


def no_code(_):
    return b""


def refused_memory(_):
    return bytes(2**60)


def terminated(_):
    os.kill(os.getpid(), signal.SIGTERM)


def crashed(_):
    os._exit(3)


def finish(make_code):
    progress, loaded, failures = [], [], []
    on = progress.append, loaded.extend, lambda *failure: failures.append(failure)
    compilation = background.BackgroundCompilation(make_code, *on)
    compilation.start()
    compilation.wait()
    return progress, loaded, failures


def test_the_code_arrives_although_the_disk_is_full(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    progress, (compiled,), failures = finish(compile_with_no_room)
    assert compiled(4.0) == 5.0 and "cannot be cached" in caplog.text
    assert 0.0 < progress[-1] < 1.0 and not failures


def test_code_from_a_package_that_was_upgraded_meanwhile_is_refused(monkeypatch):
    monkeypatch.setattr(background, "SOURCE_DIGEST", "older")
    assert finish(no_code) == ([], [], [("the package has changed on disk", False)])


@pytest.mark.parametrize(
    ("make_code", "cause", "would_recur"),
    [
        (refused_memory, "memory ran out", True),
        (crashed, "status 3", True),
        (terminated, "status -15", False),
    ],
)
def test_a_failure_is_told_with_whether_it_would_recur(make_code, cause, would_recur):
    _, loaded, (failure,) = finish(make_code)
    assert not loaded and cause in failure[0] and failure[1] == would_recur

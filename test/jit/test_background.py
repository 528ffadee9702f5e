"""Compiling in a child, with a small entry point so that it is quick."""

import time

import pytest

from fpf_attitude.jit import background, compiler

pytest.importorskip("numba")


def halve(x):
    return x / 2.0


def compile_with_no_room():
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    return compiler.compile_code(halve, 1.0)


def no_code():
    return b""


def finish(make_code):
    loaded = []
    compilation = background.BackgroundCompilation(make_code, loaded.append)
    compilation.start()
    deadline = time.monotonic() + 120
    while compilation.is_running():
        assert time.monotonic() < deadline
        time.sleep(0.02)
    assert compilation.succeeded == bool(loaded)
    return loaded


def test_the_code_arrives_although_the_disk_is_full(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (compiled,) = finish(compile_with_no_room)
    assert compiled(5.0) == 2.5 and "cannot be cached" in caplog.text


def test_code_from_a_package_that_was_upgraded_meanwhile_is_refused(monkeypatch, caplog):
    monkeypatch.setattr(background, "SOURCE_DIGEST", "older")
    assert not finish(no_code) and "has changed on disk" in caplog.text

"""The cache of compiled code, with a small entry point so that compiling is quick."""

import logging
import resource
import shutil
import threading
from pathlib import Path

import pytest

import fpf_attitude.stream.loop
from fpf_attitude.jit import cache, compiler

numba = pytest.importorskip("numba")


def triple(x):
    return 3.0 * x


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Runs `triple` as a new process would, and tells what was logged."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def run():
        caplog.clear()
        files = cache.CodeCache(triple)
        if not (code := files.load()):
            logging.warning("Compiling")
            files.save(code := compiler.compile_code([(triple, [1.0])], lambda _: None))
        (compiled,) = compiler.load_code(code)
        assert compiled(2.0) == 6.0
        return caplog.text

    return run


def with_a_hole(data):
    middle = len(data) // 2
    return data[:middle] + bytes(40) + data[middle + 40 :]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], with_a_hole])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(start, tmp_path, suffix, damage):
    assert "Compiling" in start()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert "Compiling" in start()
    assert start() == ""


def test_a_full_disk_costs_only_the_cache(start, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", True)  # or Python would leave half a file
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with capsys.disabled():  # pytest's own capture is a file
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            said = start()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot be cached (File too large)" in said
    assert not list(tmp_path.rglob("*.nbc*"))
    assert "Compiling" in start() and start() == ""


def test_a_failure_is_remembered_until_it_is_cleared(start):
    files = cache.CodeCache(triple)
    files.note_failure("memory ran out")
    assert cache.CodeCache(triple).failure() == "memory ran out"
    files.note_failure("")
    assert not files.failure()


def test_one_holder_of_the_lock_keeps_out_another(start):
    order = []

    def second():
        with cache.CodeCache(triple).locked():
            order.append("second")

    with cache.CodeCache(triple).locked():
        (waiting := threading.Thread(target=second)).start()
        waiting.join(0.3)
        order.append("first")
    waiting.join()
    assert order == ["first", "second"]


def test_the_key_follows_all_that_is_compiled_in_and_nothing_else(tmp_path):
    package = tmp_path / "fpf_attitude"
    shutil.copytree(Path(fpf_attitude.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))

    def changes_key(name):
        before = cache.source_digest(package)
        with (package / name).open("a") as file:
            file.write("LIMIT = 2\n")
        return cache.source_digest(package) != before

    assert cache.source_digest(package) == cache.SOURCE_DIGEST
    assert all(map(changes_key, ["stream/rows.py", "settings/estimator.py", "models/imu/__init__.py"]))
    assert not any(map(changes_key, ["ros/node.py", "cli/main.py", "recordings/recording.py"]))
    homes = {function.__module__.split(".")[1] for function in compiler._kernels}
    assert homes <= set(cache._COMPILED_FOLDERS)

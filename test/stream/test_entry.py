"""When compiling begins, and what is remembered of a failure. The children here compile nothing."""

import logging
import os
import signal
import time

import pytest

from fpf_attitude.stream import entry

pytest.importorskip("numba")


def crash_halfway(on_progress):
    for step in range(26):
        on_progress(step / 100)
    os._exit(3)


def be_stopped(_):
    os.kill(os.getpid(), signal.SIGTERM)


def never_end(_):
    time.sleep(600)


@pytest.fixture
def new_process(monkeypatch, tmp_path):
    """As at a start with an empty cache."""
    monkeypatch.setattr(entry.CodeCache, "_beside", lambda _, suffix: tmp_path / suffix)
    monkeypatch.setattr(entry.obstacles, "of_memory", lambda: "")

    def start(make_code):
        monkeypatch.setattr(entry, "_current", entry.Code(is_provisional=True))
        monkeypatch.setattr(entry, "_compilation", None)
        monkeypatch.setattr(entry, "_uncompiled_seconds", 0.0)
        monkeypatch.setattr(entry, "_make_code", make_code)

    return start


def test_compiling_begins_once_it_pays_and_only_once(new_process, caplog):
    new_process(never_end)
    entry.count_uncompiled(0.9 * entry.WORTH_COMPILING)
    entry.stop_compiling()
    assert not entry.is_compiling() and not caplog.text
    for _ in range(3):
        entry.count_uncompiled(0.2 * entry.WORTH_COMPILING)
    assert entry.is_compiling() and caplog.text.count("running uncompiled meanwhile") == 1
    entry.stop_compiling()
    assert not entry.is_compiling() and not entry.current().obstacle


def test_a_wait_shows_progress_and_a_failure_is_tried_again_only_on_request(new_process, caplog):
    caplog.set_level(logging.INFO, "fpf_attitude")
    new_process(crash_halfway)
    assert "failed (its process ended with status 3)" in entry.wait_until_compiled().obstacle
    assert [line for line in caplog.messages if line.endswith("%")] == ["Compiling: 10%", "Compiling: 20%"]
    new_process(crash_halfway)
    assert "failed before" in entry.wait_until_compiled().obstacle and entry._compilation is None
    new_process(crash_halfway)
    assert "failed (" in entry.wait_until_compiled(insist=True).obstacle


def test_a_compiler_that_was_asked_to_stop_is_started_again(new_process):
    for _ in range(2):
        new_process(be_stopped)
        assert "failed (" in entry.wait_until_compiled().obstacle


def test_without_numba_the_cause_is_said_and_nothing_is_awaited(monkeypatch, caplog):
    monkeypatch.setattr(entry, "_current", None)
    monkeypatch.setattr(entry, "_compilation", None)
    monkeypatch.setattr(entry.obstacles, "of_numba", lambda: "Numba is away")
    assert entry.wait_until_compiled() == entry.Code(obstacle="Numba is away")
    assert caplog.text.count("Numba is away") == 1

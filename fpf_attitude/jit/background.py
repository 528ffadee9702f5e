"""Compiling in another process, for a caller that goes on working meanwhile."""

from __future__ import annotations

import atexit
import contextlib
import logging
import logging.handlers
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fpf_attitude.jit.cache import SOURCE_DIGEST
from fpf_attitude.jit.compiler import load_code

_log = logging.getLogger("fpf_attitude")

Progress = Callable[[float], None]

_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from fpf_attitude.jit.background import _serve; _serve()"
_SHORT_TURNS = 0.0002  # s; with Python's usual 5 ms, the loading thread would starve a stream of messages
_NO_MEMORY = 12  # the child's exit status
# Linux kills a process when memory runs out. Under a limit of its own, LLVM aborts.
_OUT_OF_MEMORY = (_NO_MEMORY, -9, -signal.SIGABRT)
_ASKED_TO_STOP = (-signal.SIGTERM, -1)  # as when a service is stopped, or its terminal closes


class BackgroundCompilation:
    """Runs `make_code`, a module's function, in a child. A thread then loads the code for `on_loaded`.

    The code comes through a pipe, so a full disk costs only the cache. `on_failure` gets the cause, and
    whether another attempt would end alike.
    """

    def __init__(
        self,
        make_code: Callable[[Progress], bytes],
        on_progress: Progress,
        on_loaded: Callable[[list[Any]], None],
        on_failure: Callable[[str, bool], None],
    ) -> None:
        self._make_code, self._on_progress = make_code, on_progress
        self._on_loaded, self._on_failure = on_loaded, on_failure
        self._cancelled, self._owner = False, os.getpid()
        self._child: subprocess.Popen | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        pipe, command = subprocess.PIPE, [sys.executable, "-c", _CHILD, *map(str, sys.path)]
        try:
            self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe)
        except OSError as error:
            self._on_failure(str(error), False)
        else:
            atexit.register(self.cancel)
            self._thread.start()

    def is_running(self) -> bool:
        return self._thread.is_alive()

    def wait(self) -> None:
        if self._child:
            self._thread.join()

    def cancel(self) -> None:
        self._cancelled = True
        if self._child and self._owner == os.getpid():  # a fork of this process has no say
            self._child.kill()
            self._thread.join()

    def _run(self) -> None:
        assert self._child and self._child.stdin and self._child.stdout
        answer = None
        with contextlib.suppress(BrokenPipeError, EOFError, pickle.UnpicklingError), self._child as child:
            pickle.dump(self._make_code, self._child.stdin)
            self._child.stdin.flush()
            while isinstance(message := pickle.load(self._child.stdout), float):
                self._on_progress(message)
            answer = message
        status = child.wait()
        if self._cancelled:
            return
        if answer is None:
            cause = (
                "memory ran out" if status in _OUT_OF_MEMORY else f"its process ended with status {status}"
            )
            return self._on_failure(cause, status not in _ASKED_TO_STOP)
        digest, code, warnings = answer
        for text in warnings:
            _log.warning("%s", text)
        if digest != SOURCE_DIGEST:
            return self._on_failure("the package has changed on disk", False)
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_SHORT_TURNS)
        try:
            self._on_loaded(load_code(code))
        finally:
            sys.setswitchinterval(usual)


def _serve() -> None:
    """The child. It ends with its parent, which closes the pipe however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal's Ctrl-C is the parent's to act on
    if hasattr(os, "nice"):
        os.nice(5)
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # if memory runs out, this goes before the robot
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the answer

    def send(message: object) -> None:
        pickle.dump(message, answers)
        answers.flush()

    said = logging.handlers.BufferingHandler(capacity=100)
    _log.addHandler(said)
    try:
        make_code = pickle.load(sys.stdin.buffer)
        threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
        code = make_code(send)
        send((SOURCE_DIGEST, code, [record.getMessage() for record in said.buffer]))
    except MemoryError:
        os._exit(_NO_MEMORY)
    except (EOFError, BrokenPipeError):  # the parent has gone
        os._exit(1)
    os._exit(0)

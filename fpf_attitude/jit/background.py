"""Compiling in another process, for a caller that has to go on answering meanwhile."""

from __future__ import annotations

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
from typing import Any

from fpf_attitude.jit.cache import SOURCE_DIGEST
from fpf_attitude.jit.compiler import load_code

_log = logging.getLogger("fpf_attitude")

_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from fpf_attitude.jit.background import _serve; _serve()"
_SHORT_TURNS = 0.0002  # s; with Python's usual 5 ms, the loading thread would starve a stream of messages


class BackgroundCompilation:
    """Runs `make_code`, a module's function, in a child. A thread then loads the code for `on_loaded`.

    The code comes through a pipe, so a full disk costs only the cache.
    """

    def __init__(self, make_code: Callable[[], bytes], on_loaded: Callable[[Any], None]) -> None:
        self.succeeded = False
        self._cancelled = False
        self._child: subprocess.Popen | None = None
        self._thread = threading.Thread(target=self._run, args=(make_code, on_loaded), daemon=True)

    def start(self) -> None:
        pipe = subprocess.PIPE
        try:
            self._child = subprocess.Popen([sys.executable, "-c", _CHILD, *sys.path], stdin=pipe, stdout=pipe)
        except OSError as error:
            _warn(str(error))
        else:
            self._thread.start()

    def is_running(self) -> bool:
        return self._thread.is_alive()

    def cancel(self) -> None:
        self._cancelled = True
        if self._child:
            self._child.kill()
            self._thread.join()

    def _run(self, make_code: Callable[[], bytes], on_loaded: Callable[[Any], None]) -> None:
        assert self._child and self._child.stdin and self._child.stdout
        with contextlib.suppress(BrokenPipeError), self._child as child:
            pickle.dump(make_code, self._child.stdin)
            self._child.stdin.flush()
            answer = self._child.stdout.read()
        if self._cancelled:
            return
        if child.wait():
            return _warn(f"its process ended with status {child.returncode}")
        digest, code, warnings = pickle.loads(answer)
        for text in warnings:
            _log.warning("%s", text)
        if digest != SOURCE_DIGEST:
            return _warn("the package has changed on disk")
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_SHORT_TURNS)
        try:
            on_loaded(load_code(code))
            self.succeeded = True
        finally:
            sys.setswitchinterval(usual)


def _warn(cause: str) -> None:
    _log.warning("Compiling failed (%s), so the filters stay uncompiled until the next start.", cause)


def _serve() -> None:
    """The child. It ends with its parent, which closes the pipe however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal's Ctrl-C is the parent's to act on
    if hasattr(os, "nice"):
        os.nice(5)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the answer
    make_code = pickle.load(sys.stdin.buffer)
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
    said = logging.handlers.BufferingHandler(capacity=100)
    _log.addHandler(said)
    code = make_code()
    pickle.dump((SOURCE_DIGEST, code, [record.getMessage() for record in said.buffer]), answers)
    answers.flush()
    os._exit(0)

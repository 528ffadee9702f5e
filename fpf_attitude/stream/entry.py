"""The code that this process runs: compiled if that is cached, or else plain Python until it is."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fpf_attitude.filters import step
from fpf_attitude.jit import compiler, obstacles
from fpf_attitude.jit.cache import CodeCache
from fpf_attitude.jit.structs import allocate, records
from fpf_attitude.smoothing import backward
from fpf_attitude.smoothing.records import Filtered, Smoothed
from fpf_attitude.stream import loop, smoothed_rows
from fpf_attitude.stream.state import ModelBelief, State

if TYPE_CHECKING:
    from fpf_attitude.jit.background import BackgroundCompilation

_log = logging.getLogger("fpf_attitude")

WORTH_COMPILING = 2.0  # s of uncompiled work. A job that is over by then starts no compiler.
_PROGRESS_STEP = 0.1


class Code(NamedTuple):
    advance: Callable[..., float] = step.advance
    apply: Callable[..., int] = smoothed_rows.run
    backward: Callable[..., int] = backward.run
    process: Callable[..., int] = loop.process
    is_compiled: bool = False  # and so takes its state as records
    is_provisional: bool = False  # compiled code may yet replace it
    obstacle: str = ""  # why none will


_current: Code | None = None
_compilation: BackgroundCompilation | None = None
_uncompiled_seconds = 0.0


def current() -> Code:
    global _current
    if _current is None:
        _current = _first_code()
    return _current


def count_uncompiled(seconds: float) -> None:
    """Once provisional code has worked for long enough, compiling begins."""
    global _uncompiled_seconds
    _uncompiled_seconds += seconds
    if _uncompiled_seconds > WORTH_COMPILING:
        begin_long_job()


def begin_long_job() -> None:
    if not _compilation and compile_in_background(_ProgressLines()):
        _log.warning(
            "Compiling the filters in another process, and running uncompiled meanwhile. "
            "If this job ends first, `fpf-attitude compile` makes later ones quick."
        )


def compile_in_background(
    on_progress: Callable[[float], None] = lambda _: None, insist: bool = False
) -> bool:
    """True if a compilation runs. Unless asked to `insist`, it does not begin one that is bound to fail."""
    global _compilation
    if current().is_provisional and not _compilation:
        from fpf_attitude.jit.background import BackgroundCompilation

        cause = CodeCache(loop.process).failure()
        obstacle = obstacles.of_memory() or (cause and _after_failure(f"failed before ({cause})"))
        if obstacle and not insist:
            _stay_uncompiled(obstacle)
        else:
            _compilation = BackgroundCompilation(_make_code, on_progress, _take_compiled, _give_up)
            _compilation.start()
    return is_compiling()


def is_compiling() -> bool:
    return bool(_compilation and _compilation.is_running())


def wait_until_compiled(insist: bool = False) -> Code:
    """For work that is timed, or far longer than compiling. It is uncompiled only if it has to be."""
    if compile_in_background(_ProgressLines(), insist) and _compilation:
        _log.warning("Compiling the filters. This takes under a minute on a desktop, and is cached.")
        _compilation.wait()
    return current()


def stop_compiling() -> None:
    if _compilation:
        _compilation.cancel()


class _ProgressLines:
    def __init__(self) -> None:
        self._told = 0.0

    def __call__(self, share: float) -> None:
        if share >= self._told + _PROGRESS_STEP:
            self._told += _PROGRESS_STEP
            # A program that has not set up logging shows warnings only.
            level = logging.INFO if _log.hasHandlers() else logging.WARNING
            _log.log(level, "Compiling: %.0f%%", 100 * self._told)


def _first_code() -> Code:
    if obstacle := obstacles.of_numba():
        return _stay_uncompiled(obstacle)
    import numba

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return Code(obstacle="NUMBA_DISABLE_JIT is set")
    cached = CodeCache(loop.process).load()
    return _as_code(compiler.load_code(cached)) if cached else Code(is_provisional=True)


def _as_code(entry_points: list[Any]) -> Code:
    return Code._make([*entry_points, True, False, ""])


def _take_compiled(entry_points: list[Any]) -> None:
    global _current
    _current = _as_code(entry_points)


def _give_up(cause: str, would_recur: bool) -> None:
    if would_recur:
        CodeCache(loop.process).note_failure(cause)
    _stay_uncompiled(_after_failure(f"failed ({cause})"))


def _after_failure(what: str) -> str:
    return f"Compiling {what}. To try again, run `fpf-attitude compile`"


def _stay_uncompiled(obstacle: str) -> Code:
    global _current
    _log.warning("The filters run uncompiled: the same estimates, but far slower. %s", obstacle)
    _current = Code(obstacle=obstacle)
    return _current


def _make_code(on_progress: Callable[[float], None]) -> bytes:
    cache = CodeCache(loop.process)
    with cache.locked():
        if not (code := cache.load()):
            cache.save(code := compiler.compile_code(_entry_points(), on_progress))
            cache.note_failure("")
    return code


def _entry_points() -> list[compiler.EntryPoint]:
    matrix, filtered, smoothed = np.empty((3, 3)), records(Filtered, 2), records(Smoothed, 2)
    return [
        (step.advance, (allocate(ModelBelief, as_record=True), matrix, matrix, 1.0, 0)),
        (smoothed_rows.run, (smoothed, matrix)),
        (backward.run, (filtered, smoothed, records(backward.Recursion, 1))),
        (loop.process, (allocate(State, as_record=True), matrix, matrix, matrix, matrix, filtered)),
    ]


def _forget_compilation() -> None:
    """A fork has neither the child nor the thread. Its own child finds the code in the cache."""
    global _compilation
    _compilation = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_compilation)

"""The loop over samples as this process runs it: compiled, or as plain Python."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fpf_attitude.jit import compiler
from fpf_attitude.jit.cache import CodeCache
from fpf_attitude.jit.structs import allocate, records
from fpf_attitude.smoothing.records import Filtered
from fpf_attitude.stream import loop
from fpf_attitude.stream.state import State

if TYPE_CHECKING:
    from fpf_attitude.jit.background import BackgroundCompilation


class Entry(NamedTuple):
    process: Callable[..., int]
    takes_records: bool


_current: Entry | None = None


def current() -> Entry:
    """What a new estimator runs, and a copied or unpickled one."""
    global _current
    if _current is None:
        _current = Entry(compiler.compile_entry(loop.process, *_example_arguments()), compiler.compiling())
    return _current


def compile_in_background() -> BackgroundCompilation | None:
    """Where `current` would have to compile, let it give plain Python until another process has done so.

    Returns that compilation, for the caller to start, or None if there is nothing to wait for.
    """
    global _current
    if _current or not compiler.compiling() or CodeCache(loop.process).load():
        return None
    from fpf_attitude.jit.background import BackgroundCompilation

    _current = Entry(loop.process, takes_records=False)
    return BackgroundCompilation(_make_code, _take_compiled)


def _make_code() -> bytes:
    return compiler.compile_code(loop.process, *_example_arguments())


def _take_compiled(process: Callable[..., int]) -> None:
    global _current
    _current = Entry(process, takes_records=True)


def _example_arguments() -> tuple[Any, ...]:
    matrix = np.empty((2, 2))
    return allocate(State, compiler.compiling()), matrix, matrix, matrix, matrix, records(Filtered, 2)

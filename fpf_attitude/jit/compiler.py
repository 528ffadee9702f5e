"""Compiling kernels with Numba. Without it, the same source runs as it is."""

from __future__ import annotations

import functools
import pickle
import typing
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from fpf_attitude.jit.garbage import rare_garbage_collection

Function = TypeVar("Function", bound=Callable[..., Any])
EntryPoint = tuple[Callable[..., Any], Sequence[Any]]  # a function, and arguments like those it will get

_kernels: dict[Callable[..., Any], Callable[..., Any]] = {}  # for what Python calls, what is compiled
_registered: set[Callable[..., Any]] = set()
_loaded: list[Any] = []  # an entry point does not keep its own machine code alive

_TRANSLATING = 0.7  # of the time; the rest is LLVM's, which tells no progress
# Kernels never allocate, so reference counting is off. Sums may be reordered, but NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def kernel(function: Function) -> Function:
    """Let compiled code call `function`. Called from Python, it stays plain Python."""
    _kernels[function] = function
    return function


def kernel_or(uncompiled: Callable[..., Any]) -> Callable[[Function], Function]:
    """A kernel for which Python calls `uncompiled` instead: the same operation, as NumPy has it."""

    def register(loops: Function) -> Function:
        _kernels[uncompiled] = loops
        return typing.cast(Function, functools.update_wrapper(uncompiled, loops))

    return register


def compile_code(entries: Sequence[EntryPoint], on_progress: Callable[[float], None]) -> bytes:
    """Machine code for `load_code`, here or in another process."""
    import numba
    from numba.core.serialize import dumps
    from numba.extending import overload

    from fpf_attitude.jit import pipeline

    reached, results = set(), []

    def source_of(function: Callable[..., Any]) -> Callable[..., Any]:
        def choose(*_: Any) -> Callable[..., Any]:
            reached.add(function)
            on_progress(_TRANSLATING * len(reached) / len(_kernels))
            return _kernels[function]

        return choose

    for function in _kernels.keys() - _registered:
        options: Any = _OPTIONS | pipeline.options(is_entry=False)
        overload(function, options, strict=False)(source_of(function))
        _registered.add(function)
    with rare_garbage_collection():
        for function, arguments in entries:
            dispatcher = numba.njit(**_OPTIONS, **pipeline.options(is_entry=True))(function)
            dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))
            results += [result._reduce() for result in dispatcher.overloads.values()]
    return dumps(results)


def load_code(code: bytes) -> list[Any]:
    """The entry points. They do not check their arguments' types, which is most of the cost of a call."""
    from numba.core.compiler import CompileResult
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    with rare_garbage_collection():
        # Numba's own loader imports all that it could compile, which is slow. This needs only its runtime.
        rtsys.initialize(cpu_target.target_context)
        results = [CompileResult._rebuild(cpu_target.target_context, *each) for each in pickle.loads(code)]
    _loaded.extend(results)
    return [result.entry_point for result in results]

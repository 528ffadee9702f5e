"""Compiling kernels with Numba, or running the same source as it is where Numba is missing."""

from __future__ import annotations

import functools
import logging
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

from fpf_attitude.errors import INSTALL_OPTIONAL
from fpf_attitude.jit.cache import CodeCache
from fpf_attitude.jit.garbage import rare_garbage_collection

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("fpf_attitude")
_kernels: set[Callable[..., Any]] = set()
_registered: set[Callable[..., Any]] = set()
_loaded: list[Any] = []  # an entry point does not keep its own machine code alive

# Kernels never allocate, so reference counting is off. Sums may be reordered, but NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def kernel(function: Function) -> Function:
    """Let compiled code call `function`. Called from Python, it stays plain Python."""
    _kernels.add(function)
    return function


@functools.cache
def compiling() -> bool:
    """Whether kernels run compiled in this process."""
    try:
        import numba
    except ImportError as error:
        _log.warning(
            "Numba is not available (%s): same estimates, but far slower. To install it, run: %s",
            error,
            INSTALL_OPTIONAL,
        )
        return False
    return not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def compile_entry(entry: Function, *arguments: Any) -> Function:
    """`entry` and the kernels it calls, compiled or loaded from the cache for arguments like these.

    The result does not check its arguments' types, which is most of the cost of a call.
    """
    if not compiling():
        return entry
    code = CodeCache(entry).load()
    if code is None:
        _log.warning("Compiling the filters. This takes about a minute, and is cached.")
        code = compile_code(entry, *arguments)
    return load_code(code)


def compile_code(entry: Callable[..., Any], *arguments: Any) -> bytes:
    """Machine code for `load_code`, here or in another process. It is also saved in the cache."""
    import numba
    from numba.core.serialize import dumps
    from numba.extending import register_jitable

    from fpf_attitude.jit.linking import callee_options

    cache = CodeCache(entry)
    for function in _kernels - _registered:
        register_jitable(**_OPTIONS, **callee_options())(function)
        _registered.add(function)
    dispatcher = numba.njit(**_OPTIONS)(entry)
    with rare_garbage_collection():
        dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))
    (result,) = dispatcher.overloads.values()
    code = dumps(result._reduce())
    cache.save(code)
    return code


def load_code(code: bytes) -> Any:
    from numba.core.compiler import CompileResult
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    with rare_garbage_collection():
        # Numba's own loader imports all that it could compile, which is slow. This needs only its runtime.
        rtsys.initialize(cpu_target.target_context)
        _loaded.append(CompileResult._rebuild(cpu_target.target_context, *pickle.loads(code)))
    return _loaded[-1].entry_point

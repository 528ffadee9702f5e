"""Compiling kernels with Numba, or running the same source as it is where Numba is missing."""

from __future__ import annotations

import functools
import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from fpf_attitude.jit.garbage import rare_garbage_collection

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("fpf_attitude")
_kernels: set[Callable[..., Any]] = set()
_registered: set[Callable[..., Any]] = set()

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
        _log.warning("Numba is not available (%s): same estimates, but far slower. Install numba.", error)
        return False
    return not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def compile_entry(entry: Function, *arguments: Any) -> Function:
    """`entry` and the kernels it calls, compiled or loaded from the cache for arguments like these.

    The result does not check its arguments' types, which is most of the cost of a call.
    """
    if not compiling():
        return entry
    import numba
    from numba.core import event
    from numba.extending import register_jitable

    from fpf_attitude.jit.linking import callee_options

    class Announcer(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is dispatcher:
                _log.warning("Compiling the filters. This takes about half a minute, and is cached.")

        def on_end(self, ended: Any) -> None:
            """Required by Numba; the first estimate shows that it has ended."""

    for function in _kernels - _registered:
        register_jitable(**_OPTIONS, **callee_options())(function)
        _registered.add(function)
    # Numba watches only the entry's own file for changes, so its cache is named after them all.
    entry.__qualname__ = f"{entry.__name__}_{_source_digest()}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(entry)
    except RuntimeError:
        _log.warning("No folder can hold compiled code, so every start compiles. Set NUMBA_CACHE_DIR.")
        dispatcher = numba.njit(**_OPTIONS)(entry)
    with event.install_listener("numba:compile", Announcer()), rare_garbage_collection():
        compiled: Function = dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))
    return compiled


def _source_digest() -> str:
    digest = hashlib.sha256()
    builders = {__file__, str(Path(__file__).with_name("linking.py"))}
    for path in sorted({inspect.getfile(function) for function in _kernels} | builders):
        digest.update(Path(path).read_bytes())
    return digest.hexdigest()[:12]

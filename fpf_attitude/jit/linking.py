"""Halving the first compilation: kernels are optimised once, inside the entry point that calls them.

Left alone, Numba optimises every kernel together with all that it calls, and makes machine code of it that
never runs. Preventing that takes private hooks, so only releases between the two tried use it.
"""

from __future__ import annotations

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_OLDEST, _NEWEST = (0, 55), (0, 68)


def callee_options() -> dict[str, Any]:
    """Options for a function that is only ever called from compiled code."""
    return {"pipeline_class": _CalleeCompiler} if _OLDEST <= numba.version_info.short <= _NEWEST else {}


class _CalleeCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Unbuilt(self.state.targetctx.codegen(), "callee")


class _Unbuilt(JITCodeLibrary):
    """LLVM code that is only there to be linked into its callers."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """The entry point's library does it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Stands in for the code generator's, which would write into machine code."""

"""A shorter way through Numba, for a program of some 500 kernels.

Left alone, Numba links every kernel with all that it calls, optimises that, and makes machine code that never
runs. Here the entry point does so once for all. That takes private hooks, so only releases between the two
tried use it.
"""

from __future__ import annotations

from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager

_OLDEST, _NEWEST = (0, 55), (0, 68)
# Kernels have no closures, `with`, `raise` or array expressions, ask for no inlining, and free nothing.
_IDLE_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "RewriteSemanticConstants",
    "DeadBranchPrune",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "InlineOverloads",
    "NopythonRewrites",
    "DumpParforDiagnostics",
    "IRProcessing",
    "IRLegalization",
    "NoPythonSupportedFeatureValidation",
}


def options(is_entry: bool) -> dict[str, Any]:
    """For an entry point, or for a function that only compiled code calls."""
    if not _OLDEST <= numba.version_info.short <= _NEWEST:
        return {}
    # Numba spells out every field of a record, for messages that it then drops.
    numba.types.Record.__repr__ = object.__repr__  # type: ignore[method-assign]
    return {"pipeline_class": _EntryCompiler if is_entry else _KernelCompiler}


class _Passes(PassManager):
    def _runPass(self, index: int, each: Any, state: Any) -> None:
        """Without Numba's timing and tracing."""
        each.run_pass(state)


class _Unbuilt(JITCodeLibrary):
    """LLVM code that is only there to be linked into an entry point."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Stands in for the code generator's, which would write into machine code."""


class _Whole(JITCodeLibrary):
    """An entry point with all that it calls."""

    def finalize(self) -> None:
        found = [self]
        for library in found:
            if isinstance(library, _Unbuilt | _Whole):
                found += [each for each in dict.fromkeys(library._linking_libraries) if each not in found]
        modules = [each._final_module.clone() for each in found if isinstance(each, _Unbuilt)]
        # In pairs, as each link reads the whole of its target.
        while len(modules) > 1:
            modules[0].link_in(modules[1])
            modules = [*modules[2:], modules[0]]
        for kernels in modules:
            names = {each.name for each in kernels.functions if each.linkage == Linkage.external}
            self._final_module.link_in(kernels)
            for each in self._final_module.functions:
                if each.name in names and not each.is_declaration:
                    each.linkage = Linkage.linkonce_odr  # so that it goes once it is inlined
        self._linking_libraries = [each for each in found[1:] if not isinstance(each, _Unbuilt)]
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Once. Numba's first round only helps it to count references, which kernels do not."""
        if numba.version_info.short != _NEWEST:
            return super()._optimize_final_module()
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


class _KernelCompiler(Compiler):
    _LIBRARY: type = _Unbuilt

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = self._LIBRARY(self.state.targetctx.codegen(), "kernels")
        self.state.library.enable_object_caching()

    def define_pipelines(self) -> list[Any]:
        passes = _Passes("kernels")
        usual = super().define_pipelines()[0].passes
        passes.passes += [each for each in usual if each[0].__name__ not in _IDLE_PASSES]
        passes.finalize()
        return [passes]


class _EntryCompiler(_KernelCompiler):
    _LIBRARY = _Whole

"""Optimising an entry once, with all its kernels in it.

Left to itself, numba optimises each function and makes machine code of it, and then does both
again in each caller that inlines it. Here a kernel stays LLVM code until an entry takes it in.
"""

from typing import Any

import llvmlite.binding as llvm
from numba import config
from numba.core.codegen import JITCodeLibrary

for _method in ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking"):
    getattr(JITCodeLibrary, _method)  # If numba has renamed one, ours would not be called.

# A routine is linked by its symbol, which must be the same in every process: SYMBOL, then its name.
SYMBOL = "_ZN"
ROUTINE = "routine_"  # how that name starts


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def add_linking_library(self, library: Any) -> None:
        if not library.name.startswith(ROUTINE):
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        """Nothing is optimised until the entry is whole."""
        module.data_layout = self._codegen._data_layout


class KernelLibrary(_Library):
    @property
    def codegen(self) -> Any:
        return _Unplaced(self._codegen)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """The kernel with all that it calls, each once."""
        found = [self]
        for library in found:
            if isinstance(library, KernelLibrary):
                found += dict.fromkeys(c for c in library._linking_libraries if c not in found)
        module = self._final_module.clone()
        # numba's own functions come last, since one is left out unless something calls it by then.
        for library in found[1:]:
            if isinstance(library, KernelLibrary):
                module.link_in(library._final_module, preserve=True)
        for library in found[1:]:
            if not isinstance(library, KernelLibrary):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        return module


class _Unplaced:
    """numba's code generator, for a function that has no address."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """The entry that takes the function in will do this."""


class EntryLibrary(_Library):
    def routines(self) -> list[str]:
        """The names of those that must be loaded before this code is."""
        called = (f.name for f in self._final_module.functions if f.is_declaration)
        return [name.removeprefix(SYMBOL) for name in called if name.startswith(SYMBOL + ROUTINE)]

    def finalize(self) -> None:
        self._own_variables = {variable.name for variable in self._final_module.global_variables}
        super().finalize()

    def _optimize_final_module(self) -> None:
        module = self._final_module
        # Two functions from two processes may have one name, so no other code may see these.
        for function in module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"
        # An unused environment must go, or loading the code would import its kernel's module.
        for variable in module.global_variables:
            if variable.linkage == llvm.Linkage.common and variable.name not in self._own_variables:
                variable.linkage = "linkonce_odr"
        tuning = llvm.create_pipeline_tuning_options(speed_level=int(config.OPT))
        tuning.loop_vectorization = bool(config.LOOP_VECTORIZE)
        tuning.loop_unrolling = tuning.loop_interleaving = True
        tuning.slp_vectorization = False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(module, passes)

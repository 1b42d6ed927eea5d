"""Optimising an entry once, with all its kernels in it.

Left to itself, numba optimises each function and makes machine code of it, and then does both
again in each caller that inlines it. Here a kernel stays LLVM code until an entry takes it in.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

VERSION = 1  # Raise it when a change to this folder alters the machine code.


class _Unplaced:
    """numba's code generator, for a function that has no address."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """The entry that takes the function in will do this."""


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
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
        if self._shared_module is None:
            module, found = self._final_module.clone(), [self]
            for library in found:
                if isinstance(library, _KernelLibrary):
                    found += dict.fromkeys(c for c in library._linking_libraries if c not in found)
            kernels = [library for library in found[1:] if isinstance(library, _KernelLibrary)]
            for library in kernels:
                module.link_in(library._final_module, preserve=True)
            for library in found[1:]:
                if library not in kernels:
                    module.link_in(library._get_module_for_linking(), preserve=True)
            for function in module.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"
            self._shared_module = module
        return self._shared_module


class _EntryLibrary(JITCodeLibrary):  # type: ignore[misc]
    def finalize(self) -> None:
        self.environments = {variable.name for variable in self._final_module.global_variables}
        super().finalize()

    def _optimize_final_module(self) -> None:
        # Two functions from two processes may have one name, so no other code may see these.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"
        # An unused environment must go, or loading the code would import its kernel's module.
        for variable in self._final_module.global_variables:
            if variable.linkage == llvm.Linkage.common and variable.name not in self.environments:
                variable.linkage = "linkonce_odr"
        super()._optimize_final_module()


class KernelCompiler(Compiler):  # type: ignore[misc]
    library: Any = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class EntryCompiler(KernelCompiler):
    library = _EntryLibrary

    def compile_extra(self, function: Any) -> Any:
        compiled = super().compile_extra(function)
        for environment in compiled._find_referenced_environments():  # `print` needs its kernel's.
            compiled.codegen.set_env(environment.env_name, environment)
        return compiled

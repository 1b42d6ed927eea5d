"""numba's compiler with our lowering and linking, or without them if they do not fit this numba."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from numba import types
from numba.core.compiler import Compiler, Flags
from numba.core.errors import NumbaError
from numba.core.typed_passes import IRLegalization, NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

from nsb_gym.compiling.linking import EntryLibrary, KernelLibrary
from nsb_gym.compiling.lowering import LeanLowering
from nsb_gym.compiling.notice import warn_of_numba
from nsb_gym.compiling.recipes import forget_kernels

# Kernels have no array expressions to fuse, no inner functions, and no references to release.
_NEEDLESS = (NopythonRewrites, InlineClosureLikes, IRLegalization)


class _Flags(Flags):  # type: ignore[misc]
    """numba looks these up some ten thousand times, and would read each option each time."""

    __slots__ = ()

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _Flags) and self._values == other._values


class _Typing:
    """numba's typing context, but it works out the type of `a + b` or `a[b]` only once."""

    known: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        called = function.typing_key if type(function) is types.Function else None
        if keywords or getattr(called, "__module__", None) != "_operator":
            return self._context.resolve_function_type(function, arguments, keywords)
        key = (function, *arguments)
        if self.known.get(key) is None:
            self.known[key] = self._context.resolve_function_type(function, arguments, keywords)
        return self.known[key]


class KernelCompiler(Compiler):  # type: ignore[misc]
    library: Any = KernelLibrary
    fits = True

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        if KernelCompiler.fits:
            for pipeline in pipelines:
                pipeline.passes = [
                    (LeanLowering if step is NativeLowering else step, summary)
                    for step, summary in pipeline.passes
                    if step not in _NEEDLESS
                ]
                pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        if KernelCompiler.fits:
            self.state.typingctx = _Typing(self.state.typingctx)
            self.state.flags = _Flags(self.state.flags)
            self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


class EntryCompiler(KernelCompiler):
    library = EntryLibrary

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, function: Any) -> Any:
        if not KernelCompiler.fits:
            return super().compile_extra(function)
        try:
            with _no_collections():
                compiled = super().compile_extra(function)
            for environment in compiled._find_referenced_environments():  # `print` needs one.
                compiled.codegen.set_env(environment.env_name, environment)
            return compiled
        except NumbaError:
            raise
        except Exception as error:
            failure = error
        return self._compile_plainly(function, failure)

    def _compile_plainly(self, function: Any, failure: Exception) -> Any:
        KernelCompiler.fits = False
        forget_kernels()
        try:
            compiled = Compiler(*self._arguments).compile_extra(function)
        except BaseException:  # The fault was in the function after all.
            KernelCompiler.fits = True
            raise
        warn_of_numba(repr(failure))
        return compiled


@contextmanager
def _no_collections() -> Iterator[None]:
    """The garbage collector would take a sixth of the time, and find little."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            if not gc.get_freeze_count():  # This makes all objects old, without a look at each.
                gc.freeze()
                gc.unfreeze()
            gc.enable()

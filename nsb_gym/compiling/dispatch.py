"""Kernels and entries through our changes to numba's compiler. `plain.py` does without them."""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global

from nsb_gym.compiling.arithmetic import CheckedCompiler
from nsb_gym.compiling.cache import EntryCache
from nsb_gym.compiling.linking import ROUTINE
from nsb_gym.compiling.pipeline import EntryCompiler, KernelCompiler
from nsb_gym.compiling.recipes import Recipe, compiled_from, compiled_kernels

USER_OPTIONS = {"pipeline_class": CheckedCompiler}


def register_kernel(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Like `register_jitable`, which would compile it anew for callers with other options."""

    class Call(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            if function not in compiled_kernels:
                compiled_from[function] = Recipe.part_of(function)
                compiled_kernels[function] = _make_kernel(function, options)
            kind = types.Dispatcher(compiled_kernels[function])
            return kind.get_call_type(self.context, arguments, keywords)

        def get_impl_key(self, signature: Any) -> Any:
            return compiled_kernels[function].get_overload(signature.args)

    infer_global(function, types.Function(Call))


def _make_kernel(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    options = {"no_cpython_wrapper": True, **options}
    if options["forceinline"]:
        return numba.njit(pipeline_class=KernelCompiler, **options)(function)
    return _cached(function, options, ROUTINE + function.__name__)


def make_entry(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return _cached(function, options, function.__name__)


def _cached(function: Callable[..., Any], options: dict[str, Any], name: str) -> Any:
    dispatcher = numba.njit(pipeline_class=EntryCompiler, **options)(function)
    dispatcher._cache = EntryCache(dispatcher, name)
    return dispatcher

"""How Python functions become machine code.

Compiled code may call its own file, this folder, and the functions that it closes over. The cache
watches exactly those.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from nsb_gym.compiling.cache import KernelCache, parts

Function = TypeVar("Function", bound=Callable[..., Any])

# `_nrt=False` forbids allocation. It also removes the reference counting that would otherwise
# surround each use of an array in a named tuple, and take most of a slot's time.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Let compiled code call `function`, inlined. From Python it stays a plain function."""
    register_jitable(forceinline=True, **_OPTIONS)(_named_after_parts(function))
    return function


def macro(function: Function) -> Function:
    """Like `kernel`, but pasted in before compiling: numba cannot return a record in a tuple."""
    register_jitable(inline="always", **_OPTIONS)(function)
    return function


def entry(function: Function) -> Function:
    """Compile `function` on its first call from Python. It releases the GIL, and is cached."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(_named_after_parts(function))
    dispatcher._cache = KernelCache(function)
    return dispatcher


def _named_after_parts(function: Function) -> Function:
    """Give each closure of one `def` its own symbol, so that cached ones cannot be confused."""
    function.__qualname__ = ".".join(part.__name__ for part in parts(function))
    return function


def bind(function: Any, *arguments: Any) -> Callable[[], Any]:
    """Fix all the arguments of an `entry`, so that calls skip numba's search for a signature.

    The arrays stay shared with the caller, who passes data by writing into them.
    """
    signature = tuple(map(function.typeof_pyval, arguments))
    return functools.partial(function.compile(signature), *arguments)

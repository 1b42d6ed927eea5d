"""How Python functions become machine code."""

import functools
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import numba
from numba.extending import register_jitable

from nsb_gym.compiling.notice import warn_of_numba
from nsb_gym.compiling.recipes import KERNELS
from nsb_gym.errors import InputError

try:
    from nsb_gym.compiling.dispatch import make_entry, register_kernel
except (ImportError, AttributeError) as error:
    warn_of_numba(error)

    def register_kernel(function: Callable[..., Any], options: dict[str, Any]) -> None:
        register_jitable(**options)(function)

    def make_entry(function: Callable[..., Any], options: dict[str, Any]) -> Any:
        return numba.njit(**options)(function)


Function = TypeVar("Function", bound=Callable[..., Any])

# `_nrt=False` forbids allocation. It also removes the reference counting that would otherwise
# surround each use of an array in a named tuple, and take most of a slot's time.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Let compiled code call `function`, inlined. From Python it stays a plain function."""
    return _register(function, forceinline=True)


def macro(function: Function) -> Function:
    """A `kernel` that returns one of our named tuples with a record in it.

    Plain numba would copy the record, so there the function is pasted in before compiling.
    """
    return _register(function, forceinline=True, inline="always")


def routine(function: Function) -> Function:
    """A `kernel` so large that it is compiled and cached by itself, once for all its callers."""
    return _register(function, forceinline=False)


def _register(function: Function, **options: Any) -> Function:
    if function not in KERNELS:
        KERNELS[function] = options | _OPTIONS
        register_kernel(function, KERNELS[function])
    return function


def entry(function: Function) -> Function:
    """Compile `function` on its first call from Python. It releases the GIL, and is cached."""
    if numba.config.DISABLE_JIT:
        return _refuse  # type: ignore[return-value]
    return make_entry(function, {"nogil": True, **_OPTIONS})


def _refuse(*arguments: Any) -> NoReturn:
    raise InputError(
        "nsb-gym cannot run with NUMBA_DISABLE_JIT set, because its kernels use machine "
        "instructions that Python lacks; unset that variable"
    )


def bind(function: Any, *arguments: Any) -> Callable[[], Any]:
    """Fix all the arguments of an `entry`, so that calls skip numba's search for a signature.

    The arrays stay shared with the caller, who passes data by writing into them.
    """
    if function is _refuse:
        _refuse()
    signature = tuple(map(function.typeof_pyval, arguments))
    return functools.partial(function.compile(signature), *arguments)

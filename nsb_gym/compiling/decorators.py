"""How Python functions become machine code."""

import functools
import re
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import numba

from nsb_gym.compiling import plain
from nsb_gym.compiling.notice import warn_of_numba
from nsb_gym.compiling.recipes import KERNELS
from nsb_gym.errors import InputError

# The first and last numba on which our changes to its compiler are tested.
OLDEST, NEWEST = (0, 61), (0, 68)


def _choose_backend() -> Any:
    """The module that has `register_kernel`, `make_entry` and `USER_OPTIONS` for this numba."""
    version = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))
    if not OLDEST <= version <= NEWEST:
        warn_of_numba("untested")
        return plain
    try:
        from nsb_gym.compiling import dispatch
    except Exception as error:
        warn_of_numba(repr(error))
        return plain
    return dispatch


backend = _choose_backend()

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
        backend.register_kernel(function, KERNELS[function])
    return function


def entry(function: Function) -> Function:
    """Compile `function` on its first call from Python. It releases the GIL, and is cached."""
    if numba.config.DISABLE_JIT:
        return _refuse  # type: ignore[return-value]
    return backend.make_entry(function, {"nogil": True, **_OPTIONS})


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

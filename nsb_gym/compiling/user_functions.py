"""Compiling a user's function, so that kernels can call it and it can do no harm.

numba reads a function's globals once, and calls no plain Python function. So what is compiled is a
copy that holds the values of the moment, and copies of the functions among them. Unlike a kernel,
it checks its indices and may allocate.
"""

import dis
import inspect
import re
import sys
import textwrap
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from nsb_gym.compiling.arithmetic import CheckedCompiler
from nsb_gym.errors import InputError
from nsb_gym.text import shown, terminal_text

# numba has its own versions of what it can compile from these.
LIBRARIES = {"numpy", "numba", "scipy", *sys.stdlib_module_names} - {"__main__"}

OPTIONS = {"boundscheck": True, "error_model": "python", "_nrt": True}

ADVICE = "Use numbers, tuples, NumPy arrays, math and plain functions"

_compiled: dict[object, Any] = {}


def plain_function(function: Any, taker: str) -> FunctionType:
    """The Python function of one argument that `taker` was given."""
    function = function.py_func if is_jitted(function) else function
    if not isinstance(function, FunctionType):
        raise InputError(f"{taker} takes a function or a lambda, found {shown(function)}")
    try:
        inspect.signature(function, follow_wrapped=False).bind(None)
    except TypeError:
        raise InputError(
            f'{place_of(function)}: "{function.__name__}" must take one argument, to be a {taker}'
        ) from None
    return function


def place_of(function: FunctionType) -> str:
    return _place(function.__code__.co_filename, function.__code__.co_firstlineno)


def compile_function(function: FunctionType, example: Any) -> Callable[[Any], float]:
    """Compile a function from named tuples like `example` to a number, as it is at this moment.

    The same code with the same values gives the same object.
    """
    snapshot = _Snapshot()
    copy = snapshot.copy(function, set())
    key = (type(example), *snapshot.contents)
    if key not in _compiled:
        try:
            copy.get_call_template((numba.typeof(example),), {})
        except Exception as error:
            raise InputError(_refusal(function, error, snapshot.files, example)) from None
        result = copy.nopython_signatures[0].return_type
        if not isinstance(result, numba.types.Integer | numba.types.Float | numba.types.Boolean):
            found = "None" if "none" in str(result).lower() or "Optional" in str(result) else result
            raise InputError(
                f'{place_of(function)}: "{function.__name__}" must return a number, but can '
                f"return {found}"
            )
        # The cache trusts only a function whose values it has read before they were compiled.
        _compiled[key] = _Snapshot().copy(function, set())
    compiled: Callable[[Any], float] = _compiled[key]
    return compiled


class _Snapshot:
    """Copies values for numba. Two snapshots with equal `contents` compile to the same code."""

    def __init__(self) -> None:
        self.contents: list[object] = []
        self.files: set[str] = set()
        self._copies: dict[object, Any] = {}

    def copy(self, value: Any, attributes: set[str]) -> Any:
        """`attributes` are those that the code which reads `value` could look up in a module."""
        value = value.py_func if is_jitted(value) else value
        if isinstance(value, FunctionType) and not _in_library(value.__module__):
            return self._function(value)
        if isinstance(value, ModuleType) and not _in_library(value.__name__):
            return self._module(value, attributes)
        if isinstance(value, tuple):
            self.contents.append((type(value), len(value)))
            items = [self.copy(item, attributes) for item in value]
            return getattr(value, "_make", tuple)(items)
        if isinstance(value, np.ndarray | np.generic):
            self.contents.append((type(value), value.dtype, value.shape, value.tobytes()))
            return value.copy()
        if isinstance(value, int | float | complex | str):
            self.contents.append((type(value), repr(value)))
        else:  # The copy keeps it alive, so nothing else will get its id.
            self.contents.append(id(value))
        return value

    def _function(self, function: FunctionType) -> Any:
        if function in self._copies:
            self.contents.append(("function", list(self._copies).index(function)))
            return self._copies[function]
        code = function.__code__
        attributes = set(_names(code, "LOAD_ATTR", "LOAD_METHOD"))
        self.contents.append(code)
        self.files.add(code.co_filename)
        cells = tuple(CellType() for _ in code.co_freevars)
        twin = FunctionType(code, {"__name__": function.__module__}, function.__name__, None, cells)
        # Symbols are named after this, and those of other processes come in through the cache.
        twin.__qualname__ = f"{function.__name__}.{uuid.uuid4().hex}"
        twin.__defaults__ = self.copy(function.__defaults__, attributes)
        self._copies[function] = numba.njit(pipeline_class=CheckedCompiler, **OPTIONS)(twin)
        names = set(_names(code, "LOAD_GLOBAL"))
        twin.__globals__.update(self._entries(function.__globals__, names, attributes))
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            if original != CellType():
                cell.cell_contents = self.copy(original.cell_contents, attributes)
        return self._copies[function]

    def _module(self, module: ModuleType, attributes: set[str]) -> ModuleType:
        key = (module, frozenset(attributes))
        if key not in self._copies:
            self._copies[key] = ModuleType(module.__name__)
            vars(self._copies[key]).update(self._entries(vars(module), attributes, attributes))
        twin: ModuleType = self._copies[key]
        return twin

    def _entries(
        self, namespace: dict[str, Any], names: set[str], attributes: set[str]
    ) -> dict[str, Any]:
        used = sorted(names & namespace.keys())
        self.contents.append(tuple(used))
        return {name: self.copy(namespace[name], attributes) for name in used}


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in LIBRARIES


def _names(code: CodeType, *operations: str) -> Iterator[str]:
    """The names that code reads in these ways, with those of the functions inside it."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in operations)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant, *operations)


def _refusal(function: FunctionType, error: Exception, files: set[str], example: Any) -> str:
    """Cut numba's pages down to its first reason, and the first of the user's lines in them."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    own = {Path(file).name: file for file in files}
    mentions = ((Path(f).name, n) for f, n in re.findall(r'File "(.+)", line (\d+)', text))
    places = (_place(own[name], line) for name, line in mentions if name in own)
    lines = (line.strip() for line in text.splitlines())
    reasons = (line for line in lines if line and not line.startswith("Failed in"))
    reason = next(reasons, type(error).__name__)
    kind = type(example).__name__
    if unknown := re.match(rf"Unknown attribute '(\w+)' of type {kind}\(", reason):
        reason = f'a {kind.lower()} has no "{unknown[1]}", only {", ".join(example._fields)}'
    else:
        reason = re.sub(r"Function\(<(?:built-in )?\w+ '?([\w.]+)[^>]*>\)", r"\1", reason)
        reason = re.sub(r"Module\(<module ('\w+').*", r"module \1", reason)
        reason = reason.replace("for signature:", "for these arguments").rstrip(".")
        reason = f"{textwrap.shorten(reason, 160)}. {ADVICE}"
    place = next(places, place_of(function))
    return f'{place}: numba cannot compile "{function.__name__}": {terminal_text(reason)}'


def _place(file: str, line: object) -> str:
    return f"{terminal_text(file)}, line {line}"

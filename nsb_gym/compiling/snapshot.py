"""A copy of a user's function that holds the values of the moment.

numba reads a function's globals once, and calls no plain Python function. So the copy has copies
of the values that the function reads, and of the user's other functions among them.
"""

import builtins
import dis
import os
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

STANDARD_LIBRARY = Path(os.__file__).parent


class Snapshot:
    """Two snapshots with equal `contents` compile to the same code.

    Attributes:
        function: the copy. It, and each function that it calls, has been through `convert`.
        codes: the code of those functions, and of the functions inside them.
        values: each value that they read, other than a function, module or tuple, with its name.
        recursive: whether one of them can call itself.
    """

    def __init__(self, function: FunctionType, convert: Callable[[FunctionType], Any]) -> None:
        self.contents: list[object] = []
        self.codes: list[CodeType] = []
        self.values: list[tuple[str, Any]] = []
        self.recursive = False
        self._convert = convert
        self._copies: dict[object, Any] = {}
        self._unfinished: set[FunctionType] = set()
        self.function = self._function(function)

    def _copy(self, name: str, value: Any, attributes: set[str]) -> Any:
        """`attributes` are those that the code which reads `value` could look up in a module."""
        value = value.py_func if is_jitted(value) else value
        if isinstance(value, FunctionType) and _is_users(value.__globals__):
            return self._function(value)
        if isinstance(value, ModuleType) and _is_users(vars(value)):
            return self._module(value, attributes)
        if isinstance(value, tuple):
            self.contents.append((type(value), len(value)))
            items = [self._copy(name, item, attributes) for item in value]
            return getattr(value, "_make", tuple)(items)
        if isinstance(value, np.ndarray | np.generic):
            self.contents.append((type(value), value.dtype, value.shape, value.tobytes()))
            value = value.copy()
        elif isinstance(value, int | float | complex | str):
            self.contents.append((type(value), repr(value)))
        else:  # The copy keeps it alive, so nothing else will get its id.
            self.contents.append(id(value))
        self.values.append((name, value))
        if value is np and "random" in attributes:
            self.values.append((f"{name}.random", np.random))
        return value

    def _function(self, function: FunctionType) -> Any:
        if function in self._copies:
            self.recursive |= function in self._unfinished
            self.contents.append(("function", list(self._copies).index(function)))
            return self._copies[function]
        code = function.__code__
        attributes = _names(code, "LOAD_ATTR", "LOAD_METHOD")
        self.contents.append(code)
        self.codes += within(code)
        cells = tuple(CellType() for _ in code.co_freevars)
        # Loading cached code imports its functions' modules, so it must not name the user's.
        namespace = {"__name__": __name__, "__builtins__": builtins}
        twin = FunctionType(code, namespace, function.__name__, None, cells)
        # Symbols are named after this, and those of other processes come in through the cache.
        twin.__qualname__ = f"{function.__name__}.{uuid.uuid4().hex}"
        self._unfinished.add(function)
        twin.__defaults__ = self._copy("a default", function.__defaults__, attributes)
        self._copies[function] = self._convert(twin)
        names = _names(code, "LOAD_GLOBAL")
        namespace.update(self._entries(function.__globals__, names, attributes))
        originals = function.__closure__ or ()
        for name, cell, original in zip(code.co_freevars, cells, originals, strict=True):
            if original != CellType():
                cell.cell_contents = self._copy(name, original.cell_contents, attributes)
        self._unfinished.discard(function)
        return self._copies[function]

    def _module(self, module: ModuleType, attributes: set[str]) -> ModuleType:
        key = (module, frozenset(attributes))
        if key not in self._copies:
            self._copies[key] = ModuleType(module.__name__)
            vars(self._copies[key]).update(self._entries(vars(module), attributes, attributes))
        else:  # Its copy may be under way, and its functions lead back to the one that reads it.
            functions = {name: value for name, value in vars(module).items() if callable(value)}
            self._entries(functions, attributes, attributes)
        twin: ModuleType = self._copies[key]
        return twin

    def _entries(
        self, namespace: dict[str, Any], names: set[str], attributes: set[str]
    ) -> dict[str, Any]:
        used = sorted(names & namespace.keys())
        self.contents.append(tuple(used))
        return {name: self._copy(name, namespace[name], attributes) for name in used}


def _is_users(namespace: dict[str, Any]) -> bool:
    """Whether a module is not among those of which numba has its own versions."""
    package, file = namespace.get("__name__", "").partition(".")[0], namespace.get("__file__") or ""
    if package in sys.stdlib_module_names and package != "__main__":  # Theirs may share a name.
        return file.endswith(".py") and not Path(file).is_relative_to(STANDARD_LIBRARY)
    return package not in ("numpy", "numba", "scipy")


def within(code: CodeType) -> Iterator[CodeType]:
    """Some code, and that of the functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from within(constant)


def _names(code: CodeType, *operations: str) -> set[str]:
    """The names that code reads in these ways."""
    steps = (step for part in within(code) for step in dis.get_instructions(part))
    return {step.argval for step in steps if step.opname in operations}

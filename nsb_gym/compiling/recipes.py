"""All that goes into a function's machine code, read from memory as numba will read it.

That is its bytecode and each value that it refers to, and so on through the functions among those.
File names and line numbers are no part of it, and it is the same in every process.
"""

import builtins
import dis
import functools
import hashlib
import math
import operator
import sys
import typing
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import is_jitted

from nsb_gym.version import __version__

# The functions that compiled code may call, and the options that each is compiled with.
KERNELS: dict[Callable[..., Any], dict[str, Any]] = {}

# What these hold is known by its name, since the cache notes their versions.
LIBRARIES = (builtins, math, operator, typing, np, numba, types, ir)
INTRINSIC = ("numba.core.extending", "_Intrinsic")
PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)

# This folder's own code shapes the machine code too, as do these settings of numba's.
OWN_CODE = hashlib.sha256(
    b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))
).hexdigest()
SETTINGS = (
    "BOUNDSCHECK",
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "DEBUGINFO_DEFAULT",
    "USING_SVML",
)


class UnreadableError(Exception):
    """A value whose effect on the machine code we cannot tell."""


class Part(NamedTuple):
    """One function's share of a recipe."""

    text: str
    callees: tuple[Any, ...]  # the functions that the text leaves blank


# numba keeps what it has compiled, though the values that went into it may since have changed.
compiled_kernels: dict[Callable[..., Any], Any] = {}  # each one's dispatcher
compiled_from: dict[Any, Part | None] = {}  # None where we do not know


def forget_kernels() -> None:
    compiled_kernels.clear()
    compiled_from.clear()


def digest(*values: object) -> str | None:
    """A name that changes whenever compiling `values` would give other code, or None if unsure."""
    try:
        return Recipe(*values).digest
    except UnreadableError:
        return None


class Recipe:
    """The parts of some values, and of every function that they lead to."""

    def __init__(self, *values: object) -> None:
        self.parts: dict[Any, Part] = {}
        self._callees: list[Any] = []
        self._in_intrinsic = False
        whole = self._part(self._value, values)
        pending = list(whole.callees)
        for function in pending:
            if function not in self.parts:
                self.parts[function] = self._part(self._callee, function)
                pending += self.parts[function].callees
        number = {function: index for index, function in enumerate(self.parts)}
        linked = [(text, [*map(number.get, to)]) for text, to in (whole, *self.parts.values())]
        self.digest = _hash(repr(linked).encode())

    @classmethod
    def part_of(cls, function: Callable[..., Any]) -> Part | None:
        recipe = cls()
        try:
            return recipe._part(recipe._callee, function)
        except UnreadableError:
            return None

    def prepare(self) -> bool:
        """Before compiling, drop outdated kernels. Say whether all the other callees are current.

        A user's own `njit` function cannot be dropped, and may have been compiled unseen.
        """
        parts = self.parts.items()
        if any(f in compiled_kernels and compiled_from[f] != part for f, part in parts):
            forget_kernels()
        jitted = [(function, part) for function, part in parts if is_jitted(function)]
        for function, part in jitted:
            if not function.overloads and function.stats.cache_path is None:
                compiled_from[function] = part
            elif compiled_from.get(function) != part:
                compiled_from[function] = None
        return all(compiled_from[function] for function, _ in jitted[1:])  # The first is the entry.

    def _part(self, describe: Callable[[Any], object], value: object) -> Part:
        self._callees = []
        return Part(_hash(repr(describe(value)).encode()), tuple(self._callees))

    def _callee(self, function: Any) -> object:
        if is_jitted(function):
            fixed = not function._can_compile and str(function.nopython_signatures)
            compiler = function._compiler.pipeline_class
            if compiler.__module__.partition(".")[0] not in ("numba", "nsb_gym"):
                raise UnreadableError("it has a compiler of its own")
            options = (function.targetoptions, function.locals, fixed, compiler.__name__)
            return self._value(options), self._function(function.py_func)
        if isinstance(function, FunctionType):
            return self._value(KERNELS.get(function)), self._function(function)
        self._in_intrinsic = True
        text = self._function(function._defn)
        self._in_intrinsic = False
        return text

    def _function(self, function: FunctionType) -> object:
        text, paths = _read(function.__code__)
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        found = [function.__defaults__, function.__kwdefaults__]
        for is_global, name, *attributes in paths:
            try:
                if not is_global:
                    value = cells[name].cell_contents
                elif name in function.__globals__:
                    value = function.__globals__[name]
                else:
                    value = getattr(builtins, name)
                while attributes and isinstance(value, ModuleType):
                    value = getattr(value, attributes.pop(0))
            except (AttributeError, ValueError):
                raise UnreadableError(f"{name} has no value") from None
            found.append(value)
        return function.__module__, text, [self._value(value) for value in found]

    def _value(self, value: Any) -> object:
        kind = type(value)
        if kind in PLAIN:
            return value
        if kind is FunctionType and value in KERNELS:
            return self._call(value)
        if isinstance(value, tuple):
            return self._value(kind), [self._value(item) for item in value]
        if kind is dict:
            return sorted(repr(self._value(item)) for item in value.items())
        if kind in (set, frozenset):
            return "set", sorted(repr(self._value(item)) for item in value)
        if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            return (
                kind.__name__,
                str(value.dtype),
                value.shape,
                value.strides,
                _hash(value.tobytes()),
            )
        if isinstance(value, np.dtype):
            return "dtype", str(value)
        if isinstance(value, types.Type):
            return type(value).__name__, self._type(value)
        if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            fields = self._value((value._fields, value.__new__.__defaults__))
            return value.__module__, value.__qualname__, fields
        if isinstance(jitted := getattr(value, "_numba_type_", None), types.Dispatcher):
            return self._call(jitted.dispatcher)
        if (kind.__module__, kind.__name__) == INTRINSIC:
            return self._call(value)
        name = getattr(value, "__name__", None)
        for library in LIBRARIES:
            if isinstance(name, str) and vars(library).get(name) is value:
                return library.__name__, name
        # Elsewhere a plain function stands for an overload, whose code is not the function's own.
        if kind is FunctionType and self._in_intrinsic:
            return self._function(value)
        raise UnreadableError(f"it refers to a {kind.__name__}")

    def _call(self, function: object) -> object:
        self._callees.append(function)
        return ["callee"]

    def _type(self, kind: Any) -> object:
        """A numba type. Its own name leaves out much, such as a named tuple's fields."""
        if isinstance(kind, types.BaseTuple):
            return self._value((getattr(kind, "instance_class", None), *kind))
        if isinstance(kind, types.TypeRef | types.NumberClass):
            return self._value(kind.instance_type)
        if isinstance(kind, types.Omitted):
            return self._value(kind.value)
        if isinstance(kind, types.ExternalFunction):
            return kind.symbol, str(kind.sig)
        if isinstance(
            kind, types.Number | types.Boolean | types.NoneType | types.Array | types.Record
        ):
            return str(kind)
        raise UnreadableError(f"it refers to the type {kind}")


def entry_recipe(dispatcher: Any, signature: tuple[Any, ...], target: object) -> Recipe:
    """The recipe of an entry, with the compiler and the processor that it is for."""
    versions = [sys.version, __version__, *(one.__version__ for one in (numba, llvmlite, np))]
    settings = [getattr(numba.config, name, None) for name in SETTINGS]
    compiler = (versions, settings, binding.get_host_cpu_name(), target, OWN_CODE)
    return Recipe(dispatcher, signature, repr(compiler))


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


@functools.lru_cache(4096)
def _read(code: CodeType) -> tuple[str, tuple[tuple[Any, ...], ...]]:
    """A digest of some bytecode, and `(is_global, name, *attributes)` for each value it reads."""
    constants = [_constant(constant) for constant in code.co_consts]
    arguments = (code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames)
    names = (code.co_names, code.co_freevars, code.co_cellvars)
    text = repr((code.co_code, code.co_exceptiontable, constants, arguments, names))
    paths = (tuple(path) for path in list(_paths(code)) if path[0] or path[1] in code.co_freevars)
    return _hash(text.encode()), tuple(dict.fromkeys(paths))


def _constant(value: object) -> object:
    if isinstance(value, CodeType):
        return [_read(value)[0]]
    return sorted(map(repr, value)) if isinstance(value, frozenset) else value


def _paths(code: CodeType) -> Iterator[list[Any]]:
    """Each path gains its attributes after it is yielded."""
    path: list[Any] = []
    for instruction in dis.get_instructions(code):
        name, argument = instruction.opname, instruction.argval
        if name in ("LOAD_GLOBAL", "LOAD_DEREF"):
            yield (path := [name == "LOAD_GLOBAL", argument])
        elif name in ("LOAD_ATTR", "LOAD_METHOD"):
            path.append(argument)
        elif name == "IMPORT_NAME":
            raise UnreadableError("it imports a module")
        elif name != "EXTENDED_ARG":
            path = []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from map(list, _read(constant)[1])

"""Compiling a user's function, so that kernels can call it and it can do no harm.

Unlike a kernel, it checks its indices and may allocate.
"""

import contextlib
import inspect
import random
import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from nsb_gym.compiling.decorators import backend
from nsb_gym.compiling.recipes import Recipe
from nsb_gym.compiling.snapshot import Snapshot, within
from nsb_gym.errors import InputError
from nsb_gym.text import shown, terminal_text

OPTIONS = {"boundscheck": True, "error_model": "python", "_nrt": True}

ADVICE = "Use numbers, tuples, NumPy arrays, math and plain functions"

# numba's reasons in plain words. The first that matches is used, and the rest of it is dropped.
REASONS = {
    r"Untyped global name '(\w+)'.*?<class '(?:[\w.]*\.)?(\w+)'>": r'it reads "\1", a \2',
    r"Untyped global name '(\w+)'": r'it reads "\1", which only Python can use',
    r"NameError: (name '\w+' is not defined)": r"\1",
    r"Cannot determine Numba type of <class '(?:[\w.]*\.)?(\w+)'>": r"it reads a \1",
    r"exception_match": 'it catches a kind of error; only "except Exception" can be compiled',
    r"Cannot bind .* to signature '\([^']*\*, ": "it calls a function with keyword-only parameters",
    r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'": r"it uses \2.\1",
    r"Unknown attribute '(\w+)' of type (\w+)": r'it uses "\1" of a value of type \2',
    r"function setitem>.*readonly": "it changes an array from outside the function",
    r"Use of unsupported NumPy function '([\w.]+)'": r"it uses \1",
    r"No implementation of function Function\(<(?:built-in )?\w+ '?([\w.]+).*?>>> \w+\((.*?)\)\n": (
        r"it applies \1 to (\2)"
    ),
    r"Cannot unify .*? for '([A-Za-z_]\w*)": r'"\1" holds values of different types',
    r"Can('t|not) unify": "it gives values of different types, such as a number and text",
    r"cannot type infer runaway recursion": "it calls itself without end",
    r"opcode \(STORE_(GLOBAL|DEREF)|STORE_GLOBAL": "it assigns to a variable outside the function",
    r"IMPORT_NAME": "it has an import statement inside it",
    r"yield in a closure": "it has a generator expression, where a list would do",
}


@dataclass(frozen=True, eq=False)
class CompiledFunction:
    """A user's function as it was at one moment.

    Attributes:
        compiled: for kernels, or Python, to call.
        python: the same in plain Python.
        numbers: the numbers that its code names, near which it may change course.
        prints: whether it may print.
    """

    compiled: Callable[[Any], float]
    python: Callable[[Any], Any]
    numbers: frozenset[float]
    prints: bool


_known: dict[object, CompiledFunction] = {}
_interpreted: list[Callable[[Any], Any]] = []


def plain_function(function: Any, taker: str) -> FunctionType:
    """The Python function of one argument that `taker` was given."""
    function = function.py_func if is_jitted(function) else function
    if not isinstance(function, FunctionType):
        raise InputError(f"{taker} takes a function or a lambda, found {shown(function)}")
    try:
        inspect.signature(function, follow_wrapped=False).bind(None)
    except TypeError:
        raise refusal(function, f"must take one argument, to be a {taker}") from None
    return function


def place_of(function: FunctionType) -> str:
    return _place(function.__code__.co_filename, function.__code__.co_firstlineno)


def refusal(function: FunctionType, reason: str) -> InputError:
    return InputError(f'{place_of(function)}: "{function.__name__}" {reason}')


def compile_function(function: FunctionType, example: Any) -> CompiledFunction:
    """Compile a function from named tuples like `example` to a number, as it is at this moment.

    The same code with the same values gives the same object.
    """
    snapshot = Snapshot(function, lambda twin: twin)
    key = (type(example), *snapshot.contents)
    if key not in _known:
        _refuse_what_numba_gets_wrong(function, snapshot)
        compiled = _compile(function, example)
        names = {name for code in snapshot.codes for name in code.co_names}
        # Compiled code checks neither the depth of its stack, nor an index into `array.flat`.
        if snapshot.recursive or "flat" in names:
            compiled = _through_python(snapshot.function)
        prints = "print" in names
        _known[key] = CompiledFunction(compiled, snapshot.function, _numbers(snapshot), prints)
    return _known[key]


def _numbers(snapshot: Snapshot) -> frozenset[float]:
    values = [value for _, value in snapshot.values]
    for value in (constant for code in snapshot.codes for constant in code.co_consts):
        values += value if isinstance(value, tuple | frozenset) else [value]
    numbers: Iterator[Any] = (
        value for value in values if isinstance(value, int | float | np.integer)
    )
    return frozenset(float(number) for number in numbers if abs(number) < 2**63)


def _refuse_what_numba_gets_wrong(function: FunctionType, snapshot: Snapshot) -> None:
    for name, value in snapshot.values:
        if _is_random(value):
            raise refusal(
                function,
                f'draws random numbers from "{name}", which would not follow the seed of a run. '
                "Ties are already broken at random; for other draws, write a policy from "
                "observation to action",
            )
    for code in snapshot.codes:
        if keyword := _keyword_of_inner_function(code):
            raise refusal(
                function,
                f'passes the keyword "{keyword}" to an inner function, and compiled code would '
                "lose it; pass it by position, or move that function outside",
            )


def _is_random(value: Any) -> bool:
    """Whether this is a module of random numbers, a generator, or a function of either."""
    owner = getattr(value, "__self__", value)
    if isinstance(owner, random.Random | np.random.RandomState | np.random.Generator):
        return True
    module = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return str(module) == "random" or str(module).startswith("numpy.random")


def _keyword_of_inner_function(outer: CodeType) -> str | None:
    """A call's keywords are a tuple among the constants of its code."""
    _, *inner = codes = list(within(outer))
    counts = ((code, code.co_argcount + code.co_kwonlyargcount) for code in inner)
    parameters = {name for code, count in counts for name in code.co_varnames[:count]}
    constants = (constant for code in codes for constant in code.co_consts)
    tuples = (names for names in constants if isinstance(names, tuple) and names)
    return next((names[0] for names in tuples if parameters.issuperset(names)), None)


def _compile(function: FunctionType, example: Any) -> Any:
    snapshot = Snapshot(function, numba.njit(**backend.USER_OPTIONS, **OPTIONS))
    compiled = snapshot.function
    with contextlib.suppress(Exception):  # The cache trusts only values read before compiling.
        Recipe(compiled).prepare()
    try:
        caller = numba.njit(lambda item: compiled(item), no_cpython_wrapper=True)  # for defaults
        caller.compile((numba.typeof(example),))
    except Exception as error:
        raise InputError(_explain(function, error, snapshot, example)) from None
    result = compiled.nopython_signatures[0].return_type
    if not isinstance(result, numba.types.Integer | numba.types.Float | numba.types.Boolean):
        kinds = {"none|optional": "None", "tuple": "a tuple", "array": "an array", "list": "a list"}
        kinds |= {"unicode|str": "text", "complex": "a complex number", "": "something else"}
        found = next(word for kind, word in kinds.items() if re.search(kind, str(result), re.I))
        raise refusal(function, f"must return a number, but can return {found}")
    return compiled


def _through_python(function: Callable[[Any], Any]) -> Any:
    """Compiled code that has the interpreter call `function`."""
    index = len(_interpreted)
    _interpreted.append(function)

    def call_python(item: Any) -> float:
        with numba.objmode(weight="float64"):
            weight = _interpret(index, item)
        return weight  # noqa: RET504 (numba needs the name)

    return numba.njit(_nrt=True)(call_python)


def _interpret(index: int, item: Any) -> float:
    return float(_interpreted[index](item))


def _explain(function: FunctionType, error: Exception, snapshot: Snapshot, example: Any) -> str:
    """Cut numba's pages down to a reason, and the first of the user's lines in them."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    own = {Path(code.co_filename).name: code.co_filename for code in snapshot.codes}
    mentions = ((Path(f).name, n) for f, n in re.findall(r'File "(.+)", line (\d+)', text))
    places = (_place(own[name], line) for name, line in mentions if name in own)
    kind = type(example).__name__
    if unknown := re.search(rf"Unknown attribute '(\w+)' of type {kind}\(", text):
        reason = f'a {kind.lower()} has no "{unknown[1]}", only {", ".join(example._fields)}'
    elif held := [item for item in snapshot.values if isinstance(item[1], list | dict | set)]:
        reason = f'it reads "{held[0][0]}", a {type(held[0][1]).__name__}. {ADVICE}'
    else:
        reason = f"{textwrap.shorten(_reason(text, kind), 160)}. {ADVICE}"
    place = next(places, place_of(function))
    return f'{place}: numba cannot compile "{function.__name__}": {terminal_text(reason)}'


def _reason(text: str, kind: str) -> str:
    for pattern, words in REASONS.items():
        if found := re.search(pattern, text, re.DOTALL):
            reason = re.sub(r"Literal\[(\w+)\]\(.*?\)", r"\1", found.expand(words))
            reason = re.sub(rf"{kind}\((?:[^()]|\([^()]*\))*\)", kind.lower(), reason)
            return reason.replace("unicode_type", "str")
    lines = (line.strip().rstrip(".:") for line in text.splitlines())
    first = next((line for line in lines if line and not line.startswith("Failed in")), "")
    is_readable = first and not re.search(r"0x|[<$]|numba|[\w=']\(", first, re.I)
    return first if is_readable else "it uses a part of Python that compiled code lacks"


def _place(file: str, line: object) -> str:
    return f"{terminal_text(file)}, line {line}"

"""Checking a user's compiled weight against its Python function, on samples, before a run.

Compiled numbers have 64 bits, so many sound functions part from Python's at a billion packets.
Such a function is not refused. It is stopped if a run gets that far.
"""

import contextlib
import functools
import io
import math
import random
import statistics
import time
import typing
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.compiling import kernel
from nsb_gym.compiling.user_functions import CompiledFunction, compile_function, refusal
from nsb_gym.limits import MAX_PACKETS

Weight = Callable[[Any], float]
Size = Callable[[Any], int]
Rows = tuple[tuple[tuple[str, Any], ...], ...]  # for some items, the values that never change

MAX_ITEMS = 256
SAMPLES_PER_SIZE = 4
ORDINARY_SIZE = 1_000  # A function that differs with this many packets, or fewer, is refused.
TOLERANCE = 1e-6  # Python multiplies a float32 in single precision, and numba in double.
SLOW_SECONDS = 0.02  # A function may loop over its packets. A few calls this slow end the check.

# How a field is drawn, given `rng`, `size`, the item's constants, and the rows above it. A field
# that is neither here nor among the constants is drawn by its annotation.
FIELDS: dict[str, Callable[[Any], Any]] = {
    "packets": lambda s: s.size,
    "can_send": lambda s: s.rng.randint(s.least_sent, s.most_sent),
    "workload": lambda s: math.ceil(s.size / getattr(s, "mean_rate", 1)),
    "end_workloads": lambda s: tuple(s.workload + s.rng.choice([0, _count(s)]) for _ in "ab"),
    "heavy": lambda s: s.rng.random() < 0.6,
    "critical": lambda s: s.heavy and s.rng.random() < 0.5,
    "band": lambda s: 1,
    "bands": lambda s: 1,
}
ANNOTATIONS: dict[type, Callable[[Any], Any]] = {
    bool: lambda s: s.rng.random() < 0.5,
    int: lambda s: _count(s),
    float: lambda s: 1 - s.rng.random(),
}


class _Trial(NamedTuple):
    sample: Any
    compiled: Any
    python: Any  # a number, or what it raised


def checked_weight(
    function: FunctionType, kind: Any, size: Size, constants: Mapping[str, Array]
) -> Weight:
    """Compile a function, and refuse or stop it where it differs from Python.

    Args:
        function: the user's.
        kind: the named tuple that it takes, which has the item's `index`.
        size: a kernel that gives the largest count of packets or slots in such a tuple.
        constants: what the task fixes for each item: fields, and whatever else FIELDS reads.
    """
    n_items = len(next(iter(constants.values())))
    indices = np.linspace(0, n_items - 1, min(n_items, MAX_ITEMS)).round().astype(int)
    floats = {name for name, hint in typing.get_type_hints(kind).items() if hint is float}
    columns = {"index": indices} | {name: values[indices] for name, values in constants.items()}
    columns |= {name: columns[name].astype(float) for name in floats & columns.keys()}
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    rows = tuple(tuple(zip(columns, row, strict=True)) for row in values)
    user = compile_function(function, next(_samples(kind, rows, [1])))
    trial, limit = _first_difference(user, kind, size, rows)
    if trial is None:
        return user.compiled
    if limit >= ORDINARY_SIZE:
        return _limited(user.compiled, size, limit)
    if isinstance(trial.python, Exception):
        python = f"raises {type(trial.python).__name__}"
    else:
        python = f"gives {_number(trial.python)}"
    raise refusal(
        function,
        f"gives {_number(trial.compiled)} when compiled, but {python} in Python, for "
        f"{trial.sample}. Compiled whole numbers have 64 bits, and compiled math gives NaN where "
        "Python raises; compute with floats, or write a policy from observation to action",
    )


@functools.lru_cache(maxsize=64)
def _first_difference(
    user: CompiledFunction, kind: Any, size: Size, rows: Rows
) -> tuple[_Trial | None, int]:
    """The smallest sample on which the two differ, and the largest size below it that was tried."""
    quiet = contextlib.redirect_stdout(io.StringIO()) if user.prints else contextlib.nullcontext()
    with quiet, np.errstate(all="ignore", over="raise"):
        trials = list(_trials(user, _samples(kind, rows, _sizes(user.numbers))))
    typical = statistics.median([abs(float(trial.compiled)) for trial in trials[:32]] or [0])
    limit = 0
    for trial in sorted(trials, key=lambda trial: size(trial.sample)):
        if not _agree(trial, typical):
            return trial, min(limit, size(trial.sample) - 1)
        limit = size(trial.sample)
    return None, limit


def _sizes(numbers: frozenset[float]) -> list[int]:
    """Small ones, those around the function's own numbers, and then ever larger ones."""
    marks = [int(abs(number)) for number in numbers]
    marks += [2**power for power in range(MAX_PACKETS.bit_length())]
    sizes = {*range(129), *(mark + step for mark in marks for step in (-1, 0, 1))}
    sizes |= {round(1.3**power) for power in range(132)} | {MAX_PACKETS}
    return sorted(size for size in sizes if 1 <= size <= MAX_PACKETS)


def _samples(kind: Any, rows: Rows, sizes: list[int]) -> Iterator[Any]:
    rng, annotations = random.Random(0), typing.get_type_hints(kind)
    draws = {name: draw for name, draw in FIELDS.items() if name in annotations}
    others = (name for name in annotations if name not in draws and name not in dict(rows[0]))
    draws |= {name: ANNOTATIONS[annotations[name]] for name in others}
    for turn, size in enumerate(size for size in sizes for _ in range(SAMPLES_PER_SIZE)):
        row = rows[turn] if turn < len(rows) else rng.choice(rows)
        sample = SimpleNamespace(rng=rng, size=size, **dict(row))
        for name, draw in draws.items():
            setattr(sample, name, draw(sample))
        if getattr(sample, "workload", 0) <= MAX_PACKETS:
            yield kind(*(getattr(sample, name) for name in annotations))


def _count(sample: Any) -> int:
    return int(sample.rng.randint(0, sample.size))


def _trials(user: CompiledFunction, samples: Iterator[Any]) -> Iterator[_Trial]:
    """Where compiled code raises or gives no finite number, a run would stop and say so."""
    slow_calls = 0
    for turn, sample in enumerate(samples):
        start = time.thread_time()
        compiled = _outcome(user.compiled, sample)
        if not isinstance(compiled, Exception) and math.isfinite(compiled):
            python = _outcome(user.python, sample)
            # Python gives up on exp(1000), where compiled code rightly carries on with infinity.
            if not isinstance(python, OverflowError | FloatingPointError | MemoryError):
                yield _Trial(sample, compiled, python)
        slow_calls += time.thread_time() - start > SLOW_SECONDS
        if slow_calls >= SAMPLES_PER_SIZE and turn >= 8 * SAMPLES_PER_SIZE:
            return


def _outcome(function: Weight, sample: Any) -> Any:
    try:
        return function(sample)
    except Exception as error:
        return error


def _agree(trial: _Trial, typical: float) -> bool:
    if isinstance(trial.compiled, int) and isinstance(trial.python, int):
        return trial.compiled == trial.python
    try:
        least = TOLERANCE * typical
        return math.isclose(trial.compiled, trial.python, rel_tol=TOLERANCE, abs_tol=least)
    except (TypeError, OverflowError):
        return False


def _number(value: Any) -> str:
    return "a huge number" if isinstance(value, int) and abs(value) > 10**30 else str(value)


@functools.cache
def _limited(weight: Weight, size: Size, limit: int) -> Weight:
    message = (
        f"beyond {limit:,} packets its compiled code differs from Python's; compute with floats"
    )

    @kernel
    def limited_weight(item: Any) -> float:
        if size(item) > limit:
            raise OverflowError(message)
        return weight(item)

    return limited_weight

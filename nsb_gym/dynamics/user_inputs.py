"""What users supply in place of a name: functions that run in an episode, tables, and files."""

import copy
import functools
import inspect
import os
import pickle
import types
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, Self

import cloudpickle
import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.errors import InputError
from nsb_gym.network.items import Items, per_item


class UserFunction:
    """A user's callable. It may keep state, so each episode gets a `deepcopy` of this.

    That copies an object's attributes, but not what a function's closure holds.
    """

    usage: str  # how it is called, for the message
    n_parameters: int

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            inspect.signature(function).bind(*range(self.n_parameters))
        except TypeError as error:
            raise InputError(f"{self.usage}, but this one: {error}") from None
        except ValueError:
            pass  # A callable from C may not tell its signature.
        self.function = function
        self._watch: tuple[int, bytes] | None = None  # calls so far, and the closure's last state
        try:
            copy.deepcopy(function)
        except Exception as error:
            raise InputError(
                f'each episode needs a copy of "{self}", which failed: {error}'
            ) from None

    def watch_closure(self) -> None:
        """Other episodes run beside this one, so warn if the state that they share changes."""
        self._watch = (0, state) if (state := _closure_state(self.function)) else None

    def call(self, *arguments: Any) -> Any:
        value = self.function(*arguments)
        if self._watch is not None:
            calls, state = self._watch = self._watch[0] + 1, self._watch[1]
            if calls.bit_count() == 1 and state != _closure_state(self.function):
                self._watch = None
                warnings.warn(
                    f'"{self}" keeps state in a closure, which the rows of a vector environment, '
                    "and forks, all share; keep it in an object with __call__, of which each "
                    "episode gets a copy",
                    stacklevel=1,
                )
        return value

    def __str__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), function=copy.deepcopy(self.function, memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "function": cloudpickle.dumps(self.function)}  # It may be a lambda.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, function=cloudpickle.loads(state["function"]))


def _closure_state(function: Any) -> bytes:
    """What copies of a function share: its closure and its defaults, which may be functions too."""
    shared, pending, seen = [], [function], set()
    while pending:
        if id(value := pending.pop()) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, functools.partial):
            pending.append(value.func)
        elif isinstance(value, types.FunctionType):
            cells = (cell for cell in value.__closure__ or () if cell != types.CellType())
            pending += [*(cell.cell_contents for cell in cells), *(value.__defaults__ or ())]
        elif value is not function:
            with suppress(Exception):  # Such as an open file.
                shared.append(pickle.dumps(value))
    return b"".join(shared)


def slot_row(name: str, numbers: object, items: Items, maximum: int) -> Ints:
    """Check what a source returned for one slot."""
    if isinstance(numbers, np.ndarray | list | tuple | bool | np.bool_) and _are_flags(numbers):
        numbers = np.asarray(numbers, bool).view(np.uint8)
    return per_item(items, name, numbers, whole=True, minimum=0, maximum=maximum)


def _are_flags(numbers: Any) -> bool:
    if isinstance(numbers, list | tuple):
        return all(isinstance(number, bool | np.bool_) for number in numbers)
    return bool(np.asarray(numbers).dtype == bool)


def is_file_name(text: str, names: Collection[str]) -> bool:
    """Whether `text` is meant as a file, rather than as one of `names` or a slip for one."""
    name = text.partition(":")[0]
    return name not in names and (any(mark in name for mark in "./\\") or os.path.isfile(text))  # noqa: PTH113

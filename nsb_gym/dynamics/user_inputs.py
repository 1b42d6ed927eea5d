"""What users supply in place of a name: functions that run in an episode, tables, and files."""

import copy
import inspect
import os
from collections.abc import Callable, Collection
from typing import Any, Self

import cloudpickle
import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.checks import number_array
from nsb_gym.errors import InputError
from nsb_gym.network import Network, per_link


class UserFunction:
    """A copy of a user's callable. It may keep state, so each episode gets a `deepcopy` of this."""

    usage: str  # how it is called, for the message
    n_parameters: int

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            inspect.signature(function).bind(*range(self.n_parameters))
        except TypeError as error:
            raise InputError(f"{self.usage}, but this one: {error}") from None
        except ValueError:
            pass  # A callable from C may not tell its signature.
        self.function = copy.deepcopy(function)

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


class Source(UserFunction):
    """A function that gives a number for each link in each slot."""

    def draw(self, rng: np.random.Generator, slot: int, *more: Any) -> Ints:
        raise NotImplementedError


class Feed:
    """One episode of a source, with its own copy of the function and its own generator."""

    def __init__(self, source: Source, key: int, *more: Any) -> None:
        self._source, self._more = copy.deepcopy(source), more
        self.reseed(key)

    def reseed(self, key: int) -> None:
        """Draw all later rows from the stream `key`."""
        self._rng = np.random.Generator(np.random.PCG64(key))
        self._latest: tuple[int, Ints] | None = None

    def rows(self, first: int, count: int) -> Ints:
        """The `(count, m)` numbers from slot `first` on. The latest may be asked for again."""
        return np.array([self._row(slot) for slot in range(first, first + count)])

    def _row(self, slot: int) -> Ints:
        if self._latest is None or self._latest[0] != slot:
            before = self._rng.bit_generator.state
            try:
                self._latest = slot, self._source.draw(self._rng, slot, *self._more)
            except BaseException:
                self._rng.bit_generator.state = before
                raise
        return self._latest[1]


def link_numbers(name: str, numbers: object, network: Network, maximum: int) -> Ints:
    """Check what a source returned for one slot."""
    if isinstance(numbers, np.ndarray | list | tuple | bool | np.bool_) and _are_flags(numbers):
        numbers = np.asarray(numbers, np.int64)
    return per_link(network, name, numbers, whole=True, minimum=0, maximum=maximum)


def _are_flags(numbers: Any) -> bool:
    if isinstance(numbers, list | tuple):
        return all(isinstance(number, bool | np.bool_) for number in numbers)
    return bool(np.asarray(numbers).dtype == bool)


def slot_table(name: str, rows: object, network: Network, maximum: int) -> Ints:
    """Check a trace that is given as an array, and return a copy."""
    try:
        table = np.asarray(rows)
        found = f"shape {table.shape}" if table.ndim else repr(rows)
    except ValueError:
        table, found = np.zeros(0), "rows of unequal length"
    m = network.n_links
    if table.ndim != 2 or table.shape[1] != m or not len(table):
        raise InputError(
            f"{name} must be a name, a function, a file or an array of shape (slots, {m}), "
            f"found {found}"
        )
    return number_array(
        lambda i: f"{name} in slot {i // m} on link {network.link_label(i % m)}",
        table.ravel().astype(int) if table.dtype == bool else table.ravel(),
        whole=True,
        minimum=0,
        maximum=maximum,
    ).reshape(-1, m)


def is_file_name(text: str, names: Collection[str]) -> bool:
    """Whether `text` is meant as a file, rather than as one of `names` or a slip for one."""
    name = text.partition(":")[0]
    return name not in names and (any(mark in name for mark in "./\\") or os.path.isfile(text))  # noqa: PTH113

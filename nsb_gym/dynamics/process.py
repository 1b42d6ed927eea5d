"""What arrivals and channels have in common, and those of them that a user's function supplies."""

import copy
from typing import Any, ClassVar, Protocol

import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.dynamics.support import NO_FEATURES, Feature
from nsb_gym.dynamics.user_inputs import UserFunction


class Script(Protocol):
    """One episode of a process that Python hands to the kernels."""

    def rows(self, first: int, count: int) -> Ints:
        """A row of numbers for each slot from `first` on."""


class Process:
    """A number for each link in each slot. Kernels sample it, unless it is `scripted`."""

    feature: ClassVar[Feature] = NO_FEATURES
    scripted: ClassVar[bool] = False
    n_slots: int | None = None  # The length of a trace.

    def script(self, key: int, *more: Any) -> Script | None:
        """The episode with the random stream `key`, if it is scripted."""
        return None

    def check_length(self, name: str, slots: int) -> None:
        """Refuse a run that would outlast a trace."""


class Source(UserFunction, Process):
    """A user's function as a process."""

    scripted = True

    def draw(self, rng: np.random.Generator, slot: int, *more: Any) -> Ints:
        raise NotImplementedError

    def script(self, key: int, *more: Any) -> "Feed":
        return Feed(self, key, *more)


class Feed:
    """One episode of a source, with its own copy of the function and its own generator."""

    def __init__(self, source: Source, key: int, *more: Any) -> None:
        self.source, self._more = copy.deepcopy(source), more
        self.reseed(key)

    def reseed(self, key: int) -> None:
        """Draw all later rows from the stream `key`."""
        self._rng = np.random.Generator(np.random.PCG64(key))
        self._latest: tuple[int, Ints] | None = None

    def rows(self, first: int, count: int) -> Ints:
        """The numbers from slot `first` on. The latest row may be asked for again."""
        return np.array([self._row(slot) for slot in range(first, first + count)])

    def _row(self, slot: int) -> Ints:
        if self._latest is None or self._latest[0] != slot:
            before = self._rng.bit_generator.state
            try:
                self._latest = slot, self.source.draw(self._rng, slot, *self._more)
            except BaseException:
                self._rng.bit_generator.state = before
                raise
        return self._latest[1]

    def sample(self, slots: int) -> Ints:
        """The first rows, or as many as there are if the function reads a table of its own."""
        rows = [self._row(0)]
        for slot in range(1, slots):
            try:
                rows.append(self._row(slot))
            except IndexError:
                break
        return np.array(rows)

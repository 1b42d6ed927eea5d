"""Arrivals that Python hands to the kernels: a trace to replay, or a user's process."""

import copy
import inspect
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from nsb_gym import network as networks
from nsb_gym.arrays import Floats, Ints
from nsb_gym.checks import number_array
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_PACKETS
from nsb_gym.network import Network, per_link


class Trace:
    """Recorded arrivals. The step taken in slot `t` adds row `t`."""

    def __init__(self, slots: Ints, links: Ints, packets: Ints, shape: tuple[int, int]) -> None:
        """Take the entries that are not 0, sorted by slot."""
        self._slots, self._links, self._packets = slots, links, packets
        self.n_slots, self._n_links = shape
        if packets.sum(dtype=float) > MAX_PACKETS:
            raise InputError(f"the trace holds more than the limit of {MAX_PACKETS:,} packets")
        self.rate = np.bincount(links, packets, self._n_links) / self.n_slots

    @classmethod
    def from_array(cls, rows: object, network: Network) -> "Trace":
        try:
            table = np.asarray(rows)
            found = f"shape {table.shape}" if table.ndim else repr(rows)
        except ValueError:
            table, found = np.zeros(0), "rows of unequal length"
        m = network.n_links
        if table.ndim != 2 or table.shape[1] != m or not len(table):
            raise InputError(
                f"arrivals must be a name, a function, a file or an array of shape (slots, {m}), "
                f"found {found}"
            )
        packets = number_array(
            lambda i: f"arrivals in slot {i // m} on link {network.link_label(i % m)}",
            table.ravel().astype(int) if table.dtype == bool else table.ravel(),
            whole=True,
            minimum=0,
            maximum=MAX_PACKETS,
        )
        places = np.flatnonzero(packets)
        return cls(places // m, places % m, packets[places], (len(table), m))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], network: Network) -> "Trace":
        slots, links, packets = networks.read_trace(path, network)
        if not len(slots):
            raise InputError(f"{path}: the trace lists no arrivals")
        return cls(slots, links, packets, (int(slots[-1]) + 1, network.n_links))

    def __str__(self) -> str:
        return f"a trace of {self.n_slots:,} slots"

    def check_length(self, name: str, slots: int) -> None:
        """A run that outlasts its trace would report a backlog that is too low."""
        if slots > self.n_slots:
            raise InputError(
                f"{name} is {slots:,}, but the arrivals are {self}; shorten the run, or extend "
                "the trace with slots of 0 packets"
            )

    def rows(self, first: int, count: int) -> Ints:
        """The `(count, m)` arrivals from slot `first` on."""
        span = slice(*np.searchsorted(self._slots, [first, first + count]))
        rows = np.zeros((count, self._n_links), np.int64)
        np.add.at(rows, (self._slots[span] - first, self._links[span]), self._packets[span])
        return rows


class UserProcess:
    """A callable `process(rng, rate, slot)` that returns each link's packets."""

    def __init__(self, process: Callable[..., Any], network: Network) -> None:
        try:
            inspect.signature(process).bind("rng", "rate", "slot")
        except TypeError as error:
            raise InputError(
                f"an arrival process is called as process(rng, rate, slot), but this one: {error}"
            ) from None
        except ValueError:
            pass  # A callable from C may not tell its signature.
        self.process = copy.deepcopy(process)
        self.network = network

    def __str__(self) -> str:
        return getattr(self.process, "__name__", type(self.process).__name__)


class Feed:
    """One episode of a user's process, with its own copy of the process and its own generator."""

    def __init__(self, source: UserProcess, rate: Floats, key: int) -> None:
        self._process = copy.deepcopy(source.process)
        self._network = source.network
        self._rate = rate
        self._rng = np.random.Generator(np.random.PCG64(key))
        self._latest: tuple[int, Ints] | None = None

    def rows(self, first: int, count: int) -> Ints:
        """The `(count, m)` arrivals from slot `first` on. The latest may be asked for again."""
        return np.array([self._row(slot) for slot in range(first, first + count)])

    def _row(self, slot: int) -> Ints:
        if self._latest is None or self._latest[0] != slot:
            before = self._rng.bit_generator.state
            try:
                self._latest = slot, self._draw(slot)
            except BaseException:
                self._rng.bit_generator.state = before
                raise
        return self._latest[1]

    def _draw(self, slot: int) -> Ints:
        packets = self._process(self._rng, self._rate.copy(), slot)
        if isinstance(packets, np.ndarray) and packets.dtype == bool:
            packets = packets.astype(np.int64)
        name = f"arrivals in slot {slot}"
        return per_link(self._network, name, packets, whole=True, minimum=0, maximum=MAX_PACKETS)

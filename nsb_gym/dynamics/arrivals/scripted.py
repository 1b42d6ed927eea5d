"""Arrivals that Python hands to the kernels: a trace to replay, or a user's process."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.checks import as_array, number_array
from nsb_gym.dynamics.arrivals.sampling import Arrivals
from nsb_gym.dynamics.process import Source
from nsb_gym.dynamics.support import Feature
from nsb_gym.dynamics.user_inputs import slot_row
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_PACKETS, MAX_TRACE_SLOT
from nsb_gym.network.files.trace import FlowRows, TraceRows, find_rows
from nsb_gym.network.items import Items, per_slot
from nsb_gym.randomness import make_key

SAMPLED_SLOTS = 200  # of a function, to tell it from another


class Trace(Arrivals):
    """Recorded arrivals. The step taken in slot `t` adds row `t`."""

    feature, scripted = Feature.ARRIVAL_TRACE, True
    n_slots: int

    def __init__(self, slots: Ints, links: Ints, packets: Ints, shape: tuple[int, int]) -> None:
        """Take the entries that are not 0, sorted by slot."""
        self._slots, self._links, self._packets = slots, links, packets
        self.n_slots, self._n_links = shape
        if packets.sum(dtype=float) > MAX_PACKETS:
            raise InputError(f"the trace holds more than the limit of {MAX_PACKETS:,} packets")
        self.rate = np.bincount(links, packets, self._n_links) / self.n_slots

    @classmethod
    def from_array(cls, rows: object, flows: Items) -> "Trace":
        table = per_slot(flows, "arrivals", rows, MAX_PACKETS)
        slots, links = np.nonzero(table)
        return cls(slots, links, table[slots, links], (len(table), flows.size))

    @classmethod
    def from_rows(cls, rows: TraceRows | FlowRows, flows: Items) -> "Trace":
        """Take what `read_trace` returned, which a user may have changed since."""
        index = find_rows(flows, rows.ends) if isinstance(rows, FlowRows) else np.arange(flows.size)
        slots, links, packets = (
            number_array(
                lambda row, name=name: f"row {row} of the trace's {name}",  # type: ignore[misc]
                as_array(f"the trace's {name}", column).ravel(),
                whole=True,
                minimum=0,
                maximum=maximum,
            )
            for name, column, maximum in zip(
                rows._fields, rows, (MAX_TRACE_SLOT, len(index) - 1, MAX_PACKETS), strict=False
            )
        )
        if not 0 < len(slots) == len(links) == len(packets):
            raise InputError("a trace needs as many slots as links and packets, and at least one")
        order = np.argsort(slots, kind="stable")
        shape = int(slots.max()) + 1, flows.size
        return cls(slots[order], index[links[order]], packets[order], shape)

    def __deepcopy__(self, memo: object) -> "Trace":
        return self

    def __str__(self) -> str:
        return f"a trace of {self.n_slots:,} slots"

    def script(self, key: int, *more: Any) -> "Trace":
        return self

    def contents(self, rate: Floats) -> tuple[Array, ...]:
        return self._slots, self._links, self._packets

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


class UserProcess(Source, Arrivals):
    """A callable `process(rng, rate, slot)` that returns each link's or flow's packets."""

    feature = Feature.ARRIVAL_FUNCTION
    usage, n_parameters = "an arrival process is called as process(rng, rate, slot)", 3

    def __init__(self, function: Callable[..., Any], flows: Items) -> None:
        super().__init__(function)
        self._flows = flows

    def contents(self, rate: Floats) -> tuple[Array, ...]:
        return (self.script(make_key("arrival samples"), rate).sample(SAMPLED_SLOTS),)

    def draw(self, rng: np.random.Generator, slot: int, *more: Any) -> Ints:
        (rate,) = more
        packets = self.call(rng, rate.copy(), slot)
        return slot_row(f"arrivals in slot {slot}", packets, self._flows, MAX_PACKETS)

"""Each packet's delay under first-in first-out, from the slots' reports."""

from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints, Records
from nsb_gym.compiling import entry, kernel
from nsb_gym.dynamics.state import unpack
from nsb_gym.solvers.graph import Graph

END = -1

# Packets that were first seen in one slot. `next` chains a link's bursts, or else the unused ones,
# which hold no packets.
BURST = np.dtype([(name, np.int64) for name in ("link", "slot", "packets", "next")])

LINE = np.dtype(
    [
        ("length", np.int64),
        ("oldest", np.int64),  # a burst, while the length is not 0
        ("newest", np.int64),
        # Of the measured slots:
        ("longest", np.int64),
        ("served", np.float64),
        ("delay_sum", np.float64),
    ]
)


class Ledger(NamedTuple):
    lines: Records  # (m,) LINE
    bursts: Records  # BURST
    unused: Ints  # (2,) the first unused burst, and how many there are
    histogram: Floats  # packets served, by delay


@entry
def replay(graph: Graph, ledger: Ledger, history: Ints, first_slot: int, warmup: int) -> None:
    """Account for `history`, whose row `i` is the block that slot `first_slot + i` left behind."""
    for index in range(len(history)):
        slot, after = first_slot + index, unpack(graph, history[index], None)
        for link in range(graph.n_links):
            line = ledger.lines[link]
            if slot >= warmup:
                line.longest = max(line.longest, line.length)
            _depart(ledger, link, after.sent[link], slot, slot >= warmup)
            admitted = after.arrived[link] - after.dropped[link]
            if admitted > 0:
                _arrive(ledger, link, admitted, slot + 1)


@kernel
def _arrive(ledger: Ledger, link: int, packets: int, slot: int) -> None:
    line, number = ledger.lines[link], ledger.unused[0]
    burst = ledger.bursts[number]
    ledger.unused[0], ledger.unused[1] = burst.next, ledger.unused[1] - 1
    burst.link, burst.slot, burst.packets, burst.next = link, slot, packets, END
    if line.length:
        ledger.bursts[line.newest].next = number
    else:
        line.oldest = number
    line.newest = number
    line.length += packets


@kernel
def _depart(ledger: Ledger, link: int, packets: int, slot: int, measured: bool) -> None:
    """A packet that leaves in the slot in which it is first seen has a delay of 1."""
    line = ledger.lines[link]
    line.length -= packets
    while packets:
        number = line.oldest
        burst = ledger.bursts[number]
        leaving, delay = min(packets, burst.packets), slot - burst.slot + 1
        if measured:
            ledger.histogram[delay] += leaving
            line.served += leaving
            line.delay_sum += float(leaving) * delay
        packets -= leaving
        burst.packets -= leaving
        if burst.packets == 0:
            line.oldest, burst.next = burst.next, ledger.unused[0]
            ledger.unused[0], ledger.unused[1] = number, ledger.unused[1] + 1

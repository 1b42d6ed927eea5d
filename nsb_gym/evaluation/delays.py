"""Each packet's delay from end to end under first-in first-out, from the slots' reports."""

from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints, Records
from nsb_gym.compiling import entry, kernel
from nsb_gym.dynamics.state import unpack
from nsb_gym.network.flows import OUT, SOURCE, TARGET
from nsb_gym.solvers.graph import Graph

END = -1

# Packets of one flow that were first seen in one slot. `next` chains a queue's bursts, or else the
# unused ones, which hold no packets.
BURST = np.dtype([(name, np.int64) for name in ("flow", "slot", "packets", "next")])

QUEUE = np.dtype(
    [
        ("length", np.int64),
        ("oldest", np.int64),  # a burst, while the length is not 0
        ("newest", np.int64),
        ("room", np.int64),  # how many more packets it admits in this slot
        ("longest", np.int64),  # in the measured slots
    ]
)
FLOW = np.dtype([("served", np.float64), ("delay_sum", np.float64)])  # in the measured slots


class Ledger(NamedTuple):
    entries: Ints  # as in `Flows`
    moves: Ints
    queues: Records  # (q,) QUEUE
    flows: Records  # (f,) FLOW
    bursts: Records  # BURST
    unused: Ints  # (2,) the first unused burst, and how many there are
    histogram: Floats  # packets delivered, by delay


@entry
def replay(graph: Graph, ledger: Ledger, history: Ints, first_slot: int, warmup: int) -> None:
    """Account for `history`, whose row `i` is the block that slot `first_slot + i` left behind.

    Where moves share a queue, the one listed first takes its oldest packets, and lands first.
    """
    for index in range(len(history)):
        slot, after = first_slot + index, unpack(graph, history[index], None)
        for number in range(graph.n_queues):
            queue = ledger.queues[number]
            queue.longest = max(queue.longest, queue.length * (slot >= warmup))
            queue.room = after.queues[number] - queue.length
        for move in range(graph.n_moves):
            ledger.queues[ledger.moves[move, SOURCE]].room += after.sent[move]
        for move in range(graph.n_moves):
            if after.sent[move]:
                _send(ledger, move, after.sent[move], slot, slot >= warmup)
        for flow in range(graph.n_flows):
            _join(ledger, ledger.entries[flow], flow, after.arrived[flow], slot + 1)


@kernel
def _join(ledger: Ledger, target: int, flow: int, packets: int, slot: int) -> None:
    """Those of `packets` that the slot did not drop."""
    queue, number = ledger.queues[target], ledger.unused[0]
    packets = min(packets, queue.room)
    if not packets:
        return
    burst = ledger.bursts[number]
    ledger.unused[0], ledger.unused[1] = burst.next, ledger.unused[1] - 1
    burst.flow, burst.slot, burst.packets, burst.next = flow, slot, packets, END
    if queue.length:
        ledger.bursts[queue.newest].next = number
    else:
        queue.oldest = number
    queue.newest, queue.length, queue.room = number, queue.length + packets, queue.room - packets


@kernel
def _send(ledger: Ledger, move: int, packets: int, slot: int, measured: bool) -> None:
    """A packet that is delivered in the slot in which it is first seen has a delay of 1."""
    queue, target = ledger.queues[ledger.moves[move, SOURCE]], ledger.moves[move, TARGET]
    queue.length -= packets
    while packets:
        number = queue.oldest
        burst = ledger.bursts[number]
        leaving, flow, first_seen = min(packets, burst.packets), burst.flow, burst.slot
        packets -= leaving
        burst.packets -= leaving
        if burst.packets == 0:
            queue.oldest, burst.next = burst.next, ledger.unused[0]
            ledger.unused[0], ledger.unused[1] = number, ledger.unused[1] + 1
        if target != OUT:
            _join(ledger, target, flow, leaving, first_seen)
        elif measured:
            delay = slot - first_seen + 1
            ledger.histogram[delay] += leaving
            ledger.flows[flow].served += leaving
            ledger.flows[flow].delay_sum += float(leaving) * delay

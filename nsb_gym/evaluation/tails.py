"""Tail metrics of a run."""

import math
from dataclasses import dataclass

import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.dynamics.state import block_slices
from nsb_gym.evaluation.delays import BURST, END, LINE, Ledger, replay
from nsb_gym.solvers.graph import Graph


@dataclass(frozen=True)
class Tails:
    """Of the packets that waited after the warm-up, first in, first out. NaN if there were none.

    A packet that is still waiting at the end counts as if it left in the next slot.

    Attributes:
        delay_median: the least delay, in slots, within which half of them left.
        delay_p95: the same for 95% of them.
        delay_p99: the same for 99% of them.
        max_queue: the longest queue that any link showed.
        fairness: Jain's index of the links' mean delays: 1 if they are equal, down to 1/m.
        starved_links: how many links sent nothing, though a packet waited for over half the slots.
    """

    delay_median: float
    delay_p95: float
    delay_p99: float
    max_queue: int
    fairness: float
    starved_links: int = 0


class TailRecorder:
    """Follows a run through the blocks that its slots leave behind."""

    def __init__(self, graph: Graph, first_block: Ints, warmup: int) -> None:
        self._graph, self._warmup = graph, warmup
        self._ledger = Ledger(
            np.zeros(graph.n_links, LINE), np.zeros(0, BURST), np.array([END, 0]), np.zeros(0)
        )
        self._slot = -1  # The initial packets arrive as if in a slot −1.
        block, places = first_block.copy(), block_slices(graph)
        block[places["arrived"]] = block[places["queues"]]
        self.record(block[None])

    def record(self, history: Ints) -> None:
        self._make_room(len(history))
        replay(self._graph, self._ledger, history, self._slot, self._warmup)
        self._slot += len(history)

    def _make_room(self, slots: int) -> None:
        """For a burst on each link in each slot, and for the oldest packet to wait through all."""
        lines, bursts, unused, histogram = self._ledger
        if (missing := slots * len(lines) - unused[1]) > 0:
            added = np.zeros(max(missing, len(bursts)), BURST)
            added["next"] = len(bursts) + np.arange(1, len(added) + 1)
            added["next"][-1] = unused[0]
            unused[:] = len(bursts), unused[1] + len(added)
            bursts = np.concatenate([bursts, added])
        oldest = bursts["slot"][lines["oldest"][lines["length"] > 0]].min(initial=self._slot)
        if (needed := self._slot + slots - oldest + 2) > len(histogram):
            histogram = np.pad(histogram, (0, needed))
        self._ledger = Ledger(lines, bursts, unused, histogram)

    def result(self) -> Tails:
        lines, bursts, _, histogram = self._ledger
        # What arrived after the last slot has not been seen yet.
        waiting = bursts[(bursts["packets"] > 0) & (bursts["slot"] < self._slot)]
        links, packets = waiting["link"], waiting["packets"].astype(float)
        waited = self._slot - waiting["slot"]
        within = np.cumsum(histogram + np.bincount(waited + 1, packets, len(histogram)))
        longest = int(lines["longest"].max())
        if not within[-1]:
            return Tails(math.nan, math.nan, math.nan, longest, math.nan)
        median, p95, p99 = np.searchsorted(100 * within, np.array([50, 95, 99]) * within[-1])
        counts = lines["served"] + np.bincount(links, packets, len(lines))
        sums = lines["delay_sum"] + np.bincount(links, packets * (waited + 1), len(lines))
        delays = sums[counts > 0] / counts[counts > 0]
        fairness = float(delays.mean() ** 2 / (delays**2).mean())
        overdue = np.unique(links[2 * waited > self._slot - self._warmup])
        starved = int((lines["served"][overdue] == 0).sum())
        return Tails(float(median), float(p95), float(p99), longest, fairness, starved)

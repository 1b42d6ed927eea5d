"""Tail metrics of a run."""

import math
from dataclasses import dataclass, field

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.dynamics.state import block_slices
from nsb_gym.envs.task import Task
from nsb_gym.evaluation.delays import BURST, END, FLOW, QUEUE, Ledger, replay


@dataclass(frozen=True)
class Tails:
    """Of the packets that waited after the warm-up, first in, first out. NaN if there were none.

    A packet that is still waiting at the end counts as if it left in the next slot, and one that
    was dropped does not count.

    Attributes:
        delay_median: the least delay, in slots, within which half of them left.
        delay_p95: the same for 95% of them.
        delay_p99: the same for 99% of them.
        max_queue: the longest that any queue was.
        fairness: Jain's index of `mean_delays`: 1 if they are equal, down to 1 over their number.
        starved_links: how many links, or flows, delivered nothing, though a packet waited for over
            half the slots.
        delay_counts: entry `d` is the number of packets whose delay was `d` slots.
        mean_delays: each link's mean delay, or each flow's.
    """

    delay_median: float
    delay_p95: float
    delay_p99: float
    max_queue: int
    fairness: float
    starved_links: int = 0
    delay_counts: Ints | None = field(default=None, repr=False, compare=False)
    mean_delays: Floats | None = field(default=None, repr=False, compare=False)


class TailRecorder:
    """Follows a run through the blocks that its slots leave behind."""

    def __init__(self, task: Task, first_block: Ints, warmup: int) -> None:
        self._graph, self._warmup, flows = task.graph, warmup, task.all_flows
        self._ledger = Ledger(
            flows.entries,
            flows.moves,
            np.zeros(flows.n_queues, QUEUE),
            np.zeros(len(flows.entries), FLOW),
            np.zeros(0, BURST),
            np.array([END, 0]),
            np.zeros(0),
        )
        self._slot = -1  # The initial packets arrive as if in a slot −1.
        self._oldest = -1  # No packet that waits is from an earlier slot.
        block, places = first_block.copy(), block_slices(task.graph)
        block[places["arrived"]] = block[places["queues"]][flows.entries]
        self.record(block[None])

    def record(self, history: Ints) -> None:
        self._make_room(len(history))
        replay(self._graph, self._ledger, history, self._slot, self._warmup)
        self._slot += len(history)

    def _make_room(self, slots: int) -> None:
        """In each slot a flow may add a burst, and a move split one. The oldest may wait on."""
        *_, bursts, unused, histogram = self._ledger
        splits = self._graph.n_moves if self._graph.n_routed else 0
        if (missing := slots * (self._graph.n_flows + splits) - unused[1]) > 0:
            added = np.zeros(max(missing, len(bursts)), BURST)
            added["next"] = len(bursts) + np.arange(1, len(added) + 1)
            added["next"][-1] = unused[0]
            unused[:] = len(bursts), unused[1] + len(added)
            bursts = np.concatenate([bursts, added])
        if self._slot + slots - self._oldest + 2 > len(histogram):
            self._oldest = bursts["slot"][bursts["packets"] > 0].min(initial=self._slot)
            needed = 2 * (self._slot + slots - self._oldest + 2)
            histogram = np.pad(histogram, (0, max(needed - len(histogram), 0)))
        self._ledger = self._ledger._replace(bursts=bursts, histogram=histogram)

    def result(self) -> Tails:
        *_, queues, flows, bursts, _, histogram = self._ledger
        # What arrived after the last slot has not been seen yet.
        waiting = bursts[(bursts["packets"] > 0) & (bursts["slot"] < self._slot)]
        owners, packets = waiting["flow"], waiting["packets"].astype(float)
        waited = self._slot - waiting["slot"]
        histogram = np.trim_zeros(histogram + np.bincount(waited + 1, packets, len(histogram)), "b")
        counts = flows["served"] + np.bincount(owners, packets, len(flows))
        sums = flows["delay_sum"] + np.bincount(owners, packets * (waited + 1), len(flows))
        means = sums / np.where(counts > 0, counts, math.nan)
        longest, arrays = int(queues["longest"].max()), (histogram.astype(np.int64), means)
        if not len(histogram):
            return Tails(math.nan, math.nan, math.nan, longest, math.nan, 0, *arrays)
        within, delays = np.cumsum(histogram), means[counts > 0]
        median, p95, p99 = np.searchsorted(100 * within, np.array([50, 95, 99]) * within[-1])
        fairness = float(delays.mean() ** 2 / (delays**2).mean())
        overdue = np.unique(owners[2 * waited > self._slot - self._warmup])
        starved = int((flows["served"][overdue] == 0).sum())
        return Tails(float(median), float(p95), float(p99), longest, fairness, starved, *arrays)

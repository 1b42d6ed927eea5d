"""What a frame shows, apart from how it is drawn."""

from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.dynamics.state import State

# A group's rank, and a link's status. Later ones are drawn above earlier ones.
ORDINARY, HEAVY, CRITICAL = range(3)
OFF, BLOCKED, FREE, ACTIVE = range(4)


class Scene(NamedTuple):
    """A copy of one moment, which later steps leave alone."""

    slot: int
    backlog: int
    peak: int  # Δ
    queues: Ints  # (m,) packets
    active: Array  # (m,) bool
    off: Array  # (m,) bool: the channel is 0
    ranks: Array  # for each group: ORDINARY, HEAVY or CRITICAL

    def summary(self) -> str:
        packets = counted(self.backlog, "packet")
        return f"slot {self.slot:,} · {packets} · largest workload {self.peak:,}"


def scene_of(state: State) -> Scene:
    """The active links are those just served or, within a sequential slot, those chosen so far."""
    slot, backlog, peak = (int(state.totals[name]) for name in ("slot", "backlog", "peak"))
    active = state.chosen if state.chosen.any() else state.schedule
    off = state.channel == 0 if state.channel.size else np.zeros(active.size, bool)
    ranks = group_ranks(state.workload, peak)
    return Scene(slot, backlog, peak, state.queues.copy(), active.astype(bool), off, ranks)


def group_ranks(workload: Ints, peak: int) -> Array:
    """Critical is Q = Δ, and heavy is n·Q ≥ (n−1)·Δ. An empty network has neither."""
    ranks = np.full(workload.size, ORDINARY, np.int8)
    if peak:
        # The inequality solved for a whole Q, because its products can overflow int64.
        ranks[workload >= peak - peak // workload.size] = HEAVY
        ranks[workload == peak] = CRITICAL
    return ranks


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

"""What a frame shows, apart from how it is drawn: a task's `PictureSpec` and a slot's `Scene`."""

from typing import NamedTuple, Self

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State
from nsb_gym.dynamics.support import ANY_FLOWS, GENERAL_MODEL, Feature, Support
from nsb_gym.network.flows import LINK, SENDER

PICTURES = Support("drawing", GENERAL_MODEL | Feature.SUCCESS | Feature.BUFFER | ANY_FLOWS)

# A group's rank, and a link's status. Later ones are drawn above earlier ones.
ORDINARY, HEAVY, CRITICAL = range(3)
OFF, BLOCKED, FREE, ACTIVE = range(4)


class Scene(NamedTuple):
    """A copy of one moment, which later steps leave alone."""

    slot: int
    backlog: int
    peak: int  # Δ
    queues: Ints  # (q,) packets
    active: Array  # (m,) bool
    failed: Ints  # the active links whose transmission failed
    moves: Ints  # those that got packets through
    rates: Ints  # (m,) the packets that each link can send. Empty if the channel is fixed.
    ranks: Array  # for each group: ORDINARY, HEAVY or CRITICAL

    @property
    def off(self) -> Array:
        """`(m,)` bool: the channel is 0."""
        return self.rates == 0 if self.rates.size else np.zeros(self.active.size, bool)

    def with_transmissions_of(self, after: Self) -> Self:
        return self._replace(active=after.active, failed=after.failed, moves=after.moves)

    def summary(self) -> str:
        packets = counted(self.backlog, "packet")
        return f"slot {self.slot:,} · {packets} · largest workload {self.peak:,}"


def scene_of(state: State) -> Scene:
    """The active links are those just served or, within a sequential slot, those chosen so far."""
    slot, backlog, peak = (int(state.totals[name]) for name in ("slot", "backlog", "peak"))
    active = state.chosen if state.chosen.any() else state.schedule
    transmissions = active.astype(bool), np.flatnonzero(state.failed), np.flatnonzero(state.sent)
    rates, ranks = state.channel.copy(), group_ranks(state.workload, peak)
    return Scene(slot, backlog, peak, state.queues.copy(), *transmissions, rates, ranks)


class PictureSpec:
    """What all the frames of a task share: its network, its title and the marks that can occur.

    Attributes:
        is_conflict_graph: the user gave only conflicts, so the network's nodes mean nothing.
        ranks_nodes: the groups are the nodes, so `Scene.ranks` has an entry for each node.
        idle_causes: those of BLOCKED and OFF that can occur. Under one-hop interference the shared
            node already shows what an active link blocks.
        top_rate: the most that a link can send under a multi-rate channel, and otherwise 0.
        has_options: the title names more than the network, its interference and its channel.
    """

    def __init__(self, problem: Problem) -> None:
        PICTURES.check(problem.features)
        interference = self.interference = problem.interference
        self.network, self.flows, self.buffer = problem.network, problem.flows, problem.buffer
        self.is_conflict_graph = interference.name == "conflicts" and self.flows is None
        self.ranks_nodes, self.may_fail = interference.one_hop, problem.has(Feature.SUCCESS)
        may_be_off, self.top_rate = _channel_range(problem)
        blocks = not interference.one_hop and not interference.is_wired
        self.idle_causes = [BLOCKED] * blocks + [OFF] * may_be_off
        self.has_options = bool(problem.options) or self.network.directed
        self.title = self._title(problem)

    def _title(self, problem: Problem) -> str:
        labels, name = problem.labels(), self.network.name
        if self.is_conflict_graph:
            parts = ["conflict graph" if name == "graph" else f"conflict graph ({name})"]
        else:
            parts = [name] + ["directed"] * self.network.directed
            if (model := labels.get("interference", "one-hop")) != "one-hop":
                parts.append("wired" if model == "none" else model)
        if self.flows is not None:
            kind = "fixed route" if self.flows.routing == "fixed" else "freely routed flow"
            sink, *others = {path[-1] for path in self.flows.paths}
            towards = "" if others else f" to {self.network.nodes[sink]}"
            parts.append(counted(len(self.flows.paths), kind) + towards)
        keys = [key for key in ("channel", *problem.options) if key in labels and key != "flows"]
        return " · ".join(parts + [f"{key} {labels[key]}" for key in keys])

    def statuses(self, scene: Scene) -> Array:
        """`(m,)`: for each link, the first of ACTIVE, OFF, BLOCKED and FREE that applies.

        After a step the channel is already the next slot's, so an active link can be off in it.
        """
        statuses = np.full(scene.active.size, FREE, np.int8)
        if BLOCKED in self.idle_causes:
            pairs = self.interference.conflicts
            statuses[pairs[scene.active[pairs[:, ::-1]]]] = BLOCKED
        statuses[scene.off] = OFF
        statuses[scene.active] = ACTIVE
        return statuses

    def full_queues(self, scene: Scene) -> Ints:
        return np.flatnonzero([] if self.buffer is None else scene.queues >= self.buffer)

    def senders(self, scene: Scene) -> Ints:
        """`(m,)`: the node that sent over each link, or −1 if no packet of a flow got through."""
        senders = np.full(scene.active.size, -1)
        if self.flows is not None:
            moves = self.flows.moves[scene.moves]
            senders[moves[:, LINK]] = moves[:, SENDER]
        return senders

    def longest(self, scene: Scene) -> int:
        """The packets that a picture's scale must fit: a link's, or under flows a node's."""
        if self.flows is None:
            return int(scene.queues.max())
        return int(np.bincount(self.flows.queue_nodes, scene.queues).max())


def _channel_range(problem: Problem) -> tuple[bool, int]:
    """Whether a link may be off, and `PictureSpec.top_rate`."""
    if problem.channel is None:
        return False, 0
    values, probabilities = problem.channel.per_link(problem.network.n_links)
    largest = values.max(axis=1, where=probabilities > 0, initial=0)
    # A function may return anything, whatever its samples were.
    may_be_off = problem.has(Feature.CHANNEL_FUNCTION) or bool(probabilities[values == 0].any())
    return may_be_off, int((largest * problem.capacity).max()) if largest.max() > 1 else 0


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

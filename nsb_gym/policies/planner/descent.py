"""Walk down the matching polytope, one repeated matching at a time.

With `left` slots to go, a node can be served `left` more times and an odd set of `2k + 1` nodes
`k * left` times. Its *slack* is that, less the work that it still has. Each step takes a matching
for as many slots as keeps every slack at 0 or more, so the work runs out when the slots do. Odd
sets are learned as they are needed: at a dead end, find those that were overdrawn, and undo the
steps that overdrew them.
"""

from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.bounds.cut_tree import Budget
from nsb_gym.bounds.odd_sets import MAX_STEPS, sets_above
from nsb_gym.compiling import entry
from nsb_gym.randomness import Key, make_key
from nsb_gym.solvers.graph import Graph, Work, list_positive, make_graph, make_work
from nsb_gym.solvers.weighted_matching import weighted_matching

# Dead ends that may be undone, and matchings tried for a single slot before calling it one.
MAX_RETREATS = 200
ATTEMPTS = 6
# Halvings of the stride in a row that suggest a dead end ahead.
SUSPICIOUS = 4

# The pull of a node or set that cannot afford to wait, next to that of one that can.
_URGENT = 2**32
_GRADES = 2


class Block(NamedTuple):
    """A matching that is held for `slots` slots. Its links send in the first `sent` of them."""

    links: Ints
    sent: Ints
    slots: int


class Limits:
    """The nodes and the odd sets known so far, as rows of links. Nodes come first."""

    def __init__(self, links: Ints, n_nodes: int) -> None:
        self.links, self.n_nodes = links, n_nodes
        self.places = np.ones(n_nodes, np.int64)  # how many of a row's links a slot can serve
        self.row = links.ravel()
        self.link = np.arange(len(links)).repeat(2)

    def add(self, odd_sets: list[Ints]) -> None:
        order = np.argsort(self.links[:, 0], kind="stable")
        start = np.searchsorted(self.links[order, 0], np.arange(self.n_nodes + 1))
        inside = []
        for nodes in odd_sets:
            leaving = np.concatenate([order[start[node] : start[node + 1]] for node in nodes])
            inside.append(leaving[np.isin(self.links[leaving, 1], nodes)])
        rows = len(self.places) + np.arange(len(inside))
        self.row = np.concatenate([self.row, rows.repeat([len(links) for links in inside])])
        self.link = np.concatenate([self.link, *inside])
        self.places = np.concatenate([self.places, [len(nodes) // 2 for nodes in odd_sets]])

    def row_sums(self, per_link: Array) -> Ints:
        sums = np.zeros_like(self.places)
        np.add.at(sums, self.row, per_link[self.link])
        return sums

    def link_sums(self, per_row: Array) -> Array:
        return np.bincount(self.link, per_row[self.row], len(self.links))


class Descent:
    """Empties `workload` in `slots` slots if it can, and adds a slot wherever it cannot."""

    def __init__(self, links: Ints, workload: Ints, slots: int, seed: int) -> None:
        n_nodes = int(links.max()) + 1
        self.limits = Limits(links, n_nodes)
        self.graph = make_graph(n_nodes, links, np.ones_like(workload))
        self.work = make_work(self.graph)
        self.workload, self.left = workload.copy(), slots
        self.blocks: list[Block] = []
        self.seed, self.matchings = seed, 0
        self.budget, self.retreats = Budget(MAX_STEPS), 0

    def run(self) -> list[Block]:
        stride, misses, added = self.left, 0, 0
        while heaviest := int(self.workload.max()):
            stride = min(stride, heaviest)
            if block := self._find_block(stride):
                self.blocks.append(block)
                self.workload[block.links] -= block.sent
                self.left -= block.slots
                stride, misses = block.slots + block.slots // 4 + 1, 0
                continue
            misses += 1
            if (stride == 1 or misses == SUSPICIOUS) and self._retreat(stride):
                stride, misses = self.left, 0
            elif stride > 1:
                stride //= 2
            else:
                # Growing steps bound the work where the odd sets are too many to learn.
                extra = 1 + added // 8
                self.left, added = self.left + extra, added + extra
        return self.blocks

    def _slack(self) -> Ints:
        return self.left * self.limits.places - self.limits.row_sums(self.workload)

    def _find_block(self, stride: int) -> Block | None:
        """Look for a matching that can be held for about `stride` slots, or longer."""
        limits, slack = self.limits, self._slack()
        sent = np.minimum(self.workload, stride)
        # A link that would run dry too early for one of its ends is of no use.
        usable = (sent > 0) & (stride - sent <= np.minimum(*slack[limits.links.T]))
        # Among equals, long queues go first: that leaves the most links to choose from later.
        grade = _graded(sent / stride)
        preference = grade + _graded(self.workload / self.workload.max())
        gentle = preference * limits.link_sums(_graded(stride / (stride + slack)))
        urgent = 2.0 * (slack < stride)
        for _ in range(ATTEMPTS if stride == 1 else 1):
            weight = usable * (_URGENT * grade * limits.link_sums(urgent) + gentle)
            matched = self._match(weight)
            slots = self._longest_hold(matched, slack)
            overdrawn = stride * limits.places - limits.row_sums(sent * matched) > slack
            if not overdrawn.any():
                slots = max(slots, stride)
            if slots > stride // 2:
                links = np.flatnonzero(matched)
                return Block(links, np.minimum(self.workload[links], slots), slots)
            urgent[overdrawn] += 1
        return None

    def _longest_hold(self, matched: Array, slack: Ints) -> int:
        """The slots for which a matching can be held before a link or a slack runs out."""
        if not matched.any():
            return 0
        idle = self.limits.places - self.limits.row_sums(matched.astype(np.int64))
        affordable = slack[idle > 0] // idle[idle > 0]
        return int(affordable.min(initial=self.workload[matched].min()))

    def _match(self, weight: Floats) -> Array:
        """`(m,)` bool: a matching of the greatest weight."""
        self.matchings += 1
        self.work.link_weight[:] = weight
        size = _heaviest(self.graph, self.work, make_key("planner", self.seed, self.matchings))
        matched = np.zeros(len(weight), bool)
        matched[self.work.links[:size]] = True
        return matched

    def _retreat(self, stride: int) -> bool:
        """Learn the overdrawn odd sets and undo the steps that overdrew them, if there are any.

        Only links with `stride` slots of work count, which makes a look ahead cheap.
        """
        if self.retreats == MAX_RETREATS:
            return False
        total = self.left + sum(block.slots for block in self.blocks)
        long_queues = self.workload * (self.workload >= stride)
        found = sets_above(self.limits.links, long_queues, self.left, self.budget)
        found = [nodes for nodes in found if len(nodes) * total < 2**62]  # Slacks are int64.
        if not found:
            return False
        self.retreats += 1
        self.limits.add(found)
        while self.blocks and self._slack().min() < 0:
            block = self.blocks.pop()
            self.workload[block.links] += block.sent
            self.left += block.slots
        # Only a bound that was cut short can leave a set overdrawn from the start.
        self.left -= int((self._slack() // self.limits.places).min(initial=0))
        return True


def _graded(fraction: Floats) -> Floats:
    """Round to a few whole grades. On dense graphs, fine weights slow a matching a hundredfold."""
    return 1 + np.floor(_GRADES * fraction)


@entry
def _heaviest(graph: Graph, work: Work, key: Key) -> int:
    return weighted_matching(graph, work, list_positive(work.link_weight, work.links), key)

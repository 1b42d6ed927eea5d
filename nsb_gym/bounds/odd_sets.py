"""The node or odd set that needs the most slots, in exact integer arithmetic.

Fix a `level` that is at least every node's weight, and call the difference the node's slack. An
odd set *beats* the level if its links weigh more than `level * (size - 1) / 2`, which is to say
that its nodes' slacks and its cut together weigh less than `level`. The search raises the level
to that of a set that beats it, until there is none. Most networks are settled by discarding links
that no minimal such set can hold; only what is left goes to a cut tree.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.bounds.cut_tree import Budget, OutOfStepsError, light_odd_sets
from nsb_gym.network import Network

# Arcs that the cut trees of one search may scan: some seconds. Not a clock, so results repeat.
MAX_STEPS = 20_000_000
# Shares are searched as integers, with the busiest node's sum scaled to this many bits.
_BITS = 52


class Densest(NamedTuple):
    """`nodes` need `level` slots, rounded up, and no node or odd set needs more than `upper`."""

    nodes: Ints
    level: int
    upper: int


class Core(NamedTuple):
    """The part of a graph that is still in question, with its nodes numbered afresh."""

    nodes: Ints  # (n,) their original numbers
    links: Ints  # (m, 2) indices into `nodes`
    weight: Ints  # (m,)

    def keep(self, wanted: Array) -> "Core":
        """Keep the links of a mask, and the nodes that they touch."""
        links = self.links[wanted]
        touched = np.zeros(len(self.nodes), bool)
        touched[links] = True
        return Core(self.nodes[touched], (np.cumsum(touched) - 1)[links], self.weight[wanted])

    def node_weight(self) -> Ints:
        return node_sums(self.links, self.weight, len(self.nodes))


def node_sums(links: Ints, values: Array, n_nodes: int) -> Array:
    """`(n,)`: the sum of `values` over each node's links, in their own type."""
    sums = np.zeros(n_nodes, values.dtype)
    for ends in links.T:
        np.add.at(sums, ends, values)
    return sums


def whole_shares(network: Network, shares: Floats) -> tuple[Ints, int]:
    """Return `shares * 2**shift` as integers, as finely as the search allows, and the shift."""
    shift = _BITS - math.frexp(node_sums(network.links, shares, network.n_nodes).max())[1]
    return np.rint(np.ldexp(shares, shift)).astype(np.int64), shift


def densest(links: Ints, weight: Ints) -> Densest:
    """Search `(m, 2)` links, whose whole weights add up to less than 2**53 at each node."""
    core = Core(np.arange(links.max() + 1), links, weight)
    node_weight = core.node_weight()
    nodes, level = np.array([node_weight.argmax()]), int(node_weight.max())
    budget = Budget(MAX_STEPS)
    while True:
        core, sets = _search(core, level, budget)
        if not sets:
            unsettled = len(core.links) and budget.steps < 0
            return Densest(nodes, level, max(level, _ceiling(core)) if unsettled else level)
        # A set's links weigh (level * size - cut) / 2, and have (size - 1) / 2 places in a slot.
        gains = [-((cut - level) // (len(members) - 1)) for cut, members in sets]
        nodes, level = core.nodes[sets[gains.index(max(gains))][1]], level + max(gains)


def sets_above(links: Ints, weight: Ints, level: int, budget: Budget) -> list[Ints]:
    """Some odd sets that beat `level`: at least one if there is any, and the budget lasts."""
    core, sets = _search(Core(np.arange(links.max() + 1), links, weight), level, budget)
    return [core.nodes[members] for _, members in sets]


def _search(core: Core, level: int, budget: Budget) -> tuple[Core, list[tuple[int, list[int]]]]:
    """Shrink the core, and list `(cut, nodes)` for sets in it that beat `level`."""
    core, component = _drop_components(_peel(core, level), level)
    if not len(core.links):
        return core, []
    slack = level - core.node_weight()
    sets = _odd_components(component, slack, level)
    if not sets:
        with contextlib.suppress(OutOfStepsError):
            for found in light_odd_sets(core.links, core.weight, slack, level, budget):
                sets.append(found)
    return core, sets


def _ceiling(core: Core) -> int:
    """The theorems of Shannon and of Vizing each give a schedule this short."""
    heaviest = int(core.node_weight().max())
    return heaviest + min(heaviest // 2, int(core.weight.max()))


def _peel(core: Core, level: int) -> Core:
    """Discard links that are in no minimal set that beats `level`, while that makes headway.

    In such a set each node has two neighbours or more, and its links to them outweigh their
    slacks. Whatever is discarded adds to the slack of what stays.
    """
    while size := len(core.links):
        slack = level - core.node_weight()
        here, there = core.links.T.ravel(), core.links.T[::-1].ravel()
        gain = np.tile(core.weight, 2) - slack[there]
        pays = gain > 0
        total, least_loss = np.zeros_like(slack), np.full_like(slack, -level)
        np.add.at(total, here[pays], gain[pays])
        np.maximum.at(least_loss, here[~pays], gain[~pays])
        paying = np.bincount(here[pays], minlength=len(slack))
        viable = (paying > 1) | (total + least_loss > 0)
        first, second = core.links.T
        together = slack[first] + slack[second] < level
        core = core.keep(viable[first] & viable[second] & together & (core.weight > 0))
        if 32 * (size - len(core.links)) < size:
            break
    return core


def _drop_components(core: Core, level: int) -> tuple[Core, Ints]:
    """Discard components that are bipartite or too slack, and label each node with its own."""
    if not len(core.links):
        return core, core.nodes
    # Two copies of each node, with links between opposite copies: an odd cycle connects the two.
    doubled = np.vstack([2 * core.links + (0, 1), 2 * core.links + (1, 0)])
    even, odd = components(doubled, 2 * len(core.nodes)).reshape(-1, 2).T
    component = np.minimum(even, odd) // 2
    wanted = (even == odd) & _has_room(core, component, level)[component]
    return core.keep(wanted[core.links[:, 0]]), component[wanted]


def _has_room(core: Core, component: Ints, level: int) -> Array:
    """For each component: whether enough of its nodes have slacks that add up to under `level`.

    A set of `k` nodes needs at most `k` times its heaviest link. In a ring it takes all the nodes.
    """
    size = np.bincount(component)
    heaviest = np.ones_like(size)
    np.maximum.at(heaviest, component[core.links[:, 0]], core.weight)
    is_ring = np.bincount(component, np.bincount(core.links.ravel()) != 2) == 0
    fewest = np.where(is_ring, size, level // heaviest + 1) | 1
    slack = level - core.node_weight()
    order = np.lexsort((slack, component))
    owner = component[order]
    rank = np.arange(len(order)) - (np.cumsum(size) - size)[owner]
    return (fewest <= size) & (np.bincount(owner, slack[order] * (rank < fewest[owner])) < level)


def components(links: Ints, n_nodes: int) -> Ints:
    """`(n,)`: the lowest node of each node's component, by hooking and pointer jumping."""
    root = np.arange(n_nodes)
    first, second = links.T
    while len(first):
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(root, above := root[root]):
            root = above
        apart = root[first] != root[second]
        first, second = root[first[apart]], root[second[apart]]
    return root


def _odd_components(component: Ints, slack: Ints, level: int) -> list[tuple[int, list[int]]]:
    """The whole components that beat `level`, as `light_odd_sets` would give them."""
    # Exact as far as it matters: a float64 sum of whole numbers is exact until it passes 2**53.
    total, size = np.bincount(component, slack), np.bincount(component)
    order, stop = np.argsort(component, kind="stable"), np.cumsum(size)
    return [
        (int(total[label]), order[stop[label] - size[label] : stop[label]].tolist())
        for label in np.flatnonzero((size % 2 == 1) & (total < level))
    ]

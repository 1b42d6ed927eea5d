"""Trees, solved by dynamic programming before the vertex-weighted matching sees the graph.

At usual loads the non-empty links are mostly trees. Pruning them leaf by leaf needs no search, no
sort and no branch, and it is exact.

A pruned node *offers* its parent what its subtree gains if the two are matched: its own weight, or
minus the best offer of its children if that is less, since it can then no longer take that offer.
Every offer is plus or minus some node's weight, so here too only the ranking matters.
"""

from nsb_gym.compiling import kernel
from nsb_gym.compiling.intrinsics import select
from nsb_gym.solvers.bits import list_between
from nsb_gym.solvers.graph import INDEX, NONE, Graph, Index, Work, reverse

# A node's tally is ONE_ARC for each arc that leaves it, plus the sum of those arcs. So a leaf's
# tally names its only arc.
ONE_ARC = 2**32

NO_OFFER = TAKEN = -(2**62)

# The rows of `Work.forest`.
TALLY, BEST_OFFER, BEST_ARC = range(3)


@kernel
def prune(graph: Graph, work: Work, n_links: int) -> int:
    """Remove leaves from `work.links[:n_links]` until there are none.

    List in `work.pruned` those that had children, each before its own parent. Return how many.
    """
    tally, best_offer = work.forest[TALLY], work.forest[BEST_OFFER]
    for node in range(graph.n_nodes + 1):
        tally[node], best_offer[node] = 0, NO_OFFER
    for index in range(n_links):
        arc = INDEX(2 * work.links[index])
        tally[graph.head[reverse(arc)]] += ONE_ARC + arc
        tally[graph.head[arc]] += ONE_ARC + reverse(arc)

    size = done = list_between(tally[: graph.n_nodes], ONE_ARC, 2 * ONE_ARC, work.pruned)
    for index in range(done):  # The first leaves are known, so their turns can overlap.
        size = _prune_leaf(graph, work, work.pruned[index], size)
    while done < size:
        size = _prune_leaf(graph, work, work.pruned[INDEX(done)], size)
        done += 1
    count = 0
    for index in range(size):
        node = work.pruned[INDEX(count)] = work.pruned[index]
        count += best_offer[node] > NO_OFFER
    return count


@kernel
def _prune_leaf(graph: Graph, work: Work, leaf: Index, size: int) -> int:
    """Make a leaf's offer, and add its parent to `work.pruned[:size]` if that is now a leaf."""
    tally, best_offer, best_arc = work.forest[TALLY], work.forest[BEST_OFFER], work.forest[BEST_ARC]
    arc = INDEX(tally[leaf])
    # The last node of a tree has no arc left, and makes its offer to a spare entry.
    parent = select(tally[leaf] > 0, graph.head[arc], INDEX(graph.n_nodes))
    tally[leaf] = 0
    left = tally[parent] = tally[parent] - ONE_ARC - reverse(arc)
    offer, other_offer = min(work.node_weight[leaf], -best_offer[leaf]), best_offer[parent]
    best_arc[parent] = select(offer > other_offer, reverse(arc), best_arc[parent])
    best_offer[parent] = max(offer, other_offer)
    work.pruned[INDEX(size)] = parent
    return size + (left >> 32 == 1)


@kernel
def list_core(graph: Graph, work: Work, n_links: int) -> int:
    """Cut `work.links` down to what pruning left, and return how many links that is.

    A node that is left keeps the link to its best child, if that child's offer is positive.
    """
    tally, best_offer = work.forest[TALLY], work.forest[BEST_OFFER]
    count = 0
    for index in range(n_links):
        link = work.links[index]
        work.links[INDEX(count)] = link
        count += (tally[graph.head[2 * link]] > 0) & (tally[graph.head[2 * link + 1]] > 0)
    for index in range(list_between(tally[: graph.n_nodes], ONE_ARC, 2**62, work.order)):
        node = work.order[index]
        work.links[INDEX(count)] = work.forest[BEST_ARC, node] >> 1
        count += best_offer[node] > 0
    return count


@kernel
def core_weight(work: Work, node: Index) -> int:
    """What covering a node is worth, given the best that its pruned children can do for it."""
    weight, best_offer = work.node_weight[node], work.forest[BEST_OFFER, node]
    return select(best_offer > 0, weight, min(weight, -best_offer))


@kernel
def regrow(graph: Graph, work: Work, n_core: int, n_pruned: int, count: int) -> int:
    """Extend the core's matching, `work.links[:count]`, over the trees. Return its new size."""
    weight = work.node_weight
    for index in range(n_core):
        node = work.order[index]
        weight[node] = select(work.nodes[node].mate_arc == NONE, weight[node], TAKEN)
    for index in range(n_core):
        count = _take_best_offer(graph, work, work.order[index], count)
    for index in range(n_pruned):
        count = _take_best_offer(graph, work, work.pruned[INDEX(n_pruned - 1 - index)], count)
    return count


@kernel
def _take_best_offer(graph: Graph, work: Work, node: Index, count: int) -> int:
    """Match a node to its best child, if it is still free and that is a gain."""
    weight, arc = work.node_weight, INDEX(work.forest[BEST_ARC, node])
    takes = weight[node] + work.forest[BEST_OFFER, node] > 0
    weight[node] = TAKEN
    weight[select(takes, graph.head[arc], node)] = TAKEN
    work.links[INDEX(count)] = arc >> 1
    return count + takes

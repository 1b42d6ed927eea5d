"""Greedy maximal matching."""

from nsb_gym.compiling import kernel
from nsb_gym.compiling.intrinsics import select
from nsb_gym.randomness import Key
from nsb_gym.solvers.graph import INDEX, NONE, Graph, Work
from nsb_gym.solvers.sorting import sort_by_weight


@kernel
def greedy_matching(graph: Graph, work: Work, n_links: int, key: Key) -> int:
    """Take each of `work.links[:n_links]` that fits, largest `work.link_weight` first.

    Equal links come in random order. The matching is left in `work.links`; return its size.
    """
    sort_by_weight(work, n_links, key)
    return keep_fitting(graph, work, n_links)


@kernel
def keep_fitting(graph: Graph, work: Work, n_links: int) -> int:
    """Drop each of `work.links[:n_links]` that touches one kept before it. Return how many stay.

    This is the interference model: two links conflict when they share a node.
    """
    for index in range(graph.n_nodes):
        work.nodes[index].mate_arc = NONE
    count = 0
    for index in range(n_links):
        link = work.links[index]
        one, other = work.nodes[graph.head[2 * link]], work.nodes[graph.head[2 * link + 1]]
        fits = (one.mate_arc == NONE) & (other.mate_arc == NONE)
        one.mate_arc = select(fits, 2 * link + 1, one.mate_arc)
        other.mate_arc = select(fits, 2 * link, other.mate_arc)
        work.links[INDEX(count)] = link
        count += fits
    return count

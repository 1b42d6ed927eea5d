"""Two ways to rank nodes of equal weight at random. Both put random bits below `node_weight`.

Both take the non-empty links in `work.links[:n_links]`, and read neither queues nor numbering.
"""

from collections.abc import Callable

import numpy as np

from nsb_gym.compiling import kernel
from nsb_gym.dynamics.state import clear
from nsb_gym.randomness import Key, draw
from nsb_gym.solvers.graph import Graph, Work
from nsb_gym.solvers.weighted_matching import MAX_WEIGHT

BreakTies = Callable[[Graph, Work, int, Key], None]


@kernel
def break_ties_by_node(graph: Graph, work: Work, n_links: int, key: Key) -> None:
    """Each node draws a tie-breaker, of 32 bits or as many as fit under 2**62."""
    weights, used_bits = work.node_weight, 0
    for node in range(graph.n_nodes):
        used_bits |= weights[node]
    room = 32
    while used_bits >> (62 - room):
        room -= 1
    for node in range(graph.n_nodes):
        weights[node] = weights[node] << room | np.int64(draw(key, node) >> np.uint64(64 - room))


@kernel
def break_ties_by_link(graph: Graph, work: Work, n_links: int, key: Key) -> None:
    """Each node draws once for each of its links, and keeps the best. Weights are below 2**30.

    This is for a policy under which most nodes tie. A node with many links is in many of the best
    matchings, so a random one of those usually covers it. A single draw would starve it.
    """
    drawn, best = work.keys[0], work.queue
    for index in range(n_links):  # Apart from the next loop, this one becomes vector code.
        drawn[index] = draw(key, work.links[index])
    clear(best)
    for index in range(n_links):
        for side in range(2):
            node = graph.head[2 * work.links[index] + side]
            best[node] = max(best[node], np.uint32(drawn[index] >> 32 * side))
    for node in range(graph.n_nodes):
        work.node_weight[node] = work.node_weight[node] << 32 | best[node]


@kernel
def add_tie_breakers(graph: Graph, work: Work, n_links: int) -> None:
    """Put 12 bits of its ends' tie-breakers, drawn on weights of 0, into each 58-bit weight."""
    for index in range(n_links):
        link = work.links[index]
        bits = work.node_weight[graph.head[2 * link]] + work.node_weight[graph.head[2 * link + 1]]
        work.link_weight[link] = min(work.link_weight[link] + (bits >> 20), MAX_WEIGHT)

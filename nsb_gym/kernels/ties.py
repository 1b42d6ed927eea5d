"""Two ways to rank nodes of equal weight at random. Both put random bits below `node_weight`.

They take the non-empty links in `work.links[:n_links]`, and read neither queues nor numbering.
"""

from collections.abc import Callable

import numpy as np

from nsb_gym.kernels.compile import kernel
from nsb_gym.kernels.graph import Graph, Work
from nsb_gym.kernels.randomness import Key, draw

BreakTies = Callable[[Graph, Work, int, Key], None]


@kernel
def lots_by_node(graph: Graph, work: Work, n_links: int, key: Key) -> None:
    """Each node draws a lot, of 32 bits or as many as fit under 2**62."""
    weights, used_bits = work.node_weight, 0
    for node in range(graph.n_nodes):
        used_bits |= weights[node]
    room = 32
    while used_bits >> (62 - room):
        room -= 1
    for node in range(graph.n_nodes):
        weights[node] = weights[node] << room | np.int64(draw(key, node) >> np.uint64(64 - room))


@kernel
def lots_by_link(graph: Graph, work: Work, n_links: int, key: Key) -> None:
    """Each node draws a lot for each of its links, and keeps the best. Weights are below 2**30.

    This is for a policy under which most nodes tie. A node with many links is in many of the best
    matchings, so a random one of those usually covers it. One lot a node would starve it.
    """
    weights = work.node_weight
    for node in range(graph.n_nodes):
        weights[node] <<= 32
    for index in range(n_links):
        link = work.links[index]
        bits = draw(key, link)
        for side in range(2):
            node, lot = graph.head[2 * link + side], np.uint32(bits >> np.uint64(32 * side))
            weights[node] = max(weights[node], weights[node] >> 32 << 32 | lot)

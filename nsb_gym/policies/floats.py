"""Float weights for solvers that take whole ones.

Until they are converted, they wait in the same arrays as their bits, which order as they do.
"""

import math

import numpy as np

from nsb_gym.compiling import kernel
from nsb_gym.solvers.graph import Work
from nsb_gym.solvers.sorting import sort_descending
from nsb_gym.solvers.weighted_matching import MAX_WEIGHT


@kernel
def to_bits(weight: float) -> int:
    """The IEEE 754 bits of `abs(weight)`."""
    return int(np.float64(abs(weight)).view(np.int64))


@kernel
def from_bits(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@kernel
def scale_link_weights(work: Work, n_links: int) -> None:
    """Make those of `work.links[:n_links]` whole and positive, with 58 bits in the largest.

    The scale is a power of two, so equal weights stay equal, and whole ones stay exact.
    """
    heaviest = 0
    for index in range(n_links):
        heaviest = max(heaviest, work.link_weight[work.links[index]])
    scale = math.ldexp(1.0, min(-math.frexp(from_bits(heaviest))[1], 1000))
    for index in range(n_links):
        link = work.links[index]
        weight = from_bits(work.link_weight[link]) * scale * MAX_WEIGHT
        work.link_weight[link] = max(1, math.ceil(weight))


@kernel
def rank_node_weights(work: Work, n_nodes: int) -> None:
    """Make those of `work.order[:n_nodes]` whole and positive, keeping their order and ties."""
    for index in range(n_nodes):
        work.keys[0, index] = work.node_weight[work.order[index]]
    sort_descending(work.order, n_nodes, work)
    rank, last = n_nodes + 1, -1
    for index in range(n_nodes):
        node = work.order[index]
        rank -= work.node_weight[node] != last
        last, work.node_weight[node] = work.node_weight[node], rank

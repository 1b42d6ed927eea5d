"""The greedy solver of the learned policy.

The weights are made for an exact solver, so a link in many busy groups is heavy. Taken first, it
would block neighbours that are heavier together. A link's share of the weight around it stands for
its chance to send, and each weight is divided by the sum of the chances that the link would spoil.
"""

from nsb_gym.compiling import kernel
from nsb_gym.dynamics.state import clear
from nsb_gym.policies.floats import from_bits, to_bits
from nsb_gym.randomness import Key
from nsb_gym.solvers.graph import Graph, Work
from nsb_gym.solvers.schedules import ConflictGraph, greedy_schedule

LEAST_SPOILT = 1e-9  # for a link whose neighbours weigh little or nothing


@kernel
def discounted_greedy(graph: Graph, work: Work, n_links: int, key: Key) -> int:
    """Take each of `work.links[:n_links]` that fits. Floats are kept as bits, which sort alike."""
    values, sums, weights = work.keys[0], work.keys[1], work.link_weight
    for link in work.links[:n_links]:
        values[link] = to_bits(float(weights[link]))
    _sum_neighbours(graph, graph.conflict_graph, work, n_links)
    for link in work.links[:n_links]:
        values[link] = to_bits(weights[link] / (weights[link] + from_bits(sums[link])))
    _sum_neighbours(graph, graph.conflict_graph, work, n_links)
    for link in work.links[:n_links]:
        weights[link] = to_bits(weights[link] / max(from_bits(sums[link]), LEAST_SPOILT))
    return greedy_schedule(graph, work, n_links, key)


@kernel
def _sum_neighbours(
    graph: Graph, conflict_graph: ConflictGraph | None, work: Work, n_links: int
) -> None:
    """Sum `work.keys[0]` over each listed link's neighbours, into `work.keys[1]`."""
    values, sums = work.keys[0], work.keys[1]
    if conflict_graph is None:
        at_node = work.node_weight
        clear(at_node)
        for link in work.links[:n_links]:
            for node in (graph.head[2 * link], graph.head[2 * link + 1]):
                at_node[node] = to_bits(from_bits(at_node[node]) + from_bits(values[link]))
        for link in work.links[:n_links]:
            one, other = at_node[graph.head[2 * link]], at_node[graph.head[2 * link + 1]]
            sums[link] = to_bits(from_bits(one) + from_bits(other) - 2 * from_bits(values[link]))
    else:
        start, neighbours = conflict_graph.conflicts.start, conflict_graph.conflicts.neighbours
        clear(sums)
        for link in work.links[:n_links]:
            for neighbour in neighbours[start[link] : start[link + 1]]:
                sums[neighbour] = to_bits(from_bits(sums[neighbour]) + from_bits(values[link]))

"""The greedy solver of the learned policy.

The weights are made for an exact solver, so a link in many busy groups is heavy. Taken first, it
would block rivals that are heavier together. So each is discounted by its rivals' weights.
"""

from nsb_gym.compiling import kernel
from nsb_gym.dynamics.state import clear
from nsb_gym.policies.floats import from_bits, to_bits
from nsb_gym.randomness import Key
from nsb_gym.solvers.graph import Graph, Work
from nsb_gym.solvers.schedules import Rivalry, greedy_schedule


@kernel
def discounted_greedy(graph: Graph, work: Work, n_links: int, key: Key) -> int:
    """Take each of `work.links[:n_links]` that fits, in order of its discounted weight."""
    around = work.keys[1]
    _sum_around(graph, graph.rivalry, work, n_links)
    for index in range(n_links):
        link = work.links[index]
        weight = float(work.link_weight[link])
        share = weight / from_bits(around[link])
        work.link_weight[link] = to_bits(weight * share * share)
    return greedy_schedule(graph, work, n_links, key)


@kernel
def _sum_around(graph: Graph, rivalry: Rivalry | None, work: Work, n_links: int) -> None:
    """Leave each link's weight with its rivals' in `work.keys[1]`, as the bits of a float."""
    around = work.keys[1]
    if rivalry is None:
        at_node = work.node_weight
        clear(at_node)
        for link in work.links[:n_links]:
            for node in (graph.head[2 * link], graph.head[2 * link + 1]):
                at_node[node] = to_bits(from_bits(at_node[node]) + work.link_weight[link])
        for link in work.links[:n_links]:
            one, other = at_node[graph.head[2 * link]], at_node[graph.head[2 * link + 1]]
            around[link] = to_bits(from_bits(one) + from_bits(other) - work.link_weight[link])
        return
    start, rivals = rivalry.conflicts.start, rivalry.conflicts.rivals
    for link in work.links[:n_links]:
        around[link] = to_bits(float(work.link_weight[link]))
    for link in work.links[:n_links]:  # What this leaves for a link that is not listed goes unread.
        for rival in rivals[start[link] : start[link + 1]]:
            around[rival] = to_bits(from_bits(around[rival]) + work.link_weight[link])

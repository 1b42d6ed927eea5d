"""Union-find over the nodes, and its use to keep a large graph's searches within the cache."""

from nsb_gym.kernels.compile import kernel
from nsb_gym.kernels.graph import Graph, Index, Work
from nsb_gym.kernels.sorting import sort_descending

# The records of this many nodes fit the cache in any order.
SMALL = 8192
REGION_BITS = 9


@kernel
def leader(work: Work, node: Index) -> Index:
    """The node that stands for a node's set, found by path halving."""
    nodes = work.nodes
    while nodes[node].leader != node:
        nodes[node].leader = nodes[nodes[node].leader].leader
        node = nodes[node].leader
    return node


@kernel
def gather_components(graph: Graph, work: Work, n_links: int, n_nodes: int) -> None:
    """Regroup `work.order[:n_nodes]` so that components with nearby numbers come together.

    Each component of `work.links[:n_links]` keeps its own order, so no matching changes.
    """
    if n_nodes <= SMALL:
        return
    for index in range(2 * n_links):
        node = graph.head[2 * work.links[index >> 1] + (index & 1)]
        work.nodes[node].leader = node
    for index in range(n_links):
        link = work.links[index]
        one, other = leader(work, graph.head[2 * link]), leader(work, graph.head[2 * link + 1])
        work.nodes[max(one, other)].leader = min(one, other)
    # A compact table, filled in sequence, because the last loop reads it in no order at all.
    region = work.queue
    for index in range(2 * n_links):
        node = graph.head[2 * work.links[index >> 1] + (index & 1)]
        region[node] = leader(work, node) >> REGION_BITS
    for index in range(n_nodes):
        work.keys[0, index] = region[work.order[index]]
    sort_descending(work.order, n_nodes, work)

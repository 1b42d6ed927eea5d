"""The graph as kernels see it, their scratch memory, and the subgraph that competes in a slot.

Link `k` has two arcs, `2k` and `2k + 1`, one for each direction: `arc ^ 1` is the reverse of `arc`,
and `arc >> 1` its link. Indices are stored unsigned, which spares numba's test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Ints, Records
from nsb_gym.compiling import kernel
from nsb_gym.limits import MAX_PACKETS
from nsb_gym.randomness import Key, below, draw
from nsb_gym.solvers.bits import OVERSHOOT, list_between

Index = Any  # the number of a node, arc or blossom
INDEX = np.uint32
NONE = 0xFFFFFFFF

# A node's or blossom's place in an alternating tree.
UNREACHED, OUTER, INNER, EXHAUSTED = range(4)

NEIGHBOUR = np.dtype([("node", INDEX), ("arc", INDEX)], align=True)

NODE = np.dtype(
    [
        ("start", INDEX),  # its competing links are neighbours[start:stop]
        ("stop", INDEX),
        ("mate_arc", INDEX),  # the arc to its mate, or NONE
        # The rest belongs to the vertex-weighted matching.
        ("rank", INDEX),  # 0 for the heaviest node
        ("label", INDEX),
        ("back_arc", INDEX),  # the unmatched arc that starts its path to the root
        ("blossom_base", INDEX),  # a union-find pointer
        ("on_path", INDEX),
    ],
    align=True,
)

# For the weighted matching. Entries below n are nodes, seen as blossoms of one node.
BLOSSOM = np.dtype(
    [
        ("dual", np.int64),
        ("outermost", INDEX),  # for a node: the largest blossom that holds it
        ("parent", INDEX),  # the smallest blossom that holds it, or NONE
        ("base", INDEX),  # its one node that is not matched inside it
        ("base_child", INDEX),  # the child that holds the base
        ("sibling", INDEX),  # the next child around the parent's odd cycle
        ("sibling_arc", INDEX),  # and the arc that leads there
        ("first_node", INDEX),  # its nodes are a chain of `next_node`
        ("last_node", INDEX),
        ("next_node", INDEX),
        ("up_arc", INDEX),  # the arc to its parent in the alternating tree, or NONE
        ("label", INDEX),
        ("in_tree", INDEX),
        ("on_path", INDEX),
    ],
    align=True,
)

BUCKETS = 2048

# Up to this many nodes, the scratch memory fits the cache.
SMALL_GRAPH = 4096


class Graph(NamedTuple):
    """What never changes."""

    n_nodes: int
    n_links: int
    head: Array  # (2m,) the node that each arc points to
    capacity: Ints  # (m,)
    n_groups: int  # sets of links of which one can send at a time; under one-hop, the nodes
    groups: Array  # each link's groups in turn
    n_flows: int  # by default these three are the links
    n_queues: int
    n_moves: int
    n_routed: int = 0  # links that flows cross: none or all
    n_fading: int = 0  # links whose channel changes: none or all
    n_phases: int = 0  # hidden states of chains: the channel's, then the arrivals'
    most_packets: int = MAX_PACKETS  # as many as keep every workload within that limit
    conflict_graph: Any = None  # a `ConflictGraph`, unless interference is one-hop
    impairments: Any = None  # an `Impairments`, unless links are ideal
    routes: Any = None  # a `Routes`, unless each link is a flow
    itemised: int = 0  # 1 if the state has room for each slot's report


class Work(NamedTuple):
    """Scratch memory for one thread. No result depends on what an earlier slot left here."""

    links: Array  # the links in play; after a matching, the matched ones. Or a list of flows.
    link_weight: Ints  # (m,)
    node_weight: Ints  # for each node, or each group
    nodes: Records  # (n,) NODE
    neighbours: Records  # (2m,) NEIGHBOUR
    order: Array  # the nodes that the links in play touch, or a list of groups
    queue: Array  # (n,) the outer nodes of an alternating tree; before that, tie-breakers
    forest: Ints  # (3, n + 1) what pruning knows of each node
    pruned: Array  # (n + OVERSHOOT,)
    blossoms: Records  # (2n,) BLOSSOM
    blossom_lists: Array  # (3, 2n)
    keys: Ints  # (2, size) sort keys, and room to move them
    spare: Array  # (size,) room to move sorted items
    buckets: Array  # (BUCKETS,)
    regions: Any  # (4, ...) and the next are None for a small graph, whose code has no regions
    region_weight: Any
    sets: Any  # a `SetWork`, unless interference is one-hop
    routes: Any  # a `RouteWork`, unless each link is a flow


def make_graph(n_nodes: int, links: Ints, capacity: Ints) -> Graph:
    """Lay out `links`, an (m, 2) array of node indices, in the default model."""
    head = links.astype(INDEX).ravel()
    m = len(links)
    return Graph(n_nodes, m, head, capacity.astype(np.int64), n_nodes, head, m, m, m)


def make_work(graph: Graph) -> Work:
    """Allocate the scratch memory for a graph. Pages that go unused are never touched."""
    n, m = graph.n_nodes, graph.n_links
    degree = np.bincount(graph.head, minlength=n)
    nodes = np.zeros(n, NODE)
    nodes["start"] = np.cumsum(degree) - degree
    small, region_size = n <= SMALL_GRAPH, max(n, 2 * m) + OVERSHOOT
    return Work(
        links=np.zeros(max(m, graph.n_flows) + OVERSHOOT, INDEX),
        link_weight=np.zeros(m, np.int64),
        node_weight=np.zeros(max(n, graph.n_groups), np.int64),
        nodes=nodes,
        neighbours=np.zeros(2 * m, NEIGHBOUR),
        order=np.zeros(max(n, graph.n_groups) + OVERSHOOT, INDEX),
        queue=np.zeros(n, INDEX),
        forest=np.zeros((3, n + 1), np.int64),
        pruned=np.zeros(n + OVERSHOOT, INDEX),
        blossoms=np.zeros(2 * n, BLOSSOM),
        blossom_lists=np.zeros((3, 2 * n), INDEX),
        keys=np.zeros((2, max(n, m)), np.int64),
        spare=np.zeros(max(n, m), INDEX),
        buckets=np.zeros(BUCKETS, INDEX),
        regions=None if small else np.zeros((4, region_size), INDEX),
        region_weight=None if small else np.zeros(region_size, np.int64),
        sets=graph.conflict_graph and graph.conflict_graph.make_work(),
        routes=graph.routes and graph.routes.make_work(),
    )


@kernel
def list_positive(values: Array, found: Array) -> int:
    """List the indices of the whole `values` above 0 in `found`, one of the lists of `Work`."""
    return list_between(values, 1, 2**62, found)


@kernel
def connect(graph: Graph, work: Work, n_links: int, key: Key) -> int:
    """Build the unmatched subgraph of `work.links[:n_links]`, and return how many nodes it has.

    They are listed in `work.order`. Each one's neighbours come in uniformly random order, so that
    a matching chooses among them without regard to numbering.
    """
    for index in range(n_links):
        for side in range(2):
            node = work.nodes[graph.head[2 * work.links[index] + side]]
            node.stop, node.mate_arc = node.start, NONE
    count = 0
    for index in range(n_links):
        link = work.links[index]
        bits = draw(key, link)
        count = _add_neighbour(graph, work, INDEX(2 * link), bits, count)
        count = _add_neighbour(graph, work, INDEX(2 * link + 1), bits >> np.uint64(32), count)
    return count


@kernel
def _add_neighbour(graph: Graph, work: Work, arc: Index, bits: Key, count: int) -> int:
    node = work.nodes[tail(graph, arc)]
    degree = node.stop + 1 - node.start
    last = work.neighbours[node.stop]
    chosen = work.neighbours[INDEX(node.start + below(bits, degree))]
    last.node, last.arc = chosen.node, chosen.arc
    chosen.node, chosen.arc = graph.head[arc], arc
    node.stop += 1
    work.order[INDEX(count)] = tail(graph, arc)
    return count + (degree == 1)


@kernel
def reverse(arc: Index) -> Index:
    return INDEX(arc ^ 1)


@kernel
def tail(graph: Graph, arc: Index) -> Index:
    """The node that an arc leaves."""
    return graph.head[reverse(arc)]


@kernel
def match(graph: Graph, work: Work, arc: Index) -> None:
    """Make the two ends of an arc each other's mates."""
    work.nodes[tail(graph, arc)].mate_arc = arc
    work.nodes[graph.head[arc]].mate_arc = reverse(arc)


@kernel
def list_matched(work: Work, n_nodes: int) -> int:
    """Put the matched links of `work.order[:n_nodes]` in `work.links`. Return how many."""
    count = 0
    for index in range(n_nodes):
        arc = work.nodes[work.order[index]].mate_arc
        work.links[INDEX(count)] = arc >> 1
        count += (arc & 1) == 0  # One end of each link holds the even arc, and NONE is odd.
    return count

"""Maximum vertex-weighted matching, by the greedy algorithm on the matching matroid.

The sets of nodes that some matching covers form a matroid, so it is exact to take the nodes from
heaviest to lightest and keep each one that can be covered along with those kept before it. Only
the ranking matters. Whether a node can join is one search of Edmonds' cardinality algorithm,
in which each blossom is a union-find set, led by its base.

Trees are pruned first, so the searches see only the cycles and the paths between them.
"""

from nsb_gym.compiling import kernel
from nsb_gym.randomness import Key
from nsb_gym.solvers.graph import (
    EXHAUSTED,
    INDEX,
    INNER,
    NONE,
    OUTER,
    UNREACHED,
    Graph,
    Index,
    Work,
    connect,
    list_matched,
    match,
    reverse,
    tail,
)
from nsb_gym.solvers.pruning import core_weight, list_core, prune, regrow
from nsb_gym.solvers.regions import by_regions, leader
from nsb_gym.solvers.sorting import sort_descending


@kernel
def _vertex_matching(graph: Graph, work: Work, n_links: int, key: Key) -> int:
    """Match `work.links[:n_links]`, given each node's positive `work.node_weight` below 2**62.

    The matching is left in `work.links`; return its size.
    """
    n_pruned = prune(graph, work, n_links)
    n_core = connect(graph, work, list_core(graph, work, n_links), key)
    for index in range(n_core):
        work.keys[0, index] = core_weight(work, work.order[index])
    sort_descending(work.order, n_core, work)
    _cover_in_order(graph, work, n_core)
    return regrow(graph, work, n_core, n_pruned, list_matched(work, n_core))


vertex_matching = by_regions(_vertex_matching, weighs_nodes=True)


@kernel
def _cover_in_order(graph: Graph, work: Work, n_nodes: int) -> None:
    """The matroid greedy, over `work.order[:n_nodes]`, heaviest first."""
    for rank in range(n_nodes):
        node = work.nodes[work.order[rank]]
        node.rank = rank
        node.label = UNREACHED
    # Invariant: of the nodes before `rank`, the covered ones are the matroid's best choice.
    for rank in range(n_nodes):
        root = work.order[rank]
        if work.nodes[root].mate_arc == NONE and not _take_free_neighbour(graph, work, root):
            _search(graph, work, root)


@kernel
def _take_free_neighbour(graph: Graph, work: Work, root: Index) -> bool:
    """Most searches would end at their first step, and need no tree."""
    for place in range(work.nodes[root].start, work.nodes[root].stop):
        neighbour = work.neighbours[place]
        if work.nodes[neighbour.node].mate_arc == NONE:
            match(graph, work, neighbour.arc)
            return True
    return False


@kernel
def _search(graph: Graph, work: Work, root: Index) -> None:
    """Cover `root` if an alternating path leads to a free node, or to a lighter outer one.

    A tree that finds neither is closed: paths can enter it, but not leave or end in it. It stays
    so while the matching changes elsewhere, and no later search enters it.
    """
    nodes = work.nodes
    size = _make_outer(work, root, 0)
    scanned = 0
    while scanned < size:
        here = work.queue[scanned]
        scanned += 1
        if nodes[here].rank > nodes[root].rank:
            _relabel_tree(graph, work, size, UNREACHED)
            mate = graph.head[nodes[here].mate_arc]
            nodes[here].mate_arc = NONE
            _flip_path(graph, work, nodes[mate].back_arc)
            return
        for place in range(nodes[here].start, nodes[here].stop):
            arc, there = work.neighbours[place].arc, work.neighbours[place].node
            if nodes[there].label == UNREACHED:
                if nodes[there].mate_arc == NONE:
                    _relabel_tree(graph, work, size, UNREACHED)
                    _flip_path(graph, work, reverse(arc))
                    return
                nodes[there].label = INNER
                nodes[there].back_arc = reverse(arc)
                nodes[there].blossom_base = there
                size = _make_outer(work, graph.head[nodes[there].mate_arc], size)
            elif nodes[there].label == OUTER and _base(work, here) != _base(work, there):
                base = _common_base(graph, work, here, there)
                size = _shrink_path(graph, work, arc, base, size)
                size = _shrink_path(graph, work, reverse(arc), base, size)
    _relabel_tree(graph, work, size, EXHAUSTED)


@kernel
def _make_outer(work: Work, node: Index, size: int) -> int:
    work.nodes[node].label = OUTER
    work.nodes[node].blossom_base = node
    work.queue[size] = node
    return size + 1


@kernel
def _relabel_tree(graph: Graph, work: Work, size: int, label: int) -> None:
    """The tree is its root, the other queued nodes and their mates."""
    work.nodes[work.queue[0]].label = label
    for index in range(1, size):
        node = work.nodes[work.queue[index]]
        node.label = label
        work.nodes[graph.head[node.mate_arc]].label = label


@kernel
def _flip_path(graph: Graph, work: Work, arc: Index) -> None:
    """Match `arc`, and rematch each node that this displaces, until the root is reached."""
    while True:
        broken = work.nodes[graph.head[arc]].mate_arc
        match(graph, work, arc)
        if broken == NONE:
            return
        arc = work.nodes[graph.head[broken]].back_arc


@kernel
def _base(work: Work, node: Index) -> Index:
    """The base of the outermost blossom that holds a node."""
    return leader(work.nodes.blossom_base, node)


@kernel
def _common_base(graph: Graph, work: Work, one: Index, other: Index) -> Index:
    """The first base that the paths from two outer nodes to the root share."""
    _mark_path(graph, work, one, True)
    base = _base(work, other)
    while not work.nodes[base].on_path:
        base = _base_above(graph, work, base)
    _mark_path(graph, work, one, False)
    return base


@kernel
def _mark_path(graph: Graph, work: Work, node: Index, mark: bool) -> None:
    base = _base(work, node)
    while base != NONE:
        work.nodes[base].on_path = mark
        base = _base_above(graph, work, base)


@kernel
def _base_above(graph: Graph, work: Work, base: Index) -> Index:
    if work.nodes[base].mate_arc == NONE:
        return INDEX(NONE)
    inner = work.nodes[graph.head[work.nodes[base].mate_arc]]
    return _base(work, graph.head[inner.back_arc])


@kernel
def _shrink_path(graph: Graph, work: Work, arc: Index, base: Index, size: int) -> int:
    """Absorb the tree path from the tail of `arc` into the blossom at `base`.

    Each outer node on it learns the way round the other side of the odd cycle, which gives its
    mate an even path to the root. Return the queue's new size.
    """
    nodes = work.nodes
    outer = tail(graph, arc)
    while _base(work, outer) != base:
        nodes[outer].back_arc = arc
        mate = graph.head[nodes[outer].mate_arc]
        if nodes[mate].label == INNER:
            size = _make_outer(work, mate, size)
        for node in (outer, mate):
            if nodes[node].blossom_base == node:
                nodes[node].blossom_base = base
        arc = reverse(nodes[mate].back_arc)
        outer = tail(graph, arc)
    return size

"""Maximum edge-weighted matching: Edmonds' primal-dual algorithm, one tree at a time.

Duals are kept doubled, so that they stay integers. An arc between two outermost blossoms has
`slack = dual[tail] + dual[head] - 2 * weight`. Throughout, no dual or slack is negative, and
matched arcs and the cycles of blossoms have no slack. The matching is then of maximum weight as
soon as every free node has dual 0. Each search brings that about for one node, and touches only
its own tree, so a sparse graph costs about linear time.
"""

from nsb_gym.compiling import kernel
from nsb_gym.compiling.intrinsics import select
from nsb_gym.randomness import Key, draw, shuffle
from nsb_gym.solvers.blossoms import (
    MEMBERS,
    Tree,
    attach,
    attach_pair,
    clear_tree,
    expand,
    holder,
    move_base,
    reset_blossoms,
    shrink,
)
from nsb_gym.solvers.graph import (
    INDEX,
    INNER,
    NONE,
    OUTER,
    Graph,
    Index,
    Work,
    connect,
    list_matched,
    match,
    reverse,
    tail,
)
from nsb_gym.solvers.regions import by_regions

MAX_WEIGHT = 2**58
FINISHED = -1


@kernel
def _weighted_matching(graph: Graph, work: Work, n_links: int, key: Key) -> int:
    """Match `work.links[:n_links]`, whose `work.link_weight` is in 1 to MAX_WEIGHT.

    Ties are broken at random. The matching is left in `work.links`; return its size.
    """
    n_nodes = connect(graph, work, n_links, key)
    shuffle(work.order, n_nodes, draw(key, -1))
    reset_blossoms(graph, work, n_nodes)
    _start_greedily(graph, work, n_links, n_nodes)
    tree = Tree(0, 0, 0)
    for index in range(n_nodes):
        root = work.order[index]
        if (work.nodes[root].mate_arc == NONE) & (work.blossoms[root].dual > 0):
            tree = clear_tree(work, _search(graph, work, tree, root))
    return list_matched(work, n_nodes)


weighted_matching = by_regions(_weighted_matching, weighs_nodes=False)


@kernel
def _start_greedily(graph: Graph, work: Work, n_links: int, n_nodes: int) -> None:
    """Find feasible duals, lower each as far as it goes, and match the arcs that become tight."""
    nodes, blossoms = work.nodes, work.blossoms
    for index in range(n_links):
        link = work.links[index]
        for end in (graph.head[2 * link], graph.head[2 * link + 1]):
            blossoms[end].dual = max(blossoms[end].dual, work.link_weight[link])
    for index in range(n_nodes):
        here = work.order[index]
        if nodes[here].mate_arc != NONE:
            continue
        # An arc's score is twice the dual that it needs, plus 1 if it leads to a free node.
        best, best_arc = 0, INDEX(NONE)
        for place in range(nodes[here].start, nodes[here].stop):
            arc, there = work.neighbours[place].arc, work.neighbours[place].node
            needed = 2 * work.link_weight[arc >> 1] - blossoms[there].dual
            score = 2 * needed + (nodes[there].mate_arc == NONE)
            best, best_arc = max(best, score), select(score > best, arc, best_arc)
        blossoms[here].dual = best >> 1
        if best & 1:
            match(graph, work, best_arc)


@kernel
def _search(graph: Graph, work: Work, tree: Tree, root: Index) -> Tree:
    """Grow a tree from a free node, until that node is matched or its dual is 0."""
    tree = attach(work, tree, root, OUTER, INDEX(NONE))
    while True:
        tree, step = _grow(graph, work, tree)
        if step == FINISHED:
            return tree
        _move_duals(graph, work, tree, step)
        for index in range(tree.members if tree.blossoms else 0):
            number = work.blossom_lists[MEMBERS, index]
            if _is_inner_blossom(graph, work, number) and work.blossoms[number].dual == 0:
                tree = expand(graph, work, tree, number)


@kernel
def _grow(graph: Graph, work: Work, tree: Tree) -> tuple[Tree, int]:
    """Follow each tight arc from an outer node.

    Return the tree and FINISHED, or else a step by which the duals of its nodes can safely move.
    The tree hangs together by tight arcs, so its duals share a parity and half a slack is whole.
    """
    nodes, blossoms = work.nodes, work.blossoms
    step, scanned = 4 * MAX_WEIGHT, 0
    while scanned < tree.outer:
        here = work.queue[scanned]
        scanned += 1
        if blossoms[here].dual == 0:
            _flip_path(graph, work, here, INDEX(NONE))
            return tree, FINISHED
        step = min(step, blossoms[here].dual)
        for place in range(nodes[here].start, nodes[here].stop):
            arc, there = work.neighbours[place].arc, work.neighbours[place].node
            target = blossoms[holder(work, there)]
            if (target.label == INNER) | (holder(work, there) == holder(work, here)):
                continue
            slack = blossoms[here].dual + blossoms[there].dual - 2 * work.link_weight[arc >> 1]
            if slack > 0:
                step = min(step, slack >> 1 if target.label == OUTER else slack)
            elif target.label == OUTER:
                tree = shrink(graph, work, tree, arc)
            elif nodes[target.base].mate_arc != NONE:
                tree = attach_pair(graph, work, tree, reverse(arc))
            else:
                move_base(graph, work, there)
                nodes[there].mate_arc = reverse(arc)
                _flip_path(graph, work, here, arc)
                return tree, FINISHED
    return tree, step


@kernel
def _is_inner_blossom(graph: Graph, work: Work, number: Index) -> bool:
    return number >= graph.n_nodes and work.blossoms[number].label == INNER


@kernel
def _move_duals(graph: Graph, work: Work, tree: Tree, step: int) -> None:
    """Lower outer nodes and raise inner ones, stopping where an inner blossom's dual reaches 0.

    Blossoms move against their nodes. Theirs are not doubled, so they move by the same step.
    """
    blossoms, members = work.blossoms, work.blossom_lists[MEMBERS]
    for index in range(tree.members if tree.blossoms else 0):
        if _is_inner_blossom(graph, work, members[index]):
            step = min(step, blossoms[members[index]].dual)
    for index in range(tree.members):
        number = members[index]
        is_node = number < graph.n_nodes
        label = blossoms[holder(work, number) if is_node else number].label
        direction = int(label == INNER) - int(label == OUTER)
        blossoms[number].dual += direction * (step if is_node else -step)


@kernel
def _flip_path(graph: Graph, work: Work, outer: Index, arc: Index) -> None:
    """Give an outer node the mate at `arc` (or none), and rematch its path up to the root."""
    while True:
        move_base(graph, work, outer)
        work.nodes[outer].mate_arc = arc
        up_arc = work.blossoms[holder(work, outer)].up_arc
        if up_arc == NONE:
            return
        inner_arc = work.blossoms[holder(work, graph.head[up_arc])].up_arc
        move_base(graph, work, tail(graph, inner_arc))
        work.nodes[tail(graph, inner_arc)].mate_arc = inner_arc
        outer, arc = graph.head[inner_arc], reverse(inner_arc)

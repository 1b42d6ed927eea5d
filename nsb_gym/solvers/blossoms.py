"""Nested blossoms and the alternating tree that the weighted matching grows over them.

A blossom is an odd cycle of children, each a node or a smaller blossom. Going round from the child
that holds the base, the second and third are matched to each other, then the fourth and fifth,
and so on. Only outermost blossoms carry a label.
"""

from typing import NamedTuple

from nsb_gym.compiling import kernel
from nsb_gym.solvers.graph import (
    INDEX,
    INNER,
    NONE,
    OUTER,
    UNREACHED,
    Graph,
    Index,
    Work,
    match,
    reverse,
    tail,
)

# The rows of `Work.blossom_lists`.
MEMBERS, UNUSED, PENDING = range(3)


class Tree(NamedTuple):
    """The lengths of the lists that a search keeps."""

    outer: int  # work.queue: its outer nodes
    members: int  # MEMBERS: each node and blossom that has been in it
    blossoms: int  # blossoms that exist; UNUSED holds the free numbers from here on


@kernel
def reset_blossoms(graph: Graph, work: Work, n_nodes: int) -> None:
    """Make each node of `work.order[:n_nodes]` a blossom by itself, with dual 0."""
    for index in range(n_nodes):
        node = work.order[index]
        single = work.blossoms[node]
        single.outermost = single.base = single.first_node = single.last_node = node
        single.parent, single.dual = NONE, 0
    for index in range(n_nodes // 2):
        work.blossom_lists[UNUSED, index] = graph.n_nodes + index


@kernel
def holder(work: Work, node: Index) -> Index:
    """The outermost blossom that holds a node."""
    return work.blossoms[node].outermost


@kernel
def attach(work: Work, tree: Tree, blossom: Index, label: int, up_arc: Index) -> Tree:
    """Hang an outermost blossom in the tree by `up_arc`."""
    work.blossoms[blossom].label = label
    work.blossoms[blossom].up_arc = up_arc
    outer, members = tree.outer, _enrol(work, blossom, tree.members)
    node = work.blossoms[blossom].first_node
    while True:
        members = _enrol(work, node, members)
        if label == OUTER:
            work.queue[outer] = node
            outer += 1
        if node == work.blossoms[blossom].last_node:
            return Tree(outer, members, tree.blossoms)
        node = work.blossoms[node].next_node


@kernel
def attach_pair(graph: Graph, work: Work, tree: Tree, up_arc: Index) -> Tree:
    """Hang the blossom at the tail of `up_arc` as inner, and its mate below it as outer."""
    inner = holder(work, tail(graph, up_arc))
    down_arc = work.nodes[work.blossoms[inner].base].mate_arc
    tree = attach(work, tree, inner, INNER, up_arc)
    return attach(work, tree, holder(work, graph.head[down_arc]), OUTER, reverse(down_arc))


@kernel
def _enrol(work: Work, blossom: Index, members: int) -> int:
    if work.blossoms[blossom].in_tree:
        return members
    work.blossoms[blossom].in_tree = True
    work.blossom_lists[MEMBERS, members] = blossom
    return members + 1


@kernel
def clear_tree(work: Work, tree: Tree) -> Tree:
    """Forget the tree, and keep the blossoms."""
    for index in range(tree.members):
        member = work.blossoms[work.blossom_lists[MEMBERS, index]]
        member.label = UNREACHED
        member.in_tree = False
    return Tree(0, 0, tree.blossoms)


@kernel
def _above(graph: Graph, work: Work, blossom: Index) -> Index:
    """A blossom's parent in the tree, or NONE for the root."""
    arc = work.blossoms[blossom].up_arc
    return INDEX(NONE) if arc == NONE else holder(work, graph.head[arc])


@kernel
def _mark_path(graph: Graph, work: Work, blossom: Index, mark: bool) -> None:
    while blossom != NONE:
        work.blossoms[blossom].on_path = mark
        blossom = _above(graph, work, blossom)


@kernel
def _close_cycle(graph: Graph, work: Work, arc: Index) -> Index:
    """Make siblings of the odd cycle that `arc` closes. Return the one nearest to the root."""
    blossoms = work.blossoms
    left, right = holder(work, tail(graph, arc)), holder(work, graph.head[arc])
    blossoms[left].sibling, blossoms[left].sibling_arc = right, arc
    _mark_path(graph, work, left, True)
    while not blossoms[right].on_path:
        above = _above(graph, work, right)
        blossoms[right].sibling, blossoms[right].sibling_arc = above, blossoms[right].up_arc
        right = above
    _mark_path(graph, work, left, False)
    while left != right:
        above = _above(graph, work, left)
        blossoms[above].sibling, blossoms[above].sibling_arc = left, reverse(blossoms[left].up_arc)
        left = above
    return left


@kernel
def _make_outermost(work: Work, blossom: Index) -> None:
    work.blossoms[blossom].parent = NONE
    node = work.blossoms[blossom].first_node
    work.blossoms[node].outermost = blossom
    while node != work.blossoms[blossom].last_node:
        node = work.blossoms[node].next_node
        work.blossoms[node].outermost = blossom


@kernel
def shrink(graph: Graph, work: Work, tree: Tree, arc: Index) -> Tree:
    """Make one outer blossom of the odd cycle that an arc between two outer ones closes."""
    blossoms = work.blossoms
    first = _close_cycle(graph, work, arc)
    number = work.blossom_lists[UNUSED, tree.blossoms]
    new = blossoms[number]
    new.dual, new.label, new.up_arc = 0, OUTER, blossoms[first].up_arc
    new.base, new.base_child = blossoms[first].base, first
    new.first_node = blossoms[first].first_node
    child = first
    while True:
        if blossoms[child].label == INNER:
            tree = attach(work, tree, child, OUTER, blossoms[child].up_arc)
        blossoms[child].label, blossoms[child].parent = UNREACHED, number
        new.last_node = blossoms[child].last_node
        child = blossoms[child].sibling
        if child == first:
            break
        blossoms[new.last_node].next_node = blossoms[child].first_node
    _make_outermost(work, number)
    return Tree(tree.outer, _enrol(work, number, tree.members), tree.blossoms + 1)


@kernel
def expand(graph: Graph, work: Work, tree: Tree, number: Index) -> Tree:
    """Dissolve an inner blossom. The even way from its entry to its base stays in the tree."""
    blossoms = work.blossoms
    first, entry_arc = blossoms[number].base_child, blossoms[number].up_arc
    blossoms[number].label = UNREACHED
    work.blossom_lists[UNUSED, tree.blossoms - 1] = number
    tree = Tree(tree.outer, tree.members, tree.blossoms - 1)
    child = first
    while blossoms[child].parent != NONE:
        _make_outermost(work, child)
        child = blossoms[child].sibling

    entered, forward = holder(work, tail(graph, entry_arc)), False
    while child != entered:
        child, forward = blossoms[child].sibling, not forward
    # The base child's mate is outside, and in the tree already. Each other inner child brings its.
    if forward:
        while child != first:
            tree = attach_pair(graph, work, tree, entry_arc)
            outer = blossoms[blossoms[child].sibling]
            child, entry_arc = outer.sibling, reverse(outer.sibling_arc)
        return attach(work, tree, first, INNER, entry_arc)
    child = first
    while True:
        up_arc = entry_arc if child == entered else blossoms[child].sibling_arc
        if child == first:
            tree = attach(work, tree, child, INNER, up_arc)
        else:
            tree = attach_pair(graph, work, tree, up_arc)
        if child == entered:
            return tree
        child = blossoms[blossoms[child].sibling].sibling


@kernel
def move_base(graph: Graph, work: Work, node: Index) -> None:
    """Rematch the inside of a node's outermost blossom so that the node is its base."""
    blossoms = work.blossoms
    # Invariant: the PENDING blossoms have their new base, and still the old matching inside.
    pending = _set_base(work, holder(work, node), node, 0)
    while pending:
        pending -= 1
        number = work.blossom_lists[PENDING, pending]
        first = blossoms[number].base
        while blossoms[first].parent != number:
            first = blossoms[first].parent
        blossoms[number].base_child = first
        pending = _set_base(work, first, blossoms[number].base, pending)
        child = blossoms[first].sibling
        while child != first:
            arc, partner = blossoms[child].sibling_arc, blossoms[child].sibling
            match(graph, work, arc)
            pending = _set_base(work, child, tail(graph, arc), pending)
            pending = _set_base(work, partner, graph.head[arc], pending)
            child = blossoms[partner].sibling


@kernel
def _set_base(work: Work, blossom: Index, node: Index, pending: int) -> int:
    if work.blossoms[blossom].base == node:
        return pending
    work.blossoms[blossom].base = node
    work.blossom_lists[PENDING, pending] = blossom
    return pending + 1

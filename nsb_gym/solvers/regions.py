"""Matching a large graph a region at a time, so that the work stays within the processor's cache.

A region is a set of whole components with nearby numbers. It is copied into a small graph of its
own, and no link joins it to another, so the union of the regions' matchings is exact.
"""

from collections.abc import Callable
from typing import Any

from nsb_gym.arrays import Array
from nsb_gym.compiling import kernel, routine
from nsb_gym.compiling.intrinsics import select
from nsb_gym.randomness import Key, draw
from nsb_gym.solvers.graph import INDEX, NONE, Graph, Index, Work
from nsb_gym.solvers.sorting import sort_descending

# `matching(graph, work, n_links, key)` matches `work.links[:n_links]`, leaves the matched links at
# the start of that list, and returns how many they are.
Matching = Callable[[Graph, Work, int, Key], int]

REGION_BITS = 10

# The rows of `Work.regions`: two by the graph's nodes, and two by a region's links and arcs.
PARENT, OWN_NUMBER, LINKS, HEAD = range(4)


@kernel
def leader(parent: Array, node: Index) -> Index:
    """The node that stands for a node's set in a union-find forest, found by path halving."""
    found = parent[parent[node]]  # Nearly always far enough, so the loop is well predicted.
    while parent[found] != found:
        parent[found] = parent[parent[found]]
        found = parent[found]
    return found


def by_regions(matching: Matching, weighs_nodes: bool) -> Matching:
    """Make a matching split large graphs. It reads `node_weight` or else `link_weight`."""

    @kernel
    def match_regions(graph: Graph, work: Work, n_links: int, key: Key, regions: Any) -> int:
        if regions is None:  # Of an argument, numba knows this and compiles one branch only.
            return matching(graph, work, n_links, key)
        _sort_by_region(graph, work, n_links)
        # Invariant: work.links has the matched links, a gap, then the links still to do.
        own, matched, done = _region_work(work), 0, 0
        while done < n_links:
            region = _copy_region(graph, work, work.links[done:n_links], weighs_nodes)
            count = matching(region, own, region.n_links, draw(key, done))
            for index in range(count):
                own.links[index] = work.links[done + own.links[index]]
            for index in range(count):
                work.links[matched + index] = own.links[index]
            matched, done = matched + count, done + region.n_links
        return matched

    @routine
    def match_graph(graph: Graph, work: Work, n_links: int, key: Key) -> int:
        return match_regions(graph, work, n_links, key, work.regions)

    return match_graph


@kernel
def _sort_by_region(graph: Graph, work: Work, n_links: int) -> None:
    """A component's leader is its first node, whose high bits name the region."""
    parent = work.regions[PARENT]
    for node in range(graph.n_nodes):
        parent[node], work.regions[OWN_NUMBER, node] = node, NONE
    for index in range(n_links):
        link = work.links[index]
        one, other = leader(parent, graph.head[2 * link]), leader(parent, graph.head[2 * link + 1])
        parent[max(one, other)] = min(one, other)
    for node in range(graph.n_nodes):  # Parents come first, so one pass points all at leaders.
        parent[node] = parent[parent[node]]
    last_region = graph.n_nodes >> REGION_BITS
    for index in range(n_links):
        first = parent[graph.head[2 * work.links[index]]]
        work.keys[0, index] = last_region - (first >> REGION_BITS)
    sort_descending(work.links, n_links, work)


@kernel
def _copy_region(graph: Graph, work: Work, links: Array, weighs_nodes: bool) -> Graph:
    """Renumber the region that `links` starts with, and set up the scratch memory for it."""
    parent, numbers, head = work.regions[PARENT], work.regions[OWN_NUMBER], work.regions[HEAD]
    region = parent[graph.head[2 * links[0]]] >> REGION_BITS
    n_links = 0
    while n_links < links.size and parent[graph.head[2 * links[n_links]]] >> REGION_BITS == region:
        n_links += 1
    n_nodes = 0
    for index in range(n_links):
        link = links[index]
        for side in range(2):
            node = graph.head[2 * link + side]
            is_new = numbers[node] == NONE
            number = numbers[node] = select(is_new, INDEX(n_nodes), numbers[node])
            n_nodes += is_new
            head[2 * index + side] = number
            if weighs_nodes:
                work.region_weight[number] = work.node_weight[node]
        if not weighs_nodes:
            work.region_weight[index] = work.link_weight[link]
        work.regions[LINKS, index] = index
    for number in range(n_nodes):
        work.nodes[number].stop = 0
    for arc in range(2 * n_links):
        work.nodes[head[arc]].stop += 1
    start = 0
    for number in range(n_nodes):
        work.nodes[number].start = start
        start += work.nodes[number].stop
    return Graph(n_nodes, n_links, head, *graph[3:])


@kernel
def _region_work(work: Work) -> Work:
    """The same scratch memory, but for the links and weights, which are the region's."""
    return Work(work.regions[LINKS], work.region_weight, work.region_weight, *work[3:])

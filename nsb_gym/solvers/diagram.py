"""All the independent sets of a conflict graph, as a decision diagram that is built once.

Links are decided in a fixed order. A node stands for the links that are still free, and leads to
two others: its first link is skipped, or taken. Histories that leave the same links free share a
node, so a network that lies in a plane needs few. One pass over them finds the heaviest set.
"""

import functools
from array import array
from typing import Any

import numpy as np

from nsb_gym.arrays import Array, Ints, Records
from nsb_gym.compiling import kernel
from nsb_gym.limits import MAX_DIAGRAM_NODES
from nsb_gym.solvers.graph import INDEX

# Node 0 has no free link. Any other leads to earlier nodes, and the last has every link free.
DECISION = np.dtype([("link", INDEX), ("skipped", INDEX), ("taken", INDEX)], align=True)
NO_DIAGRAM = np.zeros(0, DECISION)


def make_diagram(start: Array, neighbours: Array) -> Records:
    """The diagram for compressed lists of neighbours, or no nodes if it would need too many."""
    return _build(start.tobytes(), neighbours.tobytes())


@functools.lru_cache(maxsize=4)
def _build(start_bytes: bytes, neighbour_bytes: bytes) -> Records:
    from scipy.sparse import csr_array

    start, neighbours = (np.frombuffer(data, INDEX) for data in (start_bytes, neighbour_bytes))
    start, neighbours = start.astype(np.int32), neighbours.astype(np.int32)  # as SciPy 1.13 needs
    n_links = len(start) - 1
    graph = csr_array((np.ones(len(neighbours)), neighbours, start), shape=(n_links, n_links))
    order = _order(graph)
    fits = ~graph.astype(np.bool_).toarray()[order][:, order]
    rows = np.packbits(np.tril(fits, -1), axis=1, bitorder="little")

    # Bit `i` of a node is link `order[i]`. Layer `i + 1` numbers the nodes whose highest bit it is.
    layers: list[dict[int, int]] = [{} for _ in range(n_links + 1)]
    layers[-1][(1 << n_links) - 1] = 0
    sizes, children = [], array("q")
    for place in reversed(range(n_links)):
        nodes, own, fitting = layers.pop(), 1 << place, int.from_bytes(rows[place], "little")
        sizes.append(len(nodes))
        # A wide layer far from the end is a sign to give up early.
        if len(children) // 2 + len(nodes) * (1 + place // 4) > MAX_DIAGRAM_NODES:
            return NO_DIAGRAM
        for node in reversed(nodes):
            for child in (node & fitting, node ^ own):
                layer = layers[height := child.bit_length()]
                children.append(height << 32 | layer.setdefault(child, len(layer)))

    sizes.reverse()
    codes, layer_start = np.asarray(children)[::-1], np.cumsum([0, 1, *sizes])
    diagram = np.zeros(layer_start[-1], DECISION)
    diagram["link"][1:] = np.repeat(order, sizes)
    numbers = layer_start[codes >> 32] + (codes & 0xFFFFFFFF)
    diagram["skipped"][1:], diagram["taken"][1:] = numbers.reshape(-1, 2).T
    return diagram


def _order(graph: Any) -> Ints:
    """Line up each component from one far end, then centre each link among its neighbours."""
    from scipy.sparse import csgraph

    component = csgraph.connected_components(graph)[1]
    degree, order = np.diff(graph.indptr), np.argsort(component, kind="stable")
    firsts = np.unique(component[order], return_index=True)[1]
    for _ in range(3):
        steps = csgraph.dijkstra(graph, indices=order[firsts], unweighted=True, min_only=True)
        order = np.lexsort((degree, -steps, component))
    for _ in range(min(len(order) // 4, 40)):
        place = np.argsort(order)
        order = np.lexsort(((graph @ place + place) / (degree + 1), component))
    return order


@kernel
def follow_diagram(diagram: Records, weights: Ints, best: Ints, schedule: Array) -> int:
    """List the heaviest set in `schedule`, and return its size. It has no link of weight 0."""
    best[0] = 0
    for index in range(1, len(diagram)):
        node = diagram[INDEX(index)]
        best[INDEX(index)] = max(best[node.skipped], best[node.taken] + weights[node.link])
    count, at = 0, INDEX(len(diagram) - 1)
    while at:
        node = diagram[at]
        takes = best[at] > best[node.skipped]
        schedule[INDEX(count)] = node.link
        count += takes
        at = node.taken if takes else node.skipped
    return count

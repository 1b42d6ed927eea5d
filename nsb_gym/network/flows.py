"""`Flows`: where packets start and end, the queues that they wait in, and the moves between those.

A queue holds packets with the same thing left to do: the same rest of a route or, under free
routing, the same node and destination. A move takes packets over one link, to a queue or out.
"""

import itertools
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Array, Floats, Ints, digest, immutable
from nsb_gym.errors import InputError
from nsb_gym.network.items import Items
from nsb_gym.network.model import Network
from nsb_gym.text import terminal_text

ROUTINGS = {
    "fixed": "each flow keeps to its route, with gaps filled by a shortest path",
    "free": "a flow is two nodes, and the scheduler also routes",
}
LINK, SENDER, SOURCE, TARGET = range(4)
OUT = -1  # the target of a move that delivers its packets

Path = tuple[int, ...]  # of node indices


class FlowListing(NamedTuple):
    """Flows as their source lists them."""

    flows: Sequence[Sequence[Any]]  # the labels of each one's nodes
    where: Callable[[int], str]  # names the file and a flow's place in it
    cells: Mapping[str, Sequence[Any]]  # the columns of rate and packets, if there are any
    separator: str | None = None  # of the cells
    is_matrix: bool = False


class FlowError(InputError):
    """A fault of one flow, whose `path` lets a file's reader name the line."""

    def __init__(self, message: str, path: Path = ()) -> None:
        super().__init__(message)
        self.path = path


@dataclass(frozen=True, eq=False, repr=False)
class Flows:
    """Build one with `route`.

    Attributes:
        paths: each flow's whole route, or under free routing its source and destination.
        entries: `(f,)` each flow's first queue.
        moves: `(k, 4)` rows of link, sending node, source queue, and target queue or OUT. They are
            in the order of their source queues.
        hops: `(q,)` the fewest links that each queue's packets have yet to cross.
        destinations: `(q,)` the node at which they leave.
        rate, packets: `(f,)`, if a file gave them.
    """

    network: Network
    routing: str
    paths: tuple[Path, ...]
    entries: Ints
    moves: Ints
    hops: Ints
    destinations: Ints
    rate: Floats | None = None
    packets: Ints | None = None

    @property
    def n_queues(self) -> int:
        return len(self.hops)

    @cached_property
    def first_moves(self) -> Ints:
        """`(q + 1,)`: where each queue's moves start."""
        return np.searchsorted(self.moves[:, SOURCE], np.arange(self.n_queues + 1))

    @cached_property
    def queue_nodes(self) -> Ints:
        """`(q,)`: the node at which each queue is."""
        return self.moves[self.first_moves[:-1], SENDER]

    @cached_property
    def gains(self) -> Ints:
        """`(k,)`: the hops that each move gains. That is 1 on a shortest path, and less off it."""
        return self.hops[self.moves[:, SOURCE]] - np.append(self.hops, 0)[self.moves[:, TARGET]]

    @cached_property
    def shares(self) -> Floats:
        """`(k,)`: each move's share of its queue, if packets split evenly over shortest paths."""
        sources, is_shortest = self.moves[:, SOURCE], self.gains > 0
        return is_shortest / np.bincount(sources, is_shortest)[sources]

    def link_sums(self, amounts: Array) -> Floats:
        """`(m,)`: how much of the `(f,)` amounts crosses each link, by those shares."""
        passing = np.bincount(self.entries, amounts, self.n_queues + 1).astype(np.float64)
        sums = np.zeros(self.network.n_links)
        for moves in self._levels:
            link, _, source, target = self.moves[moves].T
            crossing = passing[source] * self.shares[moves]
            np.add.at(passing, target, crossing)
            np.add.at(sums, link, crossing)
        return sums

    @cached_property
    def _levels(self) -> list[Ints]:
        """The moves on shortest paths by the hops that are left, most first."""
        moves = np.flatnonzero(self.gains > 0)
        hops = self.hops[self.moves[moves, SOURCE]]
        order = np.argsort(-hops, kind="stable")
        return np.split(moves[order], np.flatnonzero(np.diff(hops[order])) + 1)

    @cached_property
    def labels(self) -> tuple[tuple[Hashable, ...], ...]:
        """`paths`, by the labels of their nodes."""
        return tuple(tuple(self.network.nodes[node] for node in path) for path in self.paths)

    def queue_label(self, queue: int) -> tuple[Hashable, ...]:
        """The rest of its route, or under free routing its node and destination."""
        path: list[int] = []
        while queue != OUT and not (path and self.routing == "free"):
            path.append(self.queue_nodes[last := queue])
            queue = self.moves[self.first_moves[queue], TARGET]
        return tuple(self.network.nodes[node] for node in (*path, self.destinations[last]))

    @cached_property
    def items(self) -> Items:
        """For arguments with a value for each flow. A key is its path, or else its two ends."""
        return Items("flow", len(self.paths), self._flow_name, self._find_flow)

    @cached_property
    def queue_items(self) -> Items:
        return Items("queue", self.n_queues, self._queue_name, self._find_queue)

    def _flow_name(self, flow: int) -> str:
        return path_name(self.labels[flow])

    def _queue_name(self, queue: int) -> str:
        return path_name(self.queue_label(queue))

    def _find_flow(self, *nodes: object) -> int | None:
        return self._flow_index.get(tuple(map(self.network.find_node, nodes)))

    def _find_queue(self, *nodes: object) -> int | None:
        return self._queue_index.get(tuple(map(str, nodes)))

    @cached_property
    def _flow_index(self) -> dict[Path, int | None]:
        """Two ends that several flows share find none."""
        index: dict[Path, int | None] = {}
        for flow, path in enumerate(self.paths):
            index[path[0], path[-1]] = None if (path[0], path[-1]) in index else flow
        return index | {path: flow for flow, path in enumerate(self.paths)}

    @cached_property
    def _queue_index(self) -> dict[tuple[str, ...], int]:
        return {tuple(map(str, self.queue_label(queue))): queue for queue in range(self.n_queues)}

    def identity(self) -> str:
        return digest(self.entries, self.moves)

    def __str__(self) -> str:
        routes = "on fixed routes" if self.routing == "fixed" else "routed freely"
        return f"{len(self.paths):,} {routes}"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled arrays are writable, so freeze them again.
        return _flows, tuple(getattr(self, own.name) for own in fields(self))


def path_name(labels: Sequence[object]) -> str:
    """Name a flow or a queue by its nodes, for messages."""
    names = [terminal_text(label)[:60] for label in labels]
    return "→".join(names if len(names) <= 8 else [*names[:4], "…", *names[-3:]])


def split_route(network: Network, text: str) -> list[str]:
    """The nodes of a route such as `a-b-c`, `a > b` or `[a, b]`, or none if it is no route."""
    for mark in ("->|[>→]", "[,;|]", r"\s+", "-"):
        nodes = [part.strip(" '\"") for part in re.split(mark, text.strip("[]() "))]
        if len(nodes) > 1 and all(network.find_node(node) >= 0 for node in nodes):
            return nodes
    return []


def single_hops(network: Network) -> Flows:
    """The default: each link is a flow and a queue, with one move out of the network."""
    own = np.arange(network.n_links)
    moves = np.column_stack([own, network.links[:, 0], own, np.full_like(own, OUT)])
    paths = tuple(map(tuple, network.links.tolist()))
    return _flows(network, "fixed", paths, own, moves, np.ones_like(own), network.links[:, 1])


def route(network: Network, paths: Sequence[Path], routing: str) -> Flows:
    """Lay out flows that are given by two nodes or more. Under free routing they must be pairs."""
    for path in paths:
        if len(set(path)) == 1:  # A longer route may be a ring.
            raise _fault(network, path, "has its source as its destination")
        if any(node == after for node, after in itertools.pairwise(path)):
            raise _fault(network, path, "names a node twice in a row")
        if routing == "free" and len(path) > 2:
            raise _fault(network, path, 'is a route, but with routing="free" a flow is two nodes')
    return (_along_routes if routing == "fixed" else _freely)(network, _Arcs(network), paths)


class _Arcs:
    """The directions in which links can send, in the order of their senders and then receivers."""

    def __init__(self, network: Network) -> None:
        from scipy.sparse import csr_array

        arcs = np.column_stack([network.links, np.arange(network.n_links)])
        if not network.directed:
            arcs = np.vstack([arcs, arcs[:, [1, 0, 2]]])
        self.senders, self.receivers, self.links = arcs[np.lexsort(arcs.T[1::-1])].T
        n = network.n_nodes
        self.start = np.searchsorted(self.senders, np.arange(n + 1))
        ends = self.receivers.astype(np.int32), self.senders.astype(np.int32)
        self._backwards = csr_array((np.ones(len(arcs)), ends), shape=(n, n))

    def hops_to(self, destination: int) -> Ints:
        """`(n,)`: each node's distance from a destination, or −1 if it has no path there."""
        from scipy.sparse.csgraph import dijkstra

        hops = dijkstra(self._backwards, indices=destination, unweighted=True)
        return np.where(np.isfinite(hops), hops, -1).astype(np.int64)

    def leaving(self, node: int) -> slice:
        return slice(self.start[node], self.start[node + 1])


def _along_routes(network: Network, arcs: _Arcs, paths: Sequence[Path]) -> Flows:
    routes = _with_gaps_filled(network, arcs, paths)
    _check_distinct(network, routes)
    # A queue is known by its node, the next node, and the queue that it leads to.
    queues: dict[tuple[int, int, int], int] = {}
    rows: list[tuple[Any, ...]] = []
    entries = []
    for path in routes:
        queue = OUT
        for left, (node, after) in enumerate(reversed(list(itertools.pairwise(path))), 1):
            target, queue = queue, queues.setdefault((node, after, queue), len(queues))
            if queue == len(rows):
                rows.append(
                    (network.link_between(node, after), node, queue, target, left, path[-1])
                )
        entries.append(queue)
    table = np.array(rows, np.int64)
    # Number the queues along the routes, and not back from their ends.
    firsts = np.unique(np.maximum.accumulate(entries))
    order = np.lexsort((-table[:, SOURCE], np.searchsorted(firsts, table[:, SOURCE])))
    table, number = table[order], np.append(np.argsort(order), OUT)
    table[:, SOURCE : TARGET + 1] = number[table[:, SOURCE : TARGET + 1]]
    return _flows(network, "fixed", routes, number[entries], table[:, :4], *table[:, 4:].T)


def _with_gaps_filled(network: Network, arcs: _Arcs, paths: Sequence[Path]) -> list[Path]:
    """Of several shortest paths, a gap takes the next node with the lowest index at each step."""
    gaps: dict[int, dict[int, Path]] = {}  # For each end, a path that needs a way from each start.
    for path in paths:
        for node, after in itertools.pairwise(path):
            if network.link_between(node, after) is None:
                gaps.setdefault(after, {}).setdefault(node, path)
    _check_size(len(gaps) * len(arcs.links), limits.MAX_ROUTE_STEPS, "steps of search")
    ways, size = {}, sum(map(len, paths))
    for end, starts in gaps.items():
        hops = arcs.hops_to(end)
        size += int(hops[list(starts)].sum())
        _check_size(size, limits.MAX_ROUTE_HOPS, "hops")
        for start, path in starts.items():
            if hops[start] < 0:
                raise _no_path(network, path, start, end)
            way = [start]
            while way[-1] != end:
                ahead = arcs.receivers[arcs.leaving(way[-1])]
                way.append(int(ahead[(hops[ahead] == hops[way[-1]] - 1).argmax()]))
            ways[start, end] = way[1:]
    _check_size(size, limits.MAX_ROUTE_HOPS, "hops")
    return [
        (path[0], *(n for hop in itertools.pairwise(path) for n in ways.get(hop, hop[1:])))
        for path in paths
    ]


def _freely(network: Network, arcs: _Arcs, pairs: Sequence[Path]) -> Flows:
    """Each node with a path to a destination has a queue for it, and a move to each other such."""
    _check_distinct(network, pairs)
    sources: dict[int, list[int]] = {}
    for flow, (_, destination) in enumerate(pairs):
        sources.setdefault(destination, []).append(flow)
    _check_size(len(sources) * (network.n_nodes - 1), limits.MAX_QUEUES, "queues")
    _check_size(len(sources) * len(arcs.links), limits.MAX_MOVES, "moves")
    entries, moves, distances, ends, first = np.zeros(len(pairs), np.int64), [], [], [], 0
    for destination, own in sources.items():
        hops = arcs.hops_to(destination)
        queue = np.where(hops > 0, first + np.cumsum(hops > 0) - 1, OUT)
        for flow in own:
            if hops[pairs[flow][0]] < 0:
                raise _no_path(network, pairs[flow], *pairs[flow])
            entries[flow] = queue[pairs[flow][0]]
        rows = arcs.links, arcs.senders, queue[arcs.senders], queue[arcs.receivers]
        moves.append(np.column_stack(rows)[(hops[arcs.senders] > 0) & (hops[arcs.receivers] >= 0)])
        distances.append(hops[hops > 0])
        ends.append(np.full_like(distances[-1], destination))
        first += len(ends[-1])
    return _flows(network, "free", pairs, entries, *map(np.concatenate, (moves, distances, ends)))


def _flows(network: Network, routing: str, paths: Sequence[Path], *arrays: Any) -> Flows:
    frozen: Any = (None if array is None else immutable(np.array(array)) for array in arrays)
    return Flows(network, routing, tuple(paths), *frozen)


def _check_distinct(network: Network, paths: Sequence[Path]) -> None:
    seen: set[Path] = set()
    for path in paths:
        if path in seen:
            raise _fault(network, path, "is listed twice; list it once, with the sum of its rates")
        seen.add(path)


def _check_size(size: int, limit: int, things: str) -> None:
    if size > limit:
        raise InputError(
            f"these flows need up to {size:,} {things}, which exceeds the limit of {limit:,}; use "
            "fewer destinations or a smaller network"
        )


def _no_path(network: Network, path: Path, start: int, end: int) -> InputError:
    one, other = (terminal_text(network.nodes[node]) for node in (start, end))
    return _fault(network, path, f"has no path from {one} to {other}")


def _fault(network: Network, path: Path, fault: str) -> InputError:
    return FlowError(f"the flow {path_name([network.nodes[node] for node in path])} {fault}", path)

"""Whatever a user passes as `interference` or as `conflicts`, as an `Interference`."""

import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Floats, Ints
from nsb_gym.errors import InputError, unknown_name
from nsb_gym.network.attributes import node_positions
from nsb_gym.network.convert import as_network
from nsb_gym.network.files.numbers import to_count, to_number
from nsb_gym.network.interference import Interference
from nsb_gym.network.items import check_ordered
from nsb_gym.network.listing import warn
from nsb_gym.network.model import Network, link_keys
from nsb_gym.network.reach import too_many_conflicts, within_hops, within_range
from nsb_gym.text import shown

MODELS = {
    "one-hop": "links that share a node conflict",
    "two-hop": "so do links that a third link joins",
    "hops:K": "links within K steps of each other conflict",
    "range:R": "links with any ends within the distance R conflict",
    "none": "wired links: all can send at once",
}
_ALIASES = {"one-hop": "hops:1", "two-hop": "hops:2"}


def as_interference(value: object, network: Network) -> Interference:
    """Return the model for a name in `MODELS`, or for pairs of conflicting links.

    A link in a pair is its index or its two nodes. Links that share a node conflict, unless the
    model is "none".

    >>> path = as_network([("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")])
    >>> [group.tolist() for group in as_interference("two-hop", path).group_links.split()]
    [[0, 1, 2], [1, 2, 3]]
    >>> as_interference([(("a", "b"), ("d", "e"))], path).conflicts.tolist()
    [[0, 1], [0, 3], [1, 2], [2, 3]]
    """
    if isinstance(value, Interference):
        if not np.array_equal(value.network.links, network.links):
            raise InputError(f"interference was built for {value.network.name}'s links")
        # The network that was asked for may have other labels, values or directions.
        return value if value.network is network else replace(value, network=network)
    if isinstance(value, str):
        return _named(value, network)
    listed = _listed_pairs(value, network)
    return _checked(network, "custom", np.vstack([within_hops(network, 1), listed]))


def resolve_interference(
    network: object, interference: object, conflicts: object, directed: object = None
) -> Interference:
    """The model that a network and its `interference` describe, or else a conflict graph."""
    if not isinstance(directed, bool | np.bool_ | None):
        raise InputError(f"directed must be True or False, found {shown(directed)}")
    if isinstance(network, Network) and network.directed and directed is not None and not directed:
        raise InputError(
            f"directed is False, but {shown(network.name)} is a directed Network; leave directed "
            "out, or build the network without it"
        )
    if conflicts is None:
        model = "one-hop" if interference is None else interference
        return as_interference(model, as_network(network, bool(directed)))
    if directed:
        raise InputError("conflicts= has no nodes that links share, so it takes no directed")
    if network is not None:
        raise InputError(
            "conflicts= describes a whole network, so it takes no topology; for a topology with "
            "further conflicts, give interference= the pairs of links"
        )
    if not (interference is None or (isinstance(interference, str) and interference == "one-hop")):
        raise InputError("conflicts= lists all the conflicts, so it takes no interference")
    return conflict_network(conflicts)[1]


def conflict_network(conflicts: object) -> tuple[Network, Interference]:
    """Read anything that `as_network` takes as a conflict graph, whose vertex `i` is link `i`.

    Vertices that are all labelled by whole numbers go in the order of those, and others as listed.
    No two links of the network share a node: link `i` runs from node `tx{i}` to node `rx{i}`.

    >>> network, interference = conflict_network([(2, 0), (0, 1)])
    >>> network.link_label(2), interference.conflicts.tolist()
    ('tx2-rx2', [[0, 1], [0, 2]])
    """
    labels, pairs, points, name = _read_conflict_graph(conflicts)
    order = _vertex_order(labels)
    network = Network(
        [f"{end}{link}" for link in range(len(labels)) for end in ("tx", "rx")],
        np.arange(2 * len(labels)).reshape(-1, 2),
        positions=None if points is None else _ends_around(points[order, :2]),
        name=name,
    )
    return network, _checked(network, "conflicts", np.argsort(order)[pairs])


def _named(name: str, network: Network) -> Interference:
    if name == "none":
        return _checked(network, name, np.zeros((0, 2), np.int64))
    family, _, argument = _ALIASES.get(name, name).partition(":")
    if family not in ("hops", "range"):
        raise unknown_name("interference", name, MODELS)
    try:
        if family == "range":
            distance = _distance(argument)
            return _checked(network, f"range:{distance:.15g}", within_range(network, distance))
        hops = _hops(argument)
        # The matching solvers need a graph in which no two links join the same nodes.
        if hops == 1 and not (network.directed and _has_opposite_links(network)):
            return Interference(network)
        plain = {1: "one-hop", 2: "two-hop"}.get(hops, f"hops:{hops}")
        return _checked(network, plain, within_hops(network, hops))
    except InputError as error:
        raise InputError(f"interference {shown(name)}: {error}") from None


def _has_opposite_links(network: Network) -> bool:
    return len(np.unique(link_keys(network.links, network.n_nodes))) < network.n_links


def _hops(text: str) -> int:
    if not (text.strip().isdecimal() and len(text) < 20 and 1 <= int(text) <= limits.MAX_HOPS):
        raise InputError(f"the form is hops:K, with a whole number from 1 to {limits.MAX_HOPS}")
    return int(text)


def _distance(text: str) -> float:
    if not 0 <= (distance := to_number(text)) < np.inf or "," in text:
        raise InputError("the form is range:R, with a finite distance that is not negative")
    return distance


def _checked(network: Network, name: str, pairs: Ints) -> Interference:
    """Sort the pairs, merge repeats, and refuse now whatever is past a limit."""
    n_links = network.n_links
    keys = np.sort(link_keys(pairs, n_links))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    if len(keys) > limits.MAX_CONFLICTS:
        raise too_many_conflicts()
    pairs = np.column_stack(np.divmod(keys, n_links))
    neighbours = np.bincount(pairs.ravel(), minlength=n_links)
    if neighbours.max() > limits.MAX_NEIGHBOURS:
        raise InputError(
            f"link {network.link_label(int(neighbours.argmax()))} conflicts with "
            f"{neighbours.max():,} others, which exceeds the limit of {limits.MAX_NEIGHBOURS:,}"
        )
    interference = Interference(network, name, pairs)
    _ = interference.group_links
    return interference


def _listed_pairs(value: object, network: Network) -> Ints:
    if not isinstance(value, Iterable) or (
        isinstance(value, Mapping | bytes) and type(value).__name__ != "EdgeView"
    ):
        raise InputError(
            f"interference must be one of {', '.join(MODELS)}, or a list of pairs of links, "
            f"found {shown(value)}"
        )
    if hasattr(value, "__array__"):
        value = array = np.atleast_1d(np.asarray(value))
        if len(array) > 2 * limits.MAX_CONFLICTS:  # Each may be listed both ways.
            raise too_many_conflicts()
        if array.dtype.kind in "iu" and array.shape[1:] == (2,) and _all_valid(array, network):
            return array.astype(np.int64)
    pairs = [_link_pair(pair, network, index) for index, pair in enumerate(value)]
    return np.array(pairs, np.int64).reshape(-1, 2)


def _all_valid(pairs: Ints, network: Network) -> bool:
    in_range = (pairs >= 0) & (pairs < network.n_links)
    return bool(in_range.all() and (pairs[:, 0] != pairs[:, 1]).all())


def _link_pair(pair: Any, network: Network, index: int) -> tuple[int, int]:
    place = f"interference, pair {index}"
    if not _is_pair(pair):
        raise InputError(f"{place}: expected two links, found {shown(pair)}")
    one, other = (_link_index(link, network, place) for link in pair)
    if one == other:
        raise InputError(f"{place}: link {network.link_label(one)} cannot conflict with itself")
    return one, other


def _link_index(link: Any, network: Network, place: str) -> int:
    if _is_pair(link):
        check_ordered(place, link, network.find_link)
        if (found := network.find_link(*link)) is None:
            raise InputError(f"{place}: {shown(link)} is not a link of the network")
        return found
    is_index = isinstance(link, int | np.integer) and not isinstance(link, bool)
    if not (is_index and 0 <= link < network.n_links):
        raise InputError(
            f"{place}: a link is its two nodes or its index from 0 to {network.n_links - 1}, "
            f"found {shown(link)}"
        )
    return int(link)


def _is_pair(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.shape[:1] == (2,)
    return isinstance(value, tuple | list | set | frozenset) and len(value) == 2


def _read_conflict_graph(source: Any) -> tuple[Sequence[Hashable], Ints, Floats | None, str]:
    """Its labels, edges, positions and name. Unlike a network, a graph may have no edges."""
    is_graph = "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph)
    if is_graph and len(source) and not source.number_of_edges():
        points, _ = node_positions(source.nodes.values(), [])
        return list(source), np.zeros((0, 2), np.int64), points, str(source.name or "graph")
    try:
        graph = as_network(source)
    except InputError as error:
        raise InputError(f"conflicts, read as a topology: {error}") from None
    return graph.nodes, graph.links, graph.positions, graph.name


def _vertex_order(labels: Sequence[Hashable]) -> Ints:
    numbers = [to_count(str(label)) for label in labels]
    if None in numbers:
        return np.arange(len(labels))
    order = sorted(range(len(labels)), key=lambda vertex: numbers[vertex] or 0)
    low, high = numbers[order[0]] or 0, numbers[order[-1]] or 0
    if low > 1 or high - low >= len(labels):
        note = (
            f"the {len(labels):,} vertices have numbers from {low} to {high}, and become links 0 "
            f"to {len(labels) - 1} in that order; for a link without conflicts, pass a networkx "
            "graph that has its vertex"
        )
        warn("conflicts", [note])
    return np.array(order, np.int64)


def _ends_around(points: Floats) -> Floats:
    """(2m, 2): each link lies level across its point, a third as long as the usual spacing."""
    from scipy.spatial import KDTree

    gaps = KDTree(points).query(points, k=2)[0][:, 1]
    gaps = gaps[(gaps > 0) & np.isfinite(gaps)]
    half = (np.median(gaps) if gaps.size else 1.0) / 6
    return (points[:, None] + [[-half, 0], [half, 0]]).reshape(-1, 2)

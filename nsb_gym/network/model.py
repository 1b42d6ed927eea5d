"""The immutable `Network`."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Array, Floats, Ints, immutable
from nsb_gym.checks import as_array
from nsb_gym.errors import InputError
from nsb_gym.network.items import Items, per_item
from nsb_gym.text import shown, terminal_text


class Quantity(NamedTuple):
    """The values that a link's attribute may take."""

    whole: bool
    minimum: int
    maximum: int


QUANTITIES = {
    "packets": Quantity(whole=True, minimum=0, maximum=limits.MAX_PACKETS),
    "rate": Quantity(whole=False, minimum=0, maximum=limits.MAX_RATE),
    "capacity": Quantity(whole=True, minimum=1, maximum=limits.MAX_CAPACITY),
}


class Network:
    """A graph with at least one link, and no self-loops or repeated links.

    Attributes:
        nodes: the `n` labels, as the user gave them.
        links: `(m, 2)` int64 indices into `nodes`. Every per-link vector is in this order.
        packets: `(m,)` int64 initial packets, or None.
        rate: `(m,)` float64 mean arrivals per slot, or None.
        capacity: `(m,)` int64 packets served per slot, or None.
        positions: `(n, 2)` float64 x and y, or None.
        coordinates: the positions as they were given, with any heights as a third column.
        geographic: whether x and y are longitude and latitude in degrees, and heights in metres.
        directed: whether each link sends only from its first node to its second. Two links may
            then join the same nodes, one each way.
        name: what tables and messages call it. Equality compares everything but this.

    The constructor copies and checks its arguments, and nothing can be changed afterwards, so
    kernels index by `links` without checking bounds.

    >>> network = Network("abc", [(0, 1), (1, 2)], packets={("b", "a"): 5, ("b", "c"): 2})
    >>> network.packets.tolist(), network.degree.tolist(), network.link_label(1)
    ([5, 2], [1, 2, 1], 'b-c')
    """

    nodes: tuple[Hashable, ...]
    links: Ints
    packets: Ints | None
    rate: Floats | None
    capacity: Ints | None
    positions: Floats | None
    coordinates: Floats | None
    geographic: bool
    directed: bool
    name: str

    def __init__(
        self,
        nodes: Iterable[Hashable],
        links: object,
        *,
        packets: object = None,
        rate: object = None,
        capacity: object = None,
        positions: object = None,
        geographic: bool = False,
        directed: bool = False,
        name: str = "network",
    ) -> None:
        fields = vars(self)
        fields.update(name=str(name), directed=bool(directed))
        fields["nodes"] = _checked_nodes(nodes)
        fields["links"] = immutable(_checked_links(links, self.n_nodes))
        self._check_simple()
        for key, value in {"packets": packets, "rate": rate, "capacity": capacity}.items():
            fields[key] = None
            if value is not None:
                fields[key] = immutable(per_link(self, key, value, **QUANTITIES[key]._asdict()))
        fields.update(positions=None, coordinates=None, geographic=bool(geographic))
        if positions is not None or geographic:
            points = _checked_positions(positions, self.n_nodes, self.geographic)
            fields.update(positions=immutable(points[:, :2]), coordinates=immutable(points))

    @property
    def n_nodes(self) -> int:
        """The number of nodes, isolated ones included."""
        return len(self.nodes)

    @property
    def n_links(self) -> int:
        """The number of links."""
        return len(self.links)

    @cached_property
    def degree(self) -> Ints:
        """`(n,)` int64: the number of links at each node."""
        return immutable(np.bincount(self.links.ravel(), minlength=self.n_nodes).astype(np.int64))

    def link_label(self, link: int) -> str:
        """Name a link by the labels of its ends, for messages."""
        return pair_label(self.nodes, self.links[link])

    def find_node(self, label: object) -> int:
        """Return the index of the node with this label, or else with its text, or -1."""
        try:
            return self._node_index[label]
        except (KeyError, TypeError):
            return self._node_index.get(str(label), -1)

    def find_link(self, source: object, target: object) -> int | None:
        """Return the index of the link between two labels, or None.

        A label that is no node's is tried as text, so `7` and `"7"` find each other.
        """
        ends = self.find_node(source), self.find_node(target)
        return self.link_between(*ends) if min(ends) >= 0 else None

    def link_between(self, first: int, second: int) -> int | None:
        """Return the index of the link that can send from one node's index to another, or None."""
        if not self.directed and second < first:
            first, second = second, first
        return self._link_index.get(first * self.n_nodes + second)

    @property
    def items(self) -> Items:
        """The links, for arguments with a value for each."""
        return Items("link", self.n_links, self.link_label, self._find_pair)

    def _find_pair(self, *ends: object) -> int | None:
        return self.find_link(*ends) if len(ends) == 2 else None

    def to_networkx(self) -> Any:
        """Return a new `networkx.Graph`, with `packets`, `rate`, `capacity` and `pos` if held."""
        import networkx as nx

        graph = (nx.DiGraph if self.directed else nx.Graph)(name=self.name)
        graph.add_nodes_from((node, {}) for node in self.nodes)
        pairs = [(self.nodes[first], self.nodes[second]) for first, second in self.links.tolist()]
        graph.add_edges_from(pairs)
        for key in QUANTITIES:
            if (values := getattr(self, key)) is not None:
                nx.set_edge_attributes(graph, dict(zip(pairs, values.tolist(), strict=True)), key)
        if self.coordinates is not None:
            for node, (x, y, *height) in zip(self.nodes, self.coordinates.tolist(), strict=True):
                graph.nodes[node].update(zip("z", height, strict=False), pos=(x, y))
                if self.geographic:
                    graph.nodes[node].update(longitude=x, latitude=y)
        return graph

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Network):
            return NotImplemented
        return self.nodes == other.nodes and all(
            np.array_equal(getattr(self, key), getattr(other, key))
            for key in ("links", *QUANTITIES, "coordinates", "geographic", "directed")
        )

    def __hash__(self) -> int:
        return hash((self.n_nodes, self.links.tobytes()))

    def __repr__(self) -> str:
        return f"Network({self.name!r}, n_nodes={self.n_nodes}, n_links={self.n_links})"

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"a Network is immutable; build a new one to change {name}")

    __delattr__ = __setattr__

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled arrays are writable, so go through the constructor again.
        options = {
            key: getattr(self, key) for key in (*QUANTITIES, "geographic", "directed", "name")
        }
        return partial(Network, positions=self.coordinates, **options), (self.nodes, self.links)

    def _check_simple(self) -> None:
        loops = np.flatnonzero(self.links[:, 0] == self.links[:, 1])
        if loops.size:
            raise InputError(f"link {self.link_label(loops[0])} joins a node to itself")
        keys = link_keys(self.links, self.n_nodes, self.directed)
        ordered = np.sort(keys)
        repeats = ordered[1:][ordered[1:] == ordered[:-1]]
        if repeats.size:
            raise InputError(f"link {self.link_label(int(np.argmax(keys == repeats[0])))} repeats")

    @cached_property
    def _node_index(self) -> dict[object, int]:
        index: dict[object, int] = {str(node): i for i, node in enumerate(self.nodes)}
        index.update((node, i) for i, node in enumerate(self.nodes))
        return index

    @cached_property
    def _link_index(self) -> dict[int, int]:
        keys = link_keys(self.links, self.n_nodes, self.directed)
        return {key: i for i, key in enumerate(keys.tolist())}


def per_link(network: Network, name: str, value: object, **rules: Any) -> Array:
    return per_item(network.items, name, value, **rules)


def check_size(name: str, n_nodes: int, n_links: int) -> None:
    """Refuse a network beyond the limits. Call it before allocating anything of that size."""
    sizes = (n_nodes, limits.MAX_NODES, "nodes"), (n_links, limits.MAX_LINKS, "links")
    for size, limit, things in sizes:
        if size > limit:
            raise InputError(f"{name}: {size:,} {things} exceed the limit of {limit:,}")


def are_degrees(points: Floats) -> bool:
    """Tell whether the first two columns could be longitudes and latitudes."""
    return bool((np.abs(points[:, :2]) <= (360, 90)).all())


def link_keys(pairs: Ints, n_nodes: int, directed: bool = False) -> Ints:
    """Give each of `(k, 2)` index pairs one integer, by default the same for both directions."""
    first, second = pairs.T
    if directed:
        return first * n_nodes + second
    return np.minimum(first, second) * n_nodes + np.maximum(first, second)


def pair_label(nodes: Sequence[Hashable], pair: Ints) -> str:
    """Name a pair of node indices by their labels."""
    return "-".join(terminal_text(nodes[end])[:60] for end in pair)


def _checked_nodes(nodes: Iterable[Hashable]) -> tuple[Hashable, ...]:
    try:
        if isinstance(nodes, range | np.ndarray):
            check_size("nodes", nodes.size if isinstance(nodes, np.ndarray) else len(nodes), 0)
        labels = tuple(nodes.tolist() if isinstance(nodes, np.ndarray) else nodes)
        distinct = isinstance(nodes, range) or len(set(labels)) == len(labels)
    except TypeError:
        raise InputError(f"nodes must be a list of hashable labels, found {shown(nodes)}") from None
    if not distinct:
        raise InputError(f"node {shown(Counter(labels).most_common(1)[0][0])} is listed twice")
    return labels


def _checked_links(links: object, n_nodes: int) -> Ints:
    array = as_array("links", links)
    if array.size == 0:
        raise InputError("the network has no links; it needs at least one")
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iu":
        raise InputError(f"links must be pairs of node indices, found {shown(links)}")
    check_size("network", n_nodes, len(array))
    if array.min() < 0 or array.max() >= n_nodes:
        outside = array[(array < 0) | (array >= n_nodes)][0]
        raise InputError(f"links must hold node indices from 0 to {n_nodes - 1}, found {outside}")
    return array.astype(np.int64, copy=False)


def _checked_positions(positions: object, n_nodes: int, geographic: bool) -> Floats:
    array = as_array("positions", positions)
    fits = array.shape in ((n_nodes, 2), (n_nodes, 3)) and array.dtype.kind in "iuf"
    if not fits or not np.isfinite(array).all():
        raise InputError(
            f"positions must be a finite x and y for each of the {n_nodes:,} nodes, with or "
            f"without a z, found {shown(positions)}"
        )
    points = array.astype(np.float64, copy=False)
    if geographic and not are_degrees(points):
        raise InputError(
            "geographic positions must be a longitude within ±360 and then a latitude within ±90, "
            f"found {shown(positions)}"
        )
    return points

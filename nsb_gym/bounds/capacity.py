"""The capacity boundary and the evacuation bound, from Edmonds' matching polytope.

A slot serves at most one link at a node, and at most `k` links among `2k + 1` nodes. Edmonds
showed that nothing else limits the shares of the slots that links can get.
"""

import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.bounds.odd_sets import densest, node_sums
from nsb_gym.errors import InputError
from nsb_gym.network import Network, as_network, per_link
from nsb_gym.network.model import QUANTITIES

# Shares are searched as integers, with the busiest node's sum scaled to this many bits.
_BITS = 52


class BoundWarning(UserWarning):
    """A network was too large for the exact answer. The message gives the interval."""


@dataclass(frozen=True)
class Bottleneck:
    """The node or odd set that needs the most slots.

    Attributes:
        nodes: the label of one node, or the labels of an odd set.
        links: indices of the links at that node, or inside that set.
        value: what these links alone need: a load, or a whole number of slots.
        upper: no node or odd set needs more. It is `value` unless the search was cut short.
    """

    nodes: tuple[Hashable, ...]
    links: tuple[int, ...]
    value: float
    upper: float

    @property
    def exact(self) -> bool:
        """Whether `value` is known to be the largest."""
        return self.value == self.upper


def load(network: object, rate: object, capacity: object = None) -> float:
    """Return the fraction of the slots that `rate` needs: 1.0 on the capacity boundary.

    `capacity` defaults to what the network carries, or else 1. Where the network is too large for
    the exact answer, a `BoundWarning` gives the interval and its lower end is returned.

    >>> load("cycle:5", 1), load("star:4", 0.5, capacity=2)
    (2.5, 1.0)
    """
    return _value(_busiest(as_network(network), rate, capacity), "the load")


def evacuation(network: object, backlog: object = None, capacity: object = None) -> int:
    """Return a lower bound on the slots that empty `backlog`: what its bottleneck needs.

    `backlog` and `capacity` default to what the network carries, or else 1. On a network that is
    too large to search, the result is still a lower bound, and comes with a `BoundWarning`.

    >>> evacuation("net", 100), evacuation("cycle:5", 100)
    (300, 250)
    """
    return int(_value(_slowest(as_network(network), backlog, capacity), "the evacuation bound"))


def bottleneck(
    network: object, *, rate: object = None, backlog: object = None, capacity: object = None
) -> Bottleneck:
    """Return what is behind `load` if `rate` is given, and otherwise behind `evacuation`.

    A node is preferred to an odd set that needs no more.

    >>> bottleneck([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")], backlog=[5, 5, 5, 1])
    Bottleneck(nodes=('a', 'b', 'c'), links=(0, 1, 2), value=15, upper=15)
    """
    if rate is None:
        return _slowest(as_network(network), backlog, capacity)
    if backlog is not None:
        raise InputError("bottleneck takes rate or backlog, found both; make one call for each")
    return _busiest(as_network(network), rate, capacity)


def link_workloads(network: Network, backlog: object, capacity: object) -> Ints:
    """`(m,)`: the slots that each link needs, `ceil(packets / capacity)`."""
    packets = _carried(network, "backlog", backlog, "packets", missing=0)
    return -(-packets // _carried(network, "capacity", capacity, "capacity", missing=1))


def whole_shares(network: Network, shares: Floats) -> tuple[Ints, int]:
    """Return `shares * 2**shift` as integers, as finely as the search allows, and the shift."""
    shift = _BITS - math.frexp(node_sums(network.links, shares, network.n_nodes).max())[1]
    return np.rint(np.ldexp(shares, shift)).astype(np.int64), shift


def _carried(network: Network, name: str, value: object, quantity: str, missing: int) -> Ints:
    value = getattr(network, quantity) if value is None else value
    rules = QUANTITIES[quantity]._asdict()
    return per_link(network, name, 1 if value is None else value, missing=missing, **rules)


def _busiest(network: Network, rate: object, capacity: object) -> Bottleneck:
    rates = per_link(network, "rate", rate, whole=False, minimum=0, maximum=1e300, missing=0)
    shares: Floats = rates / _carried(network, "capacity", capacity, "capacity", missing=1)
    weight, shift = whole_shares(network, shares)
    found = densest(network.links, weight)
    links = _links_of(network, found.nodes)
    value = math.fsum(shares[links].tolist()) / max(1, len(found.nodes) // 2)
    upper = value if found.upper == found.level else math.ldexp(found.upper, -shift)
    return _labelled(network, found.nodes, links, value, upper)


def _slowest(network: Network, backlog: object, capacity: object) -> Bottleneck:
    found = densest(network.links, link_workloads(network, backlog, capacity))
    links = _links_of(network, found.nodes)
    return _labelled(network, found.nodes, links, found.level, found.upper)


def _links_of(network: Network, nodes: Ints) -> Array:
    member = np.zeros(network.n_nodes, bool)
    member[nodes] = True
    first, second = member[network.links.T]
    return np.flatnonzero(first | second if len(nodes) == 1 else first & second)


def _labelled(network: Network, nodes: Ints, links: Ints, value: float, upper: float) -> Bottleneck:
    labels = tuple(network.nodes[node] for node in sorted(nodes.tolist()))
    return Bottleneck(labels, tuple(links.tolist()), value, upper)


def _value(found: Bottleneck, figure: str) -> float:
    if not found.exact:
        warnings.warn(
            f"the network is too large to search all its odd sets: {figure} is between "
            f"{found.value:.15g} and {found.upper:.15g}; using the lower end",
            BoundWarning,
            stacklevel=3,
        )
    return found.value

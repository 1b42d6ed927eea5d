"""The capacity boundary and the evacuation bound.

In the default model a slot serves at most one link at a node, and at most `k` links among `2k + 1`
nodes. Edmonds showed that nothing else limits the shares of the slots that links can get. Other
models go to `region`.
"""

import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.bounds.odd_sets import densest, node_sums
from nsb_gym.bounds.region import general_load
from nsb_gym.dynamics.channels import (
    AnyChannel,
    ChannelFunction,
    as_channel,
    largest_values,
    mean_rate,
)
from nsb_gym.errors import InputError
from nsb_gym.network import Interference, Network, as_wiring, per_link
from nsb_gym.network.model import QUANTITIES

# Shares are searched as integers, with the busiest node's sum scaled to this many bits.
_BITS = 52

# An estimate that is this close comes without a warning. A function is known only by a sample.
QUIET_ERROR, QUIET_FUNCTION_ERROR = 0.01, 0.05


class BoundWarning(UserWarning):
    """A network was too large for the exact answer. The message gives the interval."""


@dataclass(frozen=True)
class Bottleneck:
    """The links that need the most slots: in the default model, those of a node or an odd set.

    Attributes:
        nodes: the label of that node, the labels of that set, or in general the links' ends.
        links: their indices.
        value: what these links alone need: a load, or a whole number of slots.
        upper: no other links need more. It is `value` unless the search was cut short, or `value`
            is an estimate from a sample of the channel's states.
    """

    nodes: tuple[Hashable, ...]
    links: tuple[int, ...]
    value: float
    upper: float

    @property
    def exact(self) -> bool:
        """Whether `value` is known to be the largest."""
        return self.value == self.upper

    @property
    def error(self) -> float:
        """How far the truth may be from `value`: above it, or for an estimate on either side."""
        return self.upper - self.value


def load(
    network: object = None,
    rate: object = None,
    capacity: object = None,
    *,
    interference: object = None,
    conflicts: object = None,
    channel: object = None,
) -> float:
    """Return the fraction of the slots that `rate` needs: 1.0 on the capacity boundary.

    The arguments are an environment's. `capacity` defaults to what the network carries, or else 1.
    Under a channel with many states the result is an estimate, whose error `bottleneck` gives.
    Where the network is too large for the exact answer, or for an estimate within 1%, a
    `BoundWarning` gives the interval and its lower end is returned.

    >>> load("cycle:5", 1), load("star:4", 0.5, capacity=2)
    (2.5, 1.0)
    >>> load("grid", 1, interference="two-hop"), round(load("star:2", 0.3, channel="on-off:0.5"), 9)
    (8.0, 0.8)
    """
    wiring = _wiring(network, interference, conflicts)
    return _value(*_busiest(wiring, rate, capacity, channel), "the load")


def evacuation(
    network: object = None,
    backlog: object = None,
    capacity: object = None,
    *,
    interference: object = None,
    conflicts: object = None,
    channel: object = None,
) -> int:
    """Return a lower bound on the slots that empty `backlog`: what its bottleneck needs.

    `backlog` and `capacity` default to what the network carries, or else 1. A channel counts at
    its best, so that the bound holds in every run. On a network that is too large to search, the
    result is still a lower bound, and comes with a `BoundWarning`.

    >>> evacuation("net", 100), evacuation("cycle:5", 100), evacuation(conflicts="cycle:7")
    (300, 250, 3)
    """
    found = _slowest(_wiring(network, interference, conflicts), backlog, capacity, channel)
    return int(_value(found, 0, "the evacuation bound"))


def bottleneck(
    network: object = None,
    *,
    rate: object = None,
    backlog: object = None,
    capacity: object = None,
    interference: object = None,
    conflicts: object = None,
    channel: object = None,
) -> Bottleneck:
    """Return what is behind `load` if `rate` is given, and otherwise behind `evacuation`.

    A node is preferred to an odd set that needs no more.

    >>> bottleneck([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")], backlog=[5, 5, 5, 1])
    Bottleneck(nodes=('a', 'b', 'c'), links=(0, 1, 2), value=15, upper=15)
    """
    wiring = _wiring(network, interference, conflicts)
    if rate is None:
        return _slowest(wiring, backlog, capacity, channel)
    if backlog is not None:
        raise InputError("bottleneck takes rate or backlog, found both; make one call for each")
    return _busiest(wiring, rate, capacity, channel)[0]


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


def _wiring(network: object, interference: object, conflicts: object) -> Interference:
    if network is None and conflicts is None:
        raise InputError("a bound needs a network, or a conflict graph as conflicts=")
    return as_wiring(network, interference, conflicts)


def _busiest(
    wiring: Interference, rate: object, capacity: object, channel: object
) -> tuple[Bottleneck, float]:
    """The bottleneck, and the relative error that needs no warning."""
    network = wiring.network
    rates = per_link(network, "rate", rate, whole=False, minimum=0, maximum=1e300, missing=0)
    fading = as_channel(channel, network)
    shares = rates / mean_rate(fading, _carried(network, "capacity", capacity, "capacity", 1))
    if fading is not None or not wiring.one_hop:
        return _general(wiring, shares, fading)
    weight, shift = whole_shares(network, shares)
    found = densest(network.links, weight)
    links = _links_of(network, found.nodes)
    value = math.fsum(shares[links].tolist()) / max(1, len(found.nodes) // 2)
    upper = value if found.upper == found.level else math.ldexp(found.upper, -shift)
    return _labelled(network, found.nodes, links, value, upper), 0


def _general(
    wiring: Interference, shares: Floats, fading: AnyChannel | None
) -> tuple[Bottleneck, float]:
    lower, upper, prices, noise = general_load(wiring, shares, fading)
    if fading is None:
        return _priced(wiring.network, prices, lower, upper), 0
    quiet = QUIET_FUNCTION_ERROR if isinstance(fading, ChannelFunction) else QUIET_ERROR
    middle, upper = (lower + upper) / 2, max(lower, upper) + noise
    value = middle if upper <= middle * (1 + quiet) else max(lower - noise, lower / 2)
    return _priced(wiring.network, prices, value, upper), quiet


def _slowest(
    wiring: Interference, backlog: object, capacity: object, channel: object
) -> Bottleneck:
    network = wiring.network
    workloads = link_workloads(network, backlog, capacity)
    if (fading := as_channel(channel, network)) is not None:
        if isinstance(fading, ChannelFunction):
            raise InputError(
                f"the evacuation bound needs the channel's largest values, which a function "
                f"({fading}) does not tell; give a trace or a Channel"
            )
        workloads = -(-workloads // largest_values(fading, network.n_links))
    if not wiring.one_hop:
        value, upper, prices, _ = general_load(wiring, workloads.astype(float), None)
        # Rounding must not add a slot.
        slots = (math.ceil(end * (1 - 1e-11)) for end in (value, upper))
        return _priced(network, prices, *slots)
    found = densest(network.links, workloads)
    links = _links_of(network, found.nodes)
    return _labelled(network, found.nodes, links, found.level, found.upper)


def _priced(network: Network, prices: Floats, value: float, upper: float) -> Bottleneck:
    links = np.flatnonzero(prices)
    return _labelled(network, np.unique(network.links[links]), links, value, upper)


def _links_of(network: Network, nodes: Ints) -> Array:
    member = np.zeros(network.n_nodes, bool)
    member[nodes] = True
    first, second = member[network.links.T]
    return np.flatnonzero(first | second if len(nodes) == 1 else first & second)


def _labelled(network: Network, nodes: Ints, links: Ints, value: float, upper: float) -> Bottleneck:
    labels = tuple(network.nodes[node] for node in sorted(nodes.tolist()))
    return Bottleneck(labels, tuple(links.tolist()), value, upper)


def _value(found: Bottleneck, tolerance: float, figure: str) -> float:
    if found.error > tolerance * found.value:
        warnings.warn(
            f"the network is too large, or its channel too varied, to search in full: {figure} is "
            f"between {found.value:.15g} and {found.upper:.15g}; using the lower end",
            BoundWarning,
            stacklevel=3,
        )
    return found.value

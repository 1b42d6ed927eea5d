"""The capacity boundary and the evacuation bound.

In the default model a slot serves at most one link at a node, and at most `k` links among `2k + 1`
nodes. Edmonds showed that nothing else limits the shares of the slots that links can get. Other
models go to `general_load`.
"""

import itertools
import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.bounds.general_load import Search, general_load
from nsb_gym.bounds.odd_sets import densest, node_sums
from nsb_gym.dynamics.arrivals.sampling import no_traffic
from nsb_gym.dynamics.channels import Channel, as_channel, largest_values
from nsb_gym.dynamics.problem import Problem, as_success
from nsb_gym.dynamics.support import ANY_ARRIVALS, GENERAL_MODEL, Feature, Support
from nsb_gym.errors import InputError, UnsupportedError
from nsb_gym.network import Network, as_wiring, per_link
from nsb_gym.network.model import QUANTITIES

# A buffer changes neither the load that is offered, nor a network without arrivals.
LOAD = Support("the load", GENERAL_MODEL | Feature.SUCCESS | Feature.BUFFER)
EVACUATION = Support(
    "the evacuation bound",
    GENERAL_MODEL & ~ANY_ARRIVALS & ~Feature.CHANNEL_FUNCTION | Feature.SUCCESS | Feature.BUFFER,
    "it needs the channel's largest values, so give a trace or a Channel",
)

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
        value: what these links alone need: a load, or a number of slots.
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
    success: object = None,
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
    problem = _problem("throughput", network, capacity, interference, conflicts, channel, success)
    return load_of(problem, _rates(problem, rate))


def evacuation(
    network: object = None,
    backlog: object = None,
    capacity: object = None,
    *,
    interference: object = None,
    conflicts: object = None,
    channel: object = None,
    success: object = None,
) -> float:
    """Return a lower bound on the slots that empty `backlog`: what its bottleneck needs.

    `backlog` and `capacity` default to what the network carries, or else 1. A channel counts at
    its best, so the bound is an int that holds in every run. With `success` it is a float, and
    bounds the mean over runs. On a network that is too large to search, the result is still a
    lower bound, and comes with a `BoundWarning`.

    >>> evacuation("net", 100), evacuation("cycle:5", 100), evacuation(conflicts="cycle:7")
    (300, 250, 3)
    >>> evacuation("star:2", 5, success=0.8)
    12.5
    """
    problem = _problem("evacuation", network, capacity, interference, conflicts, channel, success)
    return evacuation_bound(problem, _packets(problem.network, backlog))


def bottleneck(
    network: object = None,
    *,
    rate: object = None,
    backlog: object = None,
    capacity: object = None,
    interference: object = None,
    conflicts: object = None,
    channel: object = None,
    success: object = None,
) -> Bottleneck:
    """Return what is behind `load` if `rate` is given, and otherwise behind `evacuation`.

    A node is preferred to an odd set that needs no more.

    >>> bottleneck([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")], backlog=[5, 5, 5, 1])
    Bottleneck(nodes=('a', 'b', 'c'), links=(0, 1, 2), value=15, upper=15)
    """
    objective = "evacuation" if rate is None else "throughput"
    problem = _problem(objective, network, capacity, interference, conflicts, channel, success)
    if rate is None:
        return slowest(problem, _packets(problem.network, backlog))
    if backlog is not None:
        raise InputError("bottleneck takes rate or backlog, found both; make one call for each")
    return busiest(problem, _rates(problem, rate))


def load_of(problem: Problem, rate: Floats) -> float:
    """`load`, for a problem at these rates."""
    return _value(busiest(problem, rate), quiet_error(problem), "the load")


def evacuation_bound(problem: Problem, packets: Ints) -> float:
    """`evacuation`, for a problem that starts with these packets."""
    return _value(slowest(problem, packets), 0, "the evacuation bound")


def quiet_error(problem: Problem) -> float:
    """The relative error of a load that needs no warning."""
    if problem.channel is None:
        return 0
    return QUIET_FUNCTION_ERROR if problem.has(Feature.CHANNEL_FUNCTION) else QUIET_ERROR


def busiest(problem: Problem, rate: Floats, search: Search = Search.THOROUGH) -> Bottleneck:
    """The links that need the largest share of the slots at these rates."""
    LOAD.check(problem.features)
    network, shares = problem.network, rate / problem.reliability / problem.mean_attempt
    if problem.channel is None:
        return _fixed_channel_load(problem, shares, search)
    if keeps_phases(problem, rate):
        raise UnsupportedError(
            f"the load does not support a periodic channel ({problem.channel}): its links keep the "
            "phases that they start in, so what the network can carry differs from seed to seed; "
            "give rate= without load=, or give the pattern as a trace"
        )
    lower, upper, prices, noise = general_load(
        problem.interference, shares, problem.channel, search
    )
    middle, upper = (lower + upper) / 2, max(lower, upper) + noise
    is_close = upper <= middle * (1 + quiet_error(problem))
    return _priced(network, prices, middle if is_close else max(lower - noise, lower / 2), upper)


def keeps_phases(problem: Problem, rate: Floats) -> bool:
    """Whether two links with traffic have periodic chains whose periods share a factor.

    Their joint chain then has several closed classes, and its states are not independent in any.
    """
    if not isinstance(problem.channel, Channel):
        return False
    periods = np.broadcast_to(problem.channel.period, len(rate))[rate > 0]
    distinct, links = np.unique(periods[periods > 1], return_counts=True)
    pairs = itertools.combinations(distinct.tolist(), 2)
    return bool((links > 1).any()) or any(math.gcd(*pair) > 1 for pair in pairs)


def slowest(problem: Problem, packets: Ints) -> Bottleneck:
    """The links that need the most slots to send these packets."""
    EVACUATION.check(problem.features)
    network, workloads = problem.network, -(-packets // problem.capacity)
    if problem.channel is not None:
        workloads = -(-workloads // largest_values(problem.channel, network.n_links))
    certain = _whole_slots(problem, workloads)
    if problem.success is None:
        return certain
    # A link needs 1 / success attempts for each slot of its workload, on average (Wald's identity).
    mean = _fixed_channel_load(problem, workloads / problem.success)
    value, upper = max(mean.value, certain.value), max(mean.upper, certain.upper)
    return replace(mean if mean.value == value else certain, value=float(value), upper=float(upper))


def link_workloads(network: Network, backlog: object, capacity: object) -> Ints:
    """`(m,)`: the slots that each link needs, `ceil(packets / capacity)`."""
    return -(-_packets(network, backlog) // _capacities(network, capacity))


def whole_shares(network: Network, shares: Floats) -> tuple[Ints, int]:
    """Return `shares * 2**shift` as integers, as finely as the search allows, and the shift."""
    shift = _BITS - math.frexp(node_sums(network.links, shares, network.n_nodes).max())[1]
    return np.rint(np.ldexp(shares, shift)).astype(np.int64), shift


def _problem(
    objective: str,
    network: object,
    capacity: object,
    interference: object,
    conflicts: object,
    channel: object,
    success: object,
) -> Problem:
    """The problem that a bound's arguments describe, with no traffic of its own."""
    if network is None and conflicts is None:
        raise InputError("a bound needs a network, or a conflict graph as conflicts=")
    wiring = as_wiring(network, interference, conflicts)
    nothing = np.zeros(wiring.network.n_links)
    return Problem(
        objective=objective,
        interference=wiring,
        capacity=_capacities(wiring.network, capacity),
        channel=as_channel(channel, wiring.network),
        arrivals=None,
        rate=nothing,
        pattern=nothing,
        load=None,
        traffic=no_traffic(),
        backlog=nothing.astype(np.int64),
        success=as_success(success, wiring.network),
    )


def _rates(problem: Problem, rate: object) -> Floats:
    return per_link(problem.network, "rate", rate, whole=False, minimum=0, maximum=1e300, missing=0)


def _packets(network: Network, backlog: object) -> Ints:
    return _given_or_carried(network, "backlog", backlog, "packets", missing=0)


def _capacities(network: Network, capacity: object) -> Ints:
    return _given_or_carried(network, "capacity", capacity, "capacity", missing=1)


def _given_or_carried(
    network: Network, name: str, value: object, quantity: str, missing: int
) -> Ints:
    value = getattr(network, quantity) if value is None else value
    rules = QUANTITIES[quantity]._asdict()
    return per_link(network, name, 1 if value is None else value, missing=missing, **rules)


def _whole_slots(problem: Problem, workloads: Ints) -> Bottleneck:
    network = problem.network
    if not problem.interference.one_hop:
        found = _fixed_channel_load(problem, workloads.astype(float))
        # Rounding must not add a slot.
        value, upper = (math.ceil(end * (1 - 1e-11)) for end in (found.value, found.upper))
        return replace(found, value=value, upper=upper)
    nodes, level, upper = densest(network.links, workloads)
    return _labelled(network, nodes, _links_of(network, nodes), level, upper)


def _fixed_channel_load(
    problem: Problem, shares: Floats, search: Search = Search.THOROUGH
) -> Bottleneck:
    network = problem.network
    if not problem.interference.one_hop:
        lower, upper, prices, _ = general_load(problem.interference, shares, None, search)
        return _priced(network, prices, lower, upper)
    weight, shift = whole_shares(network, shares)
    found = densest(network.links, weight)
    links = _links_of(network, found.nodes)
    value = math.fsum(shares[links].tolist()) / max(1, len(found.nodes) // 2)
    upper = value if found.upper == found.level else math.ldexp(found.upper, -shift)
    return _labelled(network, found.nodes, links, value, upper)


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
            stacklevel=4,
        )
    return found.value

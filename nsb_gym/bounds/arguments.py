"""The bounds that take an environment's arguments in place of an environment."""

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds.capacity import (
    Bottleneck,
    busiest,
    evacuation_bound,
    given_or_carried,
    load_of,
    slowest,
)
from nsb_gym.dynamics.arrivals.sampling import no_traffic
from nsb_gym.dynamics.channels import as_channel
from nsb_gym.dynamics.problem import Problem, QueueingNetwork, as_success
from nsb_gym.errors import InputError
from nsb_gym.network import resolve_interference
from nsb_gym.network.flows_input import as_flows
from nsb_gym.network.items import per_item


def load(
    network: object = None,
    rate: object = None,
    capacity: object = None,
    *,
    interference: object = None,
    conflicts: object = None,
    channel: object = None,
    success: object = None,
    flows: object = None,
    routing: object = None,
    directed: object = None,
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
    >>> [round(load("cycle:4", 1, flows=[(0, 2)], routing=way), 9) for way in ("fixed", "free")]
    [2.0, 1.0]
    """
    queueing = _queueing(network, interference, conflicts, directed, flows, routing)
    problem = _problem("throughput", queueing, capacity, channel, success)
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
    flows: object = None,
    routing: object = None,
    directed: object = None,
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
    >>> evacuation("grid:1x5", 10, flows=[(0, 4)])
    22
    """
    queueing = _queueing(network, interference, conflicts, directed, flows, routing)
    problem = _problem("evacuation", queueing, capacity, channel, success)
    return evacuation_bound(problem, _packets(problem, backlog))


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
    flows: object = None,
    routing: object = None,
    directed: object = None,
) -> Bottleneck:
    """Return what is behind `load` if `rate` is given, and otherwise behind `evacuation`.

    A node is preferred to an odd set that needs no more.

    >>> bottleneck([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")], backlog=[5, 5, 5, 1])
    Bottleneck(nodes=('a', 'b', 'c'), links=(0, 1, 2), value=15, upper=15)
    """
    objective = "evacuation" if rate is None else "throughput"
    queueing = _queueing(network, interference, conflicts, directed, flows, routing)
    problem = _problem(objective, queueing, capacity, channel, success)
    if rate is None:
        return slowest(problem, _packets(problem, backlog))
    if backlog is not None:
        raise InputError("bottleneck takes rate or backlog, found both; make one call for each")
    return busiest(problem, _rates(problem, rate))


def _queueing(
    network: object,
    interference: object,
    conflicts: object,
    directed: object,
    flows: object,
    routing: object,
) -> QueueingNetwork:
    if network is None and conflicts is None:
        raise InputError("a bound needs a network, or a conflict graph as conflicts=")
    model = resolve_interference(network, interference, conflicts, directed)
    return QueueingNetwork(interference=model, flows=as_flows(flows, routing, model.network))


def _problem(
    objective: str, queueing: QueueingNetwork, capacity: object, channel: object, success: object
) -> Problem:
    """The problem that a bound's arguments describe, with no traffic of its own."""
    network, nothing = queueing.network, np.zeros(queueing.flow_items.size)
    return Problem(
        objective=objective,
        interference=queueing.interference,
        flows=queueing.flows,
        capacity=given_or_carried(network, "capacity", capacity),
        channel=as_channel(channel, network),
        arrivals=None,
        rate=nothing,
        pattern=nothing,
        load=None,
        traffic=no_traffic(),
        backlog=nothing.astype(np.int64),
        success=as_success(success, network),
    )


def _rates(problem: Problem, rate: object) -> Floats:
    items = problem.flow_items
    return per_item(items, "rate", rate, whole=False, minimum=0, maximum=1e300, missing=0)


def _packets(problem: Problem, backlog: object) -> Ints:
    return given_or_carried(problem.flows or problem.network, "backlog", backlog)

"""A lower bound on every policy's mean backlog.

Measure a link's packets in slots, by dividing by its mean rate. A *group* is a set of links of
which a slot serves at most `places`: links that all conflict, or those inside one odd set. Whatever
the policy, the work left in a group after service is at least that of one queue with the same
arrivals and `places` servers. The drift of its square bounds that queue, and failed transmissions
add to the variance in it. A linear program finds the fewest packets that give every group its due.
"""

import math
import warnings
from typing import Any, NamedTuple, cast

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.bounds.capacity import BoundWarning, busiest
from nsb_gym.bounds.cut_tree import Budget
from nsb_gym.bounds.odd_sets import densest, node_sums, sets_above, whole_shares
from nsb_gym.dynamics.arrivals import NamedProcess
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import Feature, Support
from nsb_gym.errors import InputError
from nsb_gym.network import Interference, Network
from nsb_gym.wrapped_env import WrappedEnv

LONG_RUN = Support(
    "the long-run bound",
    Feature.THROUGHPUT | Feature.CAPACITY | Feature.CONFLICTS | Feature.SUCCESS,
    "bounds.hindsight takes any arrivals and channel, and bounds.evacuation an evacuation",
)

# A load this close to 1 is 1: `load=1` gives rates that are rounded.
ROUNDING = 1e-12
# This many resets show whether a wrapper varies the rates.
TRIAL_RESETS = 16

# Sizes that keep the whole under a second. Any choice of groups gives a valid bound.
MAX_PROGRAM_LINKS = 1500
MAX_ROUNDS = 12
MAX_TRIANGLES = 500
MAX_CLIQUE_ENTRIES = 30_000
SEARCH_STEPS = 300_000


class Group(NamedTuple):
    links: Ints
    places: int


class Demand(NamedTuple):
    """Each link's arrivals in a slot, measured in slots of service."""

    mean: Floats
    variance: Floats
    mean_rate: Floats  # the packets in a slot of service

    def waiting(self, group: Group) -> float:
        """The least mean work that is left in a group after service."""
        mean, variance = self.mean[group.links].sum(), self.variance[group.links].sum()
        return float(_waiting(mean, variance, group.places))


def mean_backlog(env: Any) -> float:
    """Return a lower bound on any policy's long-run `mean_backlog` in this environment.

    It is exact on a star with capacity 1, and `inf` where no policy is stable. It needs a fixed
    channel, and a named arrival process without bursts. A short run that starts empty may average
    less than the long run does.

    >>> import gymnasium as gym
    >>> round(mean_backlog(gym.make("nsb_gym:NSB/Throughput-v0", topology="star:3", load=0.9)), 6)
    4.95
    """
    problem = problem_of(env)
    LONG_RUN.check(problem.features)
    if not problem.interference.one_hop and busiest(problem, problem.rate).value > 1 + 1e-9:
        return math.inf
    return long_run_bound(problem)


def problem_of(env: Any) -> Problem:
    """The task that `simulate` would run, which a wrapper's reset may set."""
    wrapped = WrappedEnv(env)
    for note in wrapped.notes():
        warnings.warn(note, BoundWarning, stacklevel=3)
    if not any(layer.resets for layer in wrapped.layers):
        return cast(Problem, wrapped.task)
    first, *others = (episode.task for episode in wrapped.episodes(range(TRIAL_RESETS)))
    if not all(np.array_equal(first.rate, other.rate) for other in others):
        raise InputError(
            "a wrapper's reset changes the arrival rates from one episode to the next, so there is "
            "no one long-run backlog; compare gives the mean of its episodes' bounds"
        )
    return cast(Problem, first)


def arrival_distribution(problem: Problem, rate: float) -> tuple[Ints, Floats]:
    """A slot's packets and their probabilities, where arrivals are independent over slots."""
    return cast(NamedProcess, problem.arrivals).distribution(rate)


def arrival_variance(problem: Problem) -> Floats:
    """`(m,)`: the variance of those packets on each link."""
    rates, which = np.unique(problem.rate, return_inverse=True)
    tables = (arrival_distribution(problem, rate) for rate in rates)
    return np.array([odds @ (packets - odds @ packets) ** 2 for packets, odds in tables])[which]


def long_run_bound(problem: Problem) -> float:
    """`mean_backlog` from the groups alone, which may miss that a conflict graph is overloaded."""
    LONG_RUN.check(problem.features)
    network, interference, mean_rate = problem.network, problem.interference, problem.mean_rate
    # A transmission that can fail has at least one packet, which bounds its variance from below.
    variance = arrival_variance(problem) + problem.rate * (1 - problem.reliability)
    demand = Demand(problem.rate / mean_rate, variance / mean_rate / mean_rate, mean_rate)
    if interference.is_wired:  # Each link is a queue of its own. Below, a node's links conflict.
        return float(problem.rate.sum() + _waiting(demand.mean, demand.variance, 1) @ mean_rate)
    odd_sets = _odd_sets(network, demand.mean)
    # Each of these bounds the packets that are left after service. The rest are being served.
    waiting = max(
        _node_by_node(network, demand, demand.mean > 0),
        *(demand.waiting(group) * mean_rate[group.links].min() for group in odd_sets),
        0.0,
    )
    if demand.mean.any() and waiting < math.inf:
        chosen = _program_links(interference, demand.mean)
        groups = [
            *_cliques(interference, chosen, demand.mean),
            *(Group(links[chosen[links]], places) for links, places in odd_sets),
        ]
        rest = _node_by_node(network, demand, ~chosen & (demand.mean > 0))
        waiting = max(waiting, _program(groups, demand, chosen) + rest)
    return float(problem.rate.sum() + waiting)


def _waiting(mean: Array, variance: Array, places: int) -> Floats:
    """Kingman's lower bound. It is exact for one server and whole packets."""
    spare = places - mean
    has_room = spare > ROUNDING * places
    stable = np.maximum(variance / np.where(has_room, 2 * spare, 1) - mean / 2, 0)
    keeps_up = (variance <= ROUNDING) & (spare > -ROUNDING * places)
    return np.where(has_room | keeps_up, stable, np.inf)


def _node_by_node(network: Network, demand: Demand, among: Array) -> float:
    """A bound without a program: add up the nodes, which counts each packet twice."""
    links, size = network.links[among], network.n_nodes
    mean, variance = (node_sums(links, values[among], size) for values in demand[:2])
    smallest = np.full(size, demand.mean_rate.max())
    np.minimum.at(smallest, links.ravel(), demand.mean_rate[among].repeat(2))
    packets = _waiting(mean, variance, 1) * smallest
    return float(max(packets.sum() / 2, packets.max()))


def _odd_sets(network: Network, shares: Floats) -> list[Group]:
    """The bottleneck, and some other odd sets that are busier than any node."""
    links, (weight, _) = network.links, whole_shares(network, shares)
    if network.directed:  # The search takes one link between two nodes.
        links, pair = np.unique(np.sort(links), axis=0, return_inverse=True)
        weight = np.bincount(pair.ravel(), weight).astype(np.int64)
    busiest = densest(links, weight).nodes
    if len(busiest) == 1:
        return []
    level = int(node_sums(links, weight, network.n_nodes).max())
    others = sets_above(links, weight, level, Budget(SEARCH_STEPS))
    return [
        Group(np.flatnonzero(np.isin(network.links, nodes).all(1) & (shares > 0)), len(nodes) // 2)
        for nodes in [busiest, *others[: SEARCH_STEPS // network.n_links]]
    ]


def _busiest_first(interference: Interference, shares: Floats) -> Ints:
    """The numbers of the interference's groups."""
    if interference.one_hop:
        busy = node_sums(interference.network.links, shares, interference.n_groups)
    else:
        start, links = interference.group_links
        busy = np.add.reduceat(shares[links], start[:-1])
    return np.argsort(-busy, kind="stable")


def _program_links(interference: Interference, shares: Floats) -> Array:
    """`(m,)` bool: the links that have traffic, or as many as fit, busiest group first."""
    start, groups = interference.link_groups
    rank = np.minimum.reduceat(np.argsort(_busiest_first(interference, shares))[groups], start[:-1])
    order = np.argsort(rank, kind="stable")
    chosen = np.zeros(len(shares), bool)
    chosen[order[shares[order] > 0][:MAX_PROGRAM_LINKS]] = True
    return chosen


def _cliques(interference: Interference, chosen: Array, shares: Floats) -> list[Group]:
    """Sets of chosen links that all conflict."""
    network = interference.network
    if interference.one_hop:
        return [*_node_groups(network, chosen), *_triangles(network, chosen, shares)]
    start, links = interference.group_links
    order = _busiest_first(interference, shares)
    order = order[np.diff(start)[order].cumsum() <= MAX_CLIQUE_ENTRIES]
    members = (links[start[group] : start[group + 1]] for group in order)
    return [Group(own[chosen[own]], 1) for own in members]


def _neighbours(network: Network, chosen: Array) -> dict[int, dict[int, int]]:
    """For each node: its neighbours over the chosen links, and the link to each."""
    neighbours: dict[int, dict[int, int]] = {}
    for link in np.flatnonzero(chosen).tolist():
        first, second = network.links[link].tolist()
        neighbours.setdefault(first, {})[second] = neighbours.setdefault(second, {})[first] = link
    return neighbours


def _node_groups(network: Network, chosen: Array) -> list[Group]:
    return [Group(np.array([*at.values()]), 1) for at in _neighbours(network, chosen).values()]


def _triangles(network: Network, chosen: Array, shares: Floats) -> list[Group]:
    """The busiest triangles."""
    at = _neighbours(network, chosen)
    sides = [
        (link, at[first][third], at[second][third])
        for first in at
        for second, link in at[first].items()
        if first < second
        for third in sorted(at[first].keys() & at[second].keys())
        if second < third
    ]
    triangles = np.array(sides, np.int64).reshape(-1, 3)
    busiest = np.argsort(-shares[triangles].sum(axis=1), kind="stable")[:MAX_TRIANGLES]
    return [Group(links, 1) for links in triangles[busiest]]


def _program(groups: list[Group], demand: Demand, chosen: Array) -> float:
    """The fewest waiting packets that satisfy the groups, adding violated subsets as cuts."""
    groups = [group for group in groups if len(group.links)]
    rows, best = list(groups), 0.0
    for _ in range(min(MAX_ROUNDS, 2 * MAX_PROGRAM_LINKS // chosen.sum())):
        packets, work = _solve(rows, demand, chosen)
        best = max(best, packets)
        parts = [part for group in groups if (part := _most_violated(group, demand, work))]
        if not parts or best == math.inf:
            break
        rows += parts
    return best


def _solve(rows: list[Group], demand: Demand, chosen: Array) -> tuple[float, Floats]:
    """Return the program's value, and the work that it leaves on each of the `m` links."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    needs, work = np.array([demand.waiting(row) for row in rows]), np.zeros(len(chosen))
    if not 0 < (scale := needs.max()) < math.inf:
        return scale, work
    columns = (np.cumsum(chosen) - 1)[np.concatenate([row.links for row in rows])]
    starts = np.cumsum([0, *(len(row.links) for row in rows)])
    holds = csr_array((np.ones(len(columns)), columns, starts), (len(rows), chosen.sum()))
    cost = demand.mean_rate[chosen]
    result = linprog(cost, A_ub=-holds, b_ub=-needs / scale)
    if not result.success:
        return 0.0, work
    work[chosen] = scale * result.x
    # Read the value from the dual, made feasible, so that no tolerance can lift it too high.
    prices = np.maximum(-result.ineqlin.marginals, 0)
    return float(prices @ needs / (prices @ holds / cost).max(initial=1)), work


def _most_violated(group: Group, demand: Demand, work: Floats) -> Group | None:
    """The subset of a group whose bound `work` violates most, among the links that wait least."""
    links = group.links[np.argsort(work[group.links] / demand.mean[group.links], kind="stable")]
    due = _waiting(demand.mean[links].cumsum(), demand.variance[links].cumsum(), group.places)
    short = 0.999 * due - work[links].cumsum()
    return Group(links[: short.argmax() + 1], group.places) if short.max() > 0 else None

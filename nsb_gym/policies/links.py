"""How a weight for each link becomes a policy."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State, can_send, link_packets, link_workload, list_ready
from nsb_gym.policies.base import Scheduler
from nsb_gym.policies.failures import not_finite, turn_to
from nsb_gym.policies.floats import scale_link_weights, to_bits
from nsb_gym.policies.scheduling import Choose
from nsb_gym.randomness import Key
from nsb_gym.solvers.graph import INDEX, Graph, Work
from nsb_gym.solvers.regions import Matching
from nsb_gym.solvers.schedules import ConflictGraph, group_places

QUIET_SLOTS = 4  # Prices fade as the largest workload falls below about this.


class Link(NamedTuple):
    """What a link's weight may depend on. The compiler drops whatever a policy does not read."""

    index: int  # type: ignore[assignment]
    packets: int
    workload: int  # the slots that it needs to send them
    can_send: int  # the most packets that it can send in this slot
    rate: float  # its mean arrivals in a slot
    end_workloads: tuple[int, int]  # beyond one hop, those of its two heaviest groups
    mean_rate: float  # the mean of `can_send`, times `success`
    success: float  # the chance that a transmission gets through
    width: float  # the mean of `can_send`, over the mean of that for all links
    price: float  # how much busier its groups are than those of the least busy ready link


class Terms(NamedTuple):
    parameters: Any  # the weight's, kept out of the code so that new ones compile nothing
    rate: Floats  # (m,)
    mean_rate: Floats  # (m,)
    success: Floats  # (m,)
    width: Floats  # (m,)


LinkWeight = Callable[[Link, Any], float]


def link_based(
    problem: Problem,
    weight: LinkWeight,
    solve: Matching,
    parameters: Any = 1.0,
    *,
    whole: bool = False,
    reads_packets: bool = False,
) -> Scheduler:
    """What `solve` makes of the ready links whose `weight(link, parameters)` is positive.

    `whole` promises whole weights from 1 to 2**53, which need no checks and no scaling.
    """
    choose = (_with_whole_weights if whole else _with_any_weights)(weight, solve)
    rate, mean_rate = np.array(problem.link_rate, np.float64), problem.mean_rate
    terms = Terms(parameters, rate, mean_rate, problem.reliability, widths(problem))
    return Scheduler(choose, terms, reads_packets=reads_packets)


def widths(problem: Problem) -> Floats:
    """`(m,)`: each link's `Link.width`."""
    return problem.mean_attempt / problem.mean_attempt.mean()


@kernel
def _describe(graph: Graph, state: State, terms: Terms, link: int, least: float) -> Link:
    """`least` is the `least_group_workloads` of the ready links."""
    packets = link_packets(graph, state, link)
    workload = link_workload(graph, link, packets)
    most, ends = (
        can_send(graph, state, link),
        _end_workloads(graph, graph.conflict_graph, state, link),
    )
    index: int = np.int64(link)  # type: ignore[assignment]
    fixed = terms.mean_rate[link], terms.success[link], terms.width[link]
    price = link_price(graph, state, link, least)
    return Link(index, packets, workload, most, terms.rate[link], ends, *fixed, price)


@kernel
def _group_workloads(graph: Graph, state: State, link: int) -> float:
    """The sum of the workloads of a link's groups."""
    total = 0.0
    for place in group_places(graph, link):
        total += state.workload[graph.groups[INDEX(place)]]
    return total


@kernel
def link_price(graph: Graph, state: State, link: int, least: float) -> float:
    """The unit is a typical link's `_group_workloads`, if all groups were a little above Δ."""
    per_unit = graph.n_links / (float(state.totals.peak + QUIET_SLOTS) * graph.groups.size)
    return (_group_workloads(graph, state, link) - least) * per_unit


@kernel
def least_group_workloads(graph: Graph, state: State, work: Work, n_links: int) -> float:
    """Among `work.links[:n_links]`. It writes nothing, so it is dropped where no price is read."""
    least = math.inf
    for index in range(n_links):
        least = min(least, _group_workloads(graph, state, work.links[index]))
    return least


@kernel
def _end_workloads(
    graph: Graph, conflict_graph: ConflictGraph | None, state: State, link: int
) -> tuple[int, int]:
    if conflict_graph is None:
        return state.workload[graph.head[2 * link]], state.workload[graph.head[2 * link + 1]]
    first = second = 0
    for place in group_places(graph, link):
        workload = state.workload[graph.groups[INDEX(place)]]
        first, second = max(first, workload), max(second, min(first, workload))
    return first, second


@functools.cache
def _with_whole_weights(weight: LinkWeight, solve: Matching) -> Choose:
    @kernel
    def choose_whole(graph: Graph, state: State, work: Work, terms: Terms, key: Key) -> int:
        n_links = list_ready(graph, state, work)
        least = least_group_workloads(graph, state, work, n_links)
        for index in range(n_links):
            link = work.links[index]
            work.link_weight[link] = weight(
                _describe(graph, state, terms, link, least), terms.parameters
            )
        return solve(graph, work, n_links, key)

    return choose_whole


@functools.cache
def _with_any_weights(weight: LinkWeight, solve: Matching) -> Choose:
    @kernel
    def choose_any(graph: Graph, state: State, work: Work, terms: Terms, key: Key) -> int:
        n_ready, n_links = list_ready(graph, state, work), 0
        least = least_group_workloads(graph, state, work, n_ready)
        for index in range(n_ready):
            link = work.links[index]
            turn_to(work, link)
            value = float(weight(_describe(graph, state, terms, link, least), terms.parameters))
            if not math.isfinite(value):
                return not_finite(value)
            work.links[INDEX(n_links)], work.link_weight[link] = link, to_bits(value)
            n_links += value > 0
        scale_link_weights(work, n_links)
        return solve(graph, work, n_links, key)

    return choose_any

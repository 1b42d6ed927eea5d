"""How a weight for each node becomes a policy. Beyond one hop, a node here is a group."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State, clear, list_ready
from nsb_gym.dynamics.support import RANDOM_SERVICE, Feature
from nsb_gym.policies.base import Scheduler, can_waste_slots, solver_for
from nsb_gym.policies.failures import NEGATIVE, not_finite, turn_to
from nsb_gym.policies.filling import list_worth_a_slot, weigh_by_fill
from nsb_gym.policies.floats import rank_node_weights, to_bits
from nsb_gym.policies.scheduling import Choose
from nsb_gym.policies.ties import BreakTies, add_tie_breakers, break_ties_by_node
from nsb_gym.randomness import Key, draw
from nsb_gym.solvers.graph import Graph, Work, list_positive
from nsb_gym.solvers.regions import Matching
from nsb_gym.solvers.sorting import sort_descending
from nsb_gym.solvers.vertex_matching import vertex_matching


class Node(NamedTuple):
    """What a node's weight may depend on. The compiler drops whatever a policy does not read."""

    index: int  # type: ignore[assignment]
    workload: int  # Q
    critical: bool  # Q = Δ
    heavy: bool
    well_served: bool  # U
    rate: float  # the mean arrivals in a slot, over all its links
    band: int  # if it is not heavy: from 1 to `bands`
    bands: int


class Thresholds(NamedTuple):
    """A node is heavy when its workload is at least `numerator / denominator` of Δ."""

    numerator: int
    denominator: int
    bands: int  # the workloads below heavy are split into this many


class Terms(NamedTuple):
    thresholds: Thresholds
    rate: Floats  # (n,)
    mean_rate: Floats  # (m,) for `weigh_by_fill`


NodeWeight = Callable[[Node], float]

# Fills `work.node_weight`, and returns a number that is negative if it failed.
Weigh = Callable[[Graph, State, Work, Terms], int]


def node_based(
    problem: Problem,
    weight: NodeWeight,
    thresholds: Thresholds,
    break_ties: BreakTies = break_ties_by_node,
    *,
    solver: str = "exact",
    whole: bool = True,
) -> Scheduler:
    """The heaviest schedule of the ready links, for a `weight` of 0 or more.

    In the paper's model that is the maximum vertex-weighted matching, which a ranking decides.
    `whole` promises a whole weight below 2**53 for every node, positive if it has packets.
    """
    interference, solve = problem.interference, solver_for(problem, solver)
    start, groups = interference.link_groups
    rate: Any = np.bincount(
        groups, np.repeat(problem.link_rate, np.diff(start)), interference.n_groups
    )
    by_fill = can_waste_slots(problem)
    terms = Terms(thresholds, rate, problem.mean_attempt if by_fill else np.zeros(0))
    choose = rank = None
    is_plain = not problem.has(Feature.CONFLICTS | RANDOM_SERVICE)
    if is_plain and solver != "greedy":
        choose, rank = _by_ranking((_whole_weights if whole else _ranks)(weight), break_ties)
    if by_fill or choose is None:
        list_links = list_worth_a_slot if by_fill and not problem.general else list_ready
        ties = _tie_breakers_of_ends(break_ties) if interference.one_hop else _no_tie_breakers
        choose = _by_links(_float_weights(weight), list_links, ties, solve)
    return Scheduler(choose, terms, rank, weighs_nodes=True, reads_packets=by_fill)


@kernel
def _lightest_heavy(state: State, thresholds: Thresholds) -> int:
    """`ceil(Δ · numerator / denominator)`, without a product that could overflow."""
    whole, rest = divmod(state.totals.peak, thresholds.denominator)
    share = whole * thresholds.numerator - (-rest * thresholds.numerator) // thresholds.denominator
    return int(share)


@kernel
def _describe(state: State, terms: Terms, node: int, lightest_heavy: int, bands: int) -> Node:
    workload = state.workload[node]
    critical, heavy = workload == state.totals.peak, workload >= lightest_heavy
    ends_frame = state.totals.slot % 3 == 2
    served = state.served_last[node] & (state.served_before_last[node] | (not ends_frame))
    band = 1 if bands == 1 else 1 + workload * bands // lightest_heavy
    return Node(node, workload, critical, heavy, served != 0, terms.rate[node], band, bands)


@functools.cache
def _whole_weights(weight: NodeWeight) -> Weigh:
    @kernel
    def weigh_whole(graph: Graph, state: State, work: Work, terms: Terms) -> int:
        lightest, bands = _lightest_heavy(state, terms.thresholds), terms.thresholds.bands
        if bands == 1:  # As a constant, it spares each node a division.
            for node in range(graph.n_nodes):
                work.node_weight[node] = weight(_describe(state, terms, node, lightest, 1))
        else:
            for node in range(graph.n_nodes):
                work.node_weight[node] = weight(_describe(state, terms, node, lightest, bands))
        return 0

    return weigh_whole


@functools.cache
def _float_weights(weight: NodeWeight) -> Weigh:
    @kernel
    def weigh_floats(graph: Graph, state: State, work: Work, terms: Terms) -> int:
        """Weigh only the nodes with packets. List them in `work.order`, and return how many."""
        lightest, bands = _lightest_heavy(state, terms.thresholds), terms.thresholds.bands
        clear(work.node_weight)
        n_nodes = list_positive(state.workload, work.order)
        for index in range(n_nodes):
            node: int = np.int64(work.order[index])  # type: ignore[assignment]
            turn_to(work, node)
            value = float(weight(_describe(state, terms, node, lightest, bands)))
            if not math.isfinite(value):
                return not_finite(value)
            if value < 0:
                return NEGATIVE
            work.node_weight[node] = to_bits(value)
        return n_nodes

    return weigh_floats


@functools.cache
def _ranks(weight: NodeWeight) -> Weigh:
    weigh = _float_weights(weight)

    @kernel
    def weigh_ranks(graph: Graph, state: State, work: Work, terms: Terms) -> int:
        n_nodes = weigh(graph, state, work, terms)
        rank_node_weights(work, max(n_nodes, 0))
        return n_nodes

    return weigh_ranks


@functools.cache
def _by_ranking(weigh: Weigh, break_ties: BreakTies) -> tuple[Choose, Choose]:
    @kernel
    def tell_apart(graph: Graph, state: State, work: Work, terms: Terms, key: Key) -> int:
        """Give the nodes distinct weights, and list the non-empty links."""
        outcome = weigh(graph, state, work, terms)
        if outcome < 0:
            return outcome
        n_links = list_ready(graph, state, work)
        break_ties(graph, work, n_links, draw(key, -1))
        return n_links

    @kernel
    def rank(graph: Graph, state: State, work: Work, terms: Terms, key: Key) -> int:
        outcome = tell_apart(graph, state, work, terms, key)
        if outcome < 0:
            return outcome
        n_nodes = list_positive(state.workload, work.order)
        for index in range(n_nodes):
            work.keys[0, index] = work.node_weight[work.order[index]]
        sort_descending(work.order, n_nodes, work)
        return n_nodes

    @kernel
    def choose(graph: Graph, state: State, work: Work, terms: Terms, key: Key) -> int:
        n_links = tell_apart(graph, state, work, terms, key)
        return n_links if n_links < 0 else vertex_matching(graph, work, n_links, key)

    return choose, rank


@functools.cache
def _tie_breakers_of_ends(break_ties: BreakTies) -> BreakTies:
    @kernel
    def add_tie_breakers_of_ends(graph: Graph, work: Work, n_links: int, key: Key) -> None:
        clear(work.node_weight)
        break_ties(graph, work, n_links, key)
        add_tie_breakers(graph, work, n_links)

    return add_tie_breakers_of_ends


@kernel
def _no_tie_breakers(graph: Graph, work: Work, n_links: int, key: Key) -> None:
    """The solvers for conflict graphs draw their own."""


@functools.cache
def _by_links(
    weigh: Weigh, list_links: Callable[[Graph, State, Work], int], ties: BreakTies, solve: Matching
) -> Choose:
    @kernel
    def choose_by_links(graph: Graph, state: State, work: Work, terms: Terms, key: Key) -> int:
        outcome = weigh(graph, state, work, terms)
        if outcome < 0:
            return outcome
        n_links = list_links(graph, state, work)
        weigh_by_fill(graph, state, work, n_links, terms.mean_rate)
        ties(graph, work, n_links, draw(key, -1))
        return solve(graph, work, n_links, key)

    return choose_by_links

"""What a built-in policy is, and how a weight function becomes one."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from nsb_gym.arrays import Floats, Ints
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.state import State, link_workload
from nsb_gym.network import Network
from nsb_gym.policies.scheduling import Choose
from nsb_gym.policies.ties import BreakTies, lots_by_node
from nsb_gym.randomness import Key, draw
from nsb_gym.solvers.graph import Graph, Work, list_positive
from nsb_gym.solvers.regions import Matching
from nsb_gym.solvers.sorting import sort_descending
from nsb_gym.solvers.vertex_matching import vertex_matching


class Setting(Protocol):
    """What a policy may know about its environment in advance."""

    @property
    def objective(self) -> str: ...
    @property
    def network(self) -> Network: ...
    @property
    def capacity(self) -> Ints: ...
    @property
    def rate(self) -> Floats: ...


@dataclass
class Scheduler:
    """Schedules one environment. Stepping and the compiled loop call the same `choose`.

    Attributes:
        choose: the kernel that picks a slot's matching.
        memory: whatever `choose` needs besides the state, as a value that numba can type.
        rank: for a node-based policy, the kernel that ranks the nodes.
    """

    choose: Choose
    memory: Any = ()
    rank: Choose | None = None


class AdaptiveScheduler(Scheduler):
    """A scheduler that keeps something from slot to slot, so each environment needs its own."""

    def prepare(self, queues: Ints) -> None:
        """Bring `memory` in line with these queues. Called before each call into compiled code."""
        raise NotImplementedError


class Thresholds(NamedTuple):
    """A node is heavy when its workload is at least `numerator / denominator` of Δ."""

    numerator: int
    denominator: int
    groups: int = 1  # equal bands that the workloads below heavy are split into


class Node(NamedTuple):
    """What a node's weight may depend on. The compiler drops whatever a policy does not read."""

    workload: int  # Q
    critical: bool  # Q = Δ
    heavy: bool
    well_served: bool  # U
    group: int  # if it is not heavy: its band, from 1 to `groups`
    groups: int


@kernel
def _lightest_heavy(peak: int, thresholds: Thresholds) -> int:
    """`ceil(Δ · numerator / denominator)`, without a product that could overflow."""
    whole, rest = divmod(peak, thresholds.denominator)
    return whole * thresholds.numerator - (-rest * thresholds.numerator) // thresholds.denominator


@kernel
def _describe(state: State, node: int, peak: int, lightest_heavy: int, groups: int) -> Node:
    workload = state.workload[node]
    ends_frame = state.totals.slot % 3 == 2
    served = state.served_last[node] & (state.served_before_last[node] | (not ends_frame))
    group = 1 if groups == 1 else 1 + workload * groups // lightest_heavy
    return Node(workload, workload == peak, workload >= lightest_heavy, served != 0, group, groups)


@functools.cache
def _node_kernels(weight: Callable[[Node], int], break_ties: BreakTies) -> tuple[Choose, Choose]:
    @kernel
    def weigh(graph: Graph, state: State, work: Work, thresholds: Thresholds, key: Key) -> int:
        """Give the nodes distinct weights, and list the non-empty links."""
        peak, groups = state.totals.peak, thresholds.groups
        lightest = _lightest_heavy(peak, thresholds)
        if groups == 1:  # As a constant, it spares each node a division.
            for node in range(graph.n_nodes):
                work.node_weight[node] = weight(_describe(state, node, peak, lightest, 1))
        else:
            for node in range(graph.n_nodes):
                work.node_weight[node] = weight(_describe(state, node, peak, lightest, groups))
        n_links = list_positive(state.queues, work.links)
        break_ties(graph, work, n_links, draw(key, -1))
        return n_links

    @kernel
    def rank(graph: Graph, state: State, work: Work, thresholds: Thresholds, key: Key) -> int:
        weigh(graph, state, work, thresholds, key)
        n_nodes = list_positive(state.workload, work.order)
        for index in range(n_nodes):
            work.keys[0, index] = work.node_weight[work.order[index]]
        sort_descending(work.order, n_nodes, work)
        return n_nodes

    @kernel
    def choose(graph: Graph, state: State, work: Work, thresholds: Thresholds, key: Key) -> int:
        return vertex_matching(graph, work, weigh(graph, state, work, thresholds, key), key)

    return choose, rank


def node_based(
    weight: Callable[[Node], int], thresholds: Thresholds, break_ties: BreakTies = lots_by_node
) -> Scheduler:
    """The maximum vertex-weighted matching of the non-empty links, for a positive `weight`."""
    choose, rank = _node_kernels(weight, break_ties)
    return Scheduler(choose, thresholds, rank)


@functools.cache
def _link_kernel(weight: Callable[[int], int], matching: Matching) -> Choose:
    @kernel
    def choose(graph: Graph, state: State, work: Work, memory: Any, key: Key) -> int:
        n_links = list_positive(state.queues, work.links)
        for index in range(n_links):
            link = work.links[index]
            work.link_weight[link] = weight(link_workload(graph, link, state.queues[link]))
        return matching(graph, work, n_links, key)

    return choose


def link_based(weight: Callable[[int], int], matching: Matching) -> Scheduler:
    """A `matching` of the non-empty links, for a positive `weight` of each one's workload."""
    return Scheduler(_link_kernel(weight, matching))

"""Feasible schedules under any interference: matchings under one-hop, else independent sets.

numba drops a branch on `argument is None` before it compiles. So these kernels hand on
`graph.conflict_graph` as an argument, and the default model compiles nothing of the general one.
"""

from typing import NamedTuple

from nsb_gym.arrays import Array, Ints
from nsb_gym.compiling import kernel
from nsb_gym.limits import MAX_SOLVER_STEPS
from nsb_gym.randomness import Key
from nsb_gym.solvers.conflicts import (
    Conflicts,
    SetWork,
    greedy_set,
    keep_independent,
    make_set_work,
    still_fits,
)
from nsb_gym.solvers.graph import INDEX, NONE, Graph, Work
from nsb_gym.solvers.greedy_matching import greedy_matching, keep_fitting
from nsb_gym.solvers.heaviest_set import heaviest_set
from nsb_gym.solvers.local_search import local_set
from nsb_gym.solvers.regions import Matching
from nsb_gym.solvers.weighted_matching import weighted_matching


class ConflictGraph(NamedTuple):
    """Interference beyond one hop."""

    conflicts: Conflicts
    group_start: Array  # (m + 1,) where each link's groups start in `Graph.groups`

    def make_work(self) -> SetWork:
        return make_set_work(self.conflicts)


@kernel
def group_places(graph: Graph, link: int) -> range:
    """Where a link's groups are in `graph.groups`."""
    return _group_places(graph.conflict_graph, link)


@kernel
def _group_places(conflict_graph: ConflictGraph | None, link: int) -> range:
    if conflict_graph is None:
        return range(2 * link, 2 * link + 2)
    # Adding 0 makes them int64.
    return range(conflict_graph.group_start[link] + 0, conflict_graph.group_start[link + 1] + 0)


@kernel
def add_to_groups(
    graph: Graph, conflict_graph: ConflictGraph | None, link: int, values: Ints, amount: int
) -> None:
    if conflict_graph is None:  # Written out, as a loop of two makes the slot a tenth slower.
        values[graph.head[2 * link]] += amount
        values[graph.head[2 * link + 1]] += amount
    else:
        for place in group_places(graph, link):
            values[graph.groups[INDEX(place)]] += amount


@kernel
def keep_feasible(graph: Graph, work: Work, n_links: int) -> int:
    """Drop each of `work.links[:n_links]` with a neighbour kept before it. Return how many stay."""
    return _keep_feasible(graph, graph.conflict_graph, work, n_links)


@kernel
def _keep_feasible(
    graph: Graph, conflict_graph: ConflictGraph | None, work: Work, n_links: int
) -> int:
    if conflict_graph is None:
        return keep_fitting(graph, work, n_links)
    return keep_independent(conflict_graph.conflicts, work.sets, work, n_links)


@kernel
def fits(graph: Graph, work: Work, link: int) -> bool:
    """Whether `link` can join what `keep_feasible` has just kept. A kept link cannot."""
    return _fits(graph, graph.conflict_graph, work, link)


@kernel
def _fits(graph: Graph, conflict_graph: ConflictGraph | None, work: Work, link: int) -> bool:
    if conflict_graph is None:
        one, other = work.nodes[graph.head[2 * link]], work.nodes[graph.head[2 * link + 1]]
        return (one.mate_arc == NONE) & (other.mate_arc == NONE)
    return still_fits(work.sets, link)


@kernel
def greedy_schedule(graph: Graph, work: Work, n_links: int, key: Key) -> int:
    """Take each of `work.links[:n_links]` that fits, largest `work.link_weight` first."""
    return _greedy_schedule(graph, graph.conflict_graph, work, n_links, key)


@kernel
def _greedy_schedule(
    graph: Graph, conflict_graph: ConflictGraph | None, work: Work, n_links: int, key: Key
) -> int:
    if conflict_graph is None:
        return greedy_matching(graph, work, n_links, key)
    return greedy_set(conflict_graph.conflicts, work.sets, work, n_links, key)


@kernel
def _heaviest_set(graph: Graph, work: Work, n_links: int, key: Key) -> int:
    return heaviest_set(graph.conflict_graph.conflicts, work.sets, work, n_links, key)


@kernel
def _local_set(graph: Graph, work: Work, n_links: int, key: Key) -> int:
    return local_set(graph.conflict_graph.conflicts, work.sets, work, n_links, key)


@kernel
def _every_link(graph: Graph, work: Work, n_links: int, key: Key) -> int:
    return n_links


@kernel
def is_due_a_pause(sets: SetWork | None) -> bool:
    """Whether a search has worked so long that a loop should let Python see Ctrl-C."""
    if sets is None:
        return False
    is_due = sets.effort[0] >= MAX_SOLVER_STEPS // 10
    sets.effort[0] *= not is_due
    return is_due


def solver_named(name: str, one_hop: bool, wired: bool = False) -> Matching:
    """The kernel for "exact", "local" or "greedy".

    Only "exact" can return TOO_HARD, and only beyond one hop. The heaviest matching is quick to
    find at any size, so under one hop "local" is exact too.
    """
    if wired:
        return _every_link
    if name == "greedy":
        return greedy_schedule
    if one_hop:
        return weighted_matching
    return _heaviest_set if name == "exact" else _local_set

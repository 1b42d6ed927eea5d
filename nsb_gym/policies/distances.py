"""How far each queue is from its exit, where links in busy groups are longer."""

import math
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State, clear, list_ready
from nsb_gym.network.flows import OUT
from nsb_gym.policies.links import least_group_workloads, link_price, widths
from nsb_gym.solvers.graph import INDEX, Graph, Work

# A link's length at price 0, and what a unit of price adds. Long links favour large schedules and
# busy groups, but under interference they would also hold packets to poor routes. Saved
# models of `move_weight` actions start from these weights, so they must not change.
ONE_HOP = np.array([8, 44])
MANY_HOPS = np.array([1, 3])


class Distances(NamedTuple):
    base: float
    slope: float
    width: Floats  # (m,)
    exit_rate: Floats  # (q,)
    nearest_first: Array  # the moves on shortest paths, by the hops that they have left
    # Each slot writes these afresh.
    length: Floats  # (m,)
    distance: Floats  # (q + 1,) The last is OUT's, and stays 0.


def make_distances(problem: Problem) -> Distances:
    flows = problem.all_flows
    longest = 1 if problem.interference.is_wired else flows.hops[flows.entries].max()
    base, slope = (MANY_HOPS + (ONE_HOP - MANY_HOPS) / longest**2).tolist()
    shortest = np.flatnonzero(flows.gains > 0)
    _, _, sources, _ = flows.moves[shortest].T
    order = shortest[np.argsort(flows.hops[sources], kind="stable")].astype(INDEX)
    scratch = np.zeros(problem.network.n_links), np.zeros(flows.n_queues + 1)
    return Distances(base, slope, widths(problem), exit_rates(problem), order, *scratch)


def exit_rates(problem: Problem) -> Floats:
    """`(q,)`: the mean rate of the links by which each queue's packets can leave, on average.

    A move's two queues have the same one, which the proof of stability relies on.
    """
    flows = problem.all_flows
    links, _, sources, targets = flows.moves.T
    exits = flows.destinations
    if flows.routing == "fixed":  # A queue has one move. Each turn looks twice as far along.
        exits = np.where(targets == OUT, sources, targets)
        for _ in range(int(flows.hops.max()).bit_length()):
            exits = exits[exits]
    leaving = exits[sources[targets == OUT]]
    total = np.bincount(leaving, problem.mean_rate[links[targets == OUT]])
    return total[exits] / np.bincount(leaving)[exits]


@kernel
def link_length(distances: Distances, price: float, width: float) -> float:
    return (distances.base + distances.slope * price) / math.sqrt(width)


@kernel
def measure(graph: Graph, state: State, work: Work, distances: Distances) -> None:
    """A queue's distance is the mean, over its shortest next hops, of length plus next distance."""
    length, distance = distances.length, distances.distance
    least = least_group_workloads(graph, state, work, list_ready(graph, state, work))
    for link in range(graph.n_links):
        price = max(link_price(graph, state, link, least), 0.0)
        length[link] = link_length(distances, price, distances.width[link])
    clear(distance)
    for index in distances.nearest_first:
        move = graph.routes.moves[index]
        distance[move.source] += move.share * (length[move.link] + distance[move.target])

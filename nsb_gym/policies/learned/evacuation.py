"""Link weights that empty a network soon.

The busiest node or triangle sets a deadline that no schedule can beat. Each node and triangle gets
an urgency from its slack: the slots for which it could idle without moving that deadline.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State, clear, link_workload
from nsb_gym.policies.learned.triangles import find_triangles
from nsb_gym.solvers.graph import Graph, Work, list_positive

# A score of 1 as a whole weight. Finer weights evacuate no sooner, and slow the matching.
RESOLUTION = 8.0

SHAPES = {"node": (4,), "triangle": (4,), "link": (4,)}


class Memory(NamedTuple):
    node: Floats  # (4,) the weights of `urgency`'s terms
    triangle: Floats  # (4,) the same
    link: Floats  # (4,) the weights of the link's own terms
    triangles: Array  # (t, 3) links
    triangle_workload: Ints  # (m,) scratch: that of each link's busiest triangle
    urgency: Floats  # (n,) scratch


def make_memory(problem: Problem, weights: Mapping[str, Floats]) -> Memory:
    """The weights must be positive."""
    network = problem.network
    scratch = np.zeros(network.n_links, np.int64), np.zeros(network.n_nodes)
    layers = weights["node"], weights["triangle"], weights["link"]
    return Memory(*layers, find_triangles(network), *scratch)


@kernel
def weigh(graph: Graph, state: State, work: Work, memory: Memory) -> int:
    deadline = max(state.totals.peak, _weigh_triangles(graph, state, memory), 1)
    for node in range(graph.n_nodes):
        memory.urgency[node] = urgency(memory.node, state.workload[node], deadline)
    n_links = list_positive(state.queues, work.links)
    for index in range(n_links):
        link = work.links[index]
        one, other = graph.head[2 * link], graph.head[2 * link + 1]
        share = link_workload(graph, link, state.queues[link]) / deadline
        lighter = min(state.workload[one], state.workload[other]) / deadline
        score = (
            memory.urgency[one]
            + memory.urgency[other]
            + urgency(memory.triangle, memory.triangle_workload[link], deadline)
            + memory.link[0]
            + memory.link[1] * share
            + memory.link[2] * lighter * lighter
            + memory.link[3] * min(memory.urgency[one], memory.urgency[other])
        )
        work.link_weight[link] = 1 + int(RESOLUTION * score)
    return n_links


@kernel
def _weigh_triangles(graph: Graph, state: State, memory: Memory) -> int:
    """Fill `memory.triangle_workload`, and return the largest."""
    clear(memory.triangle_workload)
    largest = 0
    for index in range(len(memory.triangles)):
        workload = 0
        for side in range(3):
            link = memory.triangles[index, side]
            workload += link_workload(graph, link, state.queues[link])
        for side in range(3):
            link = memory.triangles[index, side]
            memory.triangle_workload[link] = max(memory.triangle_workload[link], workload)
        largest = max(largest, workload)
    return largest


@kernel
def urgency(weights: Floats, workload: int, deadline: int) -> float:
    slack, share = deadline - workload, workload / deadline
    return share * (
        weights[0] * (slack == 0)
        + weights[1] / (1 + slack)
        + weights[2] * share * share * share
        + weights[3]
    )

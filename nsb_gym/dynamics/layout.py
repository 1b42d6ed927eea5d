"""From a problem to the `Graph` that kernels see."""

import functools
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.dynamics.channels import Channel
from nsb_gym.dynamics.channels.sampling import Chain, make_chain
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import ANY_CHANNEL, RANDOM_SERVICE, Feature
from nsb_gym.limits import MAX_PACKETS
from nsb_gym.network import Interference
from nsb_gym.randomness import CERTAIN
from nsb_gym.solvers.conflicts import make_conflicts
from nsb_gym.solvers.graph import INDEX, Graph, make_graph
from nsb_gym.solvers.schedules import ConflictGraph

IMPAIRED = RANDOM_SERVICE | Feature.BUFFER


class Impairments(NamedTuple):
    """All that makes links less than ideal. As one type, it needs only one compiled slot."""

    slots_per_packet: Floats  # (m,) a hair under one over the mean rate, so that 3 stays 3
    chain: Chain  # the channel's
    scripted: bool  # Python supplies the channel, and the chain is unused
    success: Array  # (m,) out of CERTAIN. Empty if nothing fails.
    buffer: Ints  # (m,) Empty if nothing is dropped.


def lay_out(problem: Problem, itemised: bool) -> Graph:
    """With `itemised`, each slot reports what became of the packets, link by link."""
    interference, network = problem.interference, problem.network
    graph, m = make_graph(network.n_nodes, network.links, problem.capacity), network.n_links
    if not interference.one_hop:
        groups, conflicts = _conflict_graph(interference)
        n_groups = interference.n_groups
        graph = graph._replace(n_groups=n_groups, groups=groups, conflict_graph=conflicts)
    if problem.has(IMPAIRED):
        most = int(MAX_PACKETS * min(1, problem.mean_rate.min()))
        graph = graph._replace(most_packets=most, impairments=_impairments(problem))
    return graph._replace(
        n_fading=m * problem.has(ANY_CHANNEL),
        n_phases=m * (problem.has(Feature.FADING) + (problem.traffic.chain is not None)),
        itemised=int(itemised or problem.has(Feature.SUCCESS)),
    )


def _impairments(problem: Problem) -> Impairments:
    chain: Any = problem.channel if problem.has(Feature.FADING) else Channel([1])
    return Impairments(
        slots_per_packet=(1 - 1e-12) / problem.mean_rate,
        chain=make_chain(chain),
        scripted=problem.channel is not None and problem.channel.scripted,
        success=(_or_empty(problem.success) * CERTAIN).astype(np.uint64),
        buffer=_or_empty(problem.buffer),
    )


def _or_empty(values: Array | None) -> Array:
    return np.zeros(0, np.int64) if values is None else values


@functools.lru_cache(maxsize=2)
def _conflict_graph(interference: Interference) -> tuple[Array, ConflictGraph]:
    """Remembered, as its decision diagram can take a second, and each run lays a task out anew."""
    start, groups = (part.astype(INDEX) for part in interference.link_groups)
    conflicts = make_conflicts(interference.network.n_links, interference.conflicts)
    return groups, ConflictGraph(conflicts, start)


def enough_slots(problem: Problem, packets: Ints, peak: Ints) -> Ints:
    """For each row of `packets`, whose Δ is `peak`, the default horizon of an evacuation.

    With a fixed channel any maximal schedule meets it, since a link waits only for its neighbours.
    No time is certain under fading or failures, so those get a wide margin.
    """
    slots, is_random = 2 * peak, problem.has(RANDOM_SERVICE)
    if not problem.interference.one_hop:
        per_packet = (1 - 1e-12 * is_random) / problem.mean_rate
        pairs = problem.interference.conflicts
        links, neighbours = pairs.ravel(), pairs[:, ::-1].ravel()
        for row, workload in enumerate(np.ceil(packets * per_packet)):
            slots[row] = (workload + np.bincount(links, workload[neighbours], len(workload))).max()
    return 10 * slots + 1000 if is_random else np.maximum(slots, 1)

"""From a problem to the `Graph` that kernels see."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.dynamics.channels import Channel
from nsb_gym.dynamics.channels.sampling import Chain, make_chain
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.routes import default_bias, make_routes
from nsb_gym.dynamics.support import ANY_CHANNEL, ANY_FLOWS, RANDOM_SERVICE, Feature
from nsb_gym.limits import MAX_PACKETS
from nsb_gym.network import Interference
from nsb_gym.randomness import CERTAIN
from nsb_gym.solvers.conflicts import make_conflicts
from nsb_gym.solvers.graph import INDEX, Graph, make_graph
from nsb_gym.solvers.schedules import ConflictGraph

# Flows and reports take `Impairments` too. So the default slot pays for none of these, and there
# are few kinds of slot to compile.
IMPAIRED = RANDOM_SERVICE | Feature.BUFFER | ANY_FLOWS


class Impairments(NamedTuple):
    """All that makes links less than ideal. As one type, it needs only one compiled slot."""

    # (m,) a hair under one over the mean rate, so that 3 stays 3. Empty if service is certain.
    slots_per_packet: Floats
    chain: Chain  # the channel's
    scripted: bool  # Python supplies the channel, and the chain is unused
    success: Array  # (m,) out of CERTAIN. Empty if nothing fails.
    buffer: Ints  # (q,) Empty if nothing is dropped.


def lay_out(problem: Problem, itemised: bool) -> Graph:
    """With `itemised`, each slot reports what became of the packets, link by link."""
    interference, network = problem.interference, problem.network
    graph, m = make_graph(network.n_nodes, network.links, problem.capacity), network.n_links
    if not interference.one_hop:
        groups, conflicts = _conflict_graph(interference)
        n_groups = interference.n_groups
        graph = graph._replace(n_groups=n_groups, groups=groups, conflict_graph=conflicts)
    longest = 1
    if (flows := problem.flows) is not None:
        routes, longest = _routes(flows, default_bias(flows, problem.capacity)), flows.hops.max()
        sizes: dict[str, Any] = {"n_flows": len(flows.paths), "n_queues": flows.n_queues}
        graph = graph._replace(routes=routes, n_routed=m, n_moves=len(flows.moves), **sizes)
    if itemised or problem.has(IMPAIRED):
        most = int(MAX_PACKETS * min(1, problem.mean_rate.min()) / longest)
        graph = graph._replace(most_packets=most, impairments=_impairments(problem))
    return graph._replace(
        n_fading=m * problem.has(ANY_CHANNEL),
        n_phases=m * problem.has(Feature.FADING)
        + graph.n_flows * (problem.traffic.chain is not None),
        itemised=int(itemised or problem.has(Feature.SUCCESS | ANY_FLOWS)),
    )


def _impairments(problem: Problem) -> Impairments:
    chain: Any = problem.channel if problem.has(Feature.FADING) else Channel([1])
    return Impairments(
        slots_per_packet=(1 - 1e-12)
        / problem.mean_rate[: None if problem.has(RANDOM_SERVICE) else 0],
        chain=make_chain(chain),
        scripted=problem.channel is not None and problem.channel.scripted,
        success=(_or_empty(problem.success) * CERTAIN).astype(np.uint64),
        buffer=_or_empty(problem.buffer),
    )


def _or_empty(values: Array | None) -> Array:
    return np.zeros(0, np.int64) if values is None else values


_routes = functools.lru_cache(maxsize=2)(make_routes)


@functools.lru_cache(maxsize=2)
def _conflict_graph(interference: Interference) -> tuple[Array, ConflictGraph]:
    """Remembered, as its decision diagram can take a second, and each run lays a task out anew."""
    start, groups = (part.astype(INDEX) for part in interference.link_groups)
    conflicts = make_conflicts(interference.network.n_links, interference.conflicts)
    return groups, ConflictGraph(conflicts, start)


def enough_slots(problem: Problem, packets: Ints, peak: Ints) -> Ints:
    """For each row of `packets`, whose Δ is `peak`, the default horizon of an evacuation.

    In the paper's model any maximal schedule meets it, since a link waits only for its neighbours.
    No time is certain under fading, failures or flows, so those get a wide margin.
    """
    slots, is_certain = 2 * peak, not problem.has(RANDOM_SERVICE | ANY_FLOWS)
    if not problem.interference.one_hop:
        per_packet = (1 if is_certain else 1 - 1e-12) / problem.mean_rate
        pairs = problem.interference.conflicts
        links, neighbours = pairs.ravel(), pairs[:, ::-1].ravel()
        for row, own in enumerate(packets):
            workload = np.ceil(problem.link_sums(own) * per_packet)
            slots[row] = (workload + np.bincount(links, workload[neighbours], len(workload))).max()
    if problem.flows is not None:
        slots += math.ceil(problem.flows.hops.max() / min(1, problem.mean_rate.min()))
    return np.maximum(slots, 1) if is_certain else 10 * slots + 1000

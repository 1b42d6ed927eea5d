"""From a network's interference and channel to the `Graph` that kernels see."""

import functools

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.dynamics.channels import AnyChannel, Channel, mean_rate
from nsb_gym.dynamics.channels.sampling import make_fading
from nsb_gym.limits import MAX_PACKETS
from nsb_gym.network import Interference
from nsb_gym.solvers.conflicts import make_conflicts
from nsb_gym.solvers.graph import INDEX, Graph, make_graph
from nsb_gym.solvers.schedules import ConflictGraph


def lay_out(
    interference: Interference, capacity: Ints, channel: AnyChannel | None, bursts: bool
) -> Graph:
    """`bursts` says whether the arrivals follow a chain, whose phases then need room."""
    network = interference.network
    graph, m = make_graph(network.n_nodes, network.links, capacity), network.n_links
    if not interference.one_hop:
        groups, conflict_graph = _conflict_graph(interference)
        graph = graph._replace(
            n_groups=interference.n_groups, groups=groups, conflict_graph=conflict_graph
        )
    if channel is not None:
        mean = mean_rate(channel, capacity)
        most = int(MAX_PACKETS * min(1, mean.min()))
        graph = graph._replace(n_fading=m, most_packets=most, fading=make_fading(channel, mean))
    return graph._replace(n_phases=m * (isinstance(channel, Channel) + bursts))


@functools.lru_cache(maxsize=2)
def _conflict_graph(interference: Interference) -> tuple[Array, ConflictGraph]:
    """Remembered, as its decision diagram can take a second, and each run lays a task out anew."""
    start, groups = (part.astype(INDEX) for part in interference.link_groups)
    conflicts = make_conflicts(interference.network.n_links, interference.conflicts)
    return groups, ConflictGraph(conflicts, start)


def enough_slots(interference: Interference, graph: Graph, packets: Ints, peak: Ints) -> Ints:
    """For each row of `packets`, whose Δ is `peak`, the default horizon of an evacuation.

    With a fixed channel any maximal schedule meets it, since a link waits only for its neighbours.
    No time is certain under fading, so that gets a wide margin.
    """
    slots = 2 * peak
    if not interference.one_hop:
        per_packet = 1 / graph.capacity if graph.fading is None else graph.fading.slots_per_packet
        pairs = interference.conflicts
        links, neighbours = pairs.ravel(), pairs[:, ::-1].ravel()
        for row, workload in enumerate(np.ceil(packets * per_packet)):
            slots[row] = (workload + np.bincount(links, workload[neighbours], graph.n_links)).max()
    return np.maximum(slots, 1) if graph.fading is None else 10 * slots + 1000

"""Checks of a schedule that share no code with the planner."""

import networkx as nx
import numpy as np
from scipy.optimize import LinearConstraint, milp


def fewest_slots(network, workload):
    """The optimum of the integer program over all maximal matchings."""
    graph = nx.Graph()
    graph.add_nodes_from(np.flatnonzero(workload).tolist())
    ends = [set(pair) for pair in network.links.tolist()]
    graph.add_edges_from((a, b) for a in graph for b in graph if not ends[a] & ends[b])
    matchings = list(nx.find_cliques(graph))
    if not matchings:
        return 0
    serves = np.zeros((network.n_links, len(matchings)))
    for column, links in enumerate(matchings):
        serves[links, column] = 1
    ones = np.ones(len(matchings))
    covers = LinearConstraint(serves, lb=workload)
    result = milp(ones, constraints=covers, integrality=ones, options={"mip_rel_gap": 0})
    assert result.success
    return round(result.fun)


def checked_length(schedule, workload):
    """Play a schedule, which must be matchings that send exactly the workload."""
    sent, slots = np.zeros(schedule.network.n_links, np.int64), 0
    for links, repeats in schedule.matchings():
        assert len(set(schedule.network.links[links].ravel())) == 2 * len(links) > 0
        sent[links] += repeats
        slots += repeats
    assert (sent == workload).all()
    assert slots == schedule.slots
    return slots

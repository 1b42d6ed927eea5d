"""Random small problems with flows, and their linear programs written out in full."""

import itertools

import networkx as nx
import numpy as np
from scipy.optimize import linprog


def random_case(rng, routing, interference, most_nodes=6, most_links=7):
    """Arguments for a connected network. Fixed routes need not be shortest."""
    size, directed = int(rng.integers(3, most_nodes + 1)), bool(rng.integers(3) == 0)
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_edges_from((node, int(rng.integers(node))) for node in range(1, size))
    for _ in range(rng.integers(most_links - size + 2)):
        graph.add_edge(*rng.choice(size, 2, replace=False).tolist())
    pairs = [pair for pair in itertools.permutations(range(size), 2) if nx.has_path(graph, *pair)]
    flows = [pairs[index] for index in rng.permutation(len(pairs))[: rng.integers(1, 5)]]
    if routing == "fixed":
        ways = (list(nx.all_simple_paths(graph, *pair)) for pair in flows)
        flows = [tuple(own[rng.integers(len(own))]) for own in ways]
    return {
        "topology": list(graph.edges),
        "capacity": rng.integers(1, rng.integers(2, 5), graph.number_of_edges()).tolist(),
        "flows": flows,
        "routing": routing,
        "interference": interference,
        "directed": directed,
    }


def bound(function, case, **more):
    """Call a bound with an environment's arguments."""
    arguments = case | more
    return function(arguments.pop("topology"), **arguments)


def schedules(case):
    """Every set of links that may send together."""
    links = case["topology"]
    near = nx.Graph(links)

    def conflict(one, other):
        ends = list(itertools.product(links[one], links[other]))
        touch, adjacent = any(a == b for a, b in ends), any(near.has_edge(*pair) for pair in ends)
        return {"none": False, "one-hop": touch, "two-hop": touch or adjacent}[case["interference"]]

    return [
        chosen
        for size in range(len(links) + 1)
        for chosen in itertools.combinations(range(len(links)), size)
        if not any(conflict(*pair) for pair in itertools.combinations(chosen, 2))
    ]


def arcs(case, flow):
    """The (link, sender, receiver) that a flow may use."""
    found = [(link, *ends) for link, ends in enumerate(case["topology"])]
    found += [] if case["directed"] else [(link, b, a) for link, a, b in found]
    hops = list(itertools.pairwise(flow))
    return [arc for arc in found if case["routing"] == "free" or arc[1:] in hops]


def solve(cost, at_most, equal):
    """Minimise over variables that are named by keys. A constraint is a dictionary and a number."""
    keys = list({key: 0 for row, _ in [(cost, 0), *at_most, *equal] for key in row})
    tables = [
        part
        for rows in (at_most, equal)
        for part in ([[row.get(key, 0) for key in keys] for row, _ in rows], [b for _, b in rows])
    ]
    result = linprog([cost.get(key, 0) for key in keys], *tables)
    assert result.success
    return result.fun


def least_load(case, rate, states):
    """`states` lists the channel's: each one's probability, and what each link then delivers."""
    sets, flows, at_most, equal = schedules(case), case["flows"], [], []
    for index, flow in enumerate(flows):
        for node in {*np.ravel(case["topology"])} - {flow[-1]}:
            row = {
                (index, arc): (arc[1] == node) - 1.0 * (arc[2] == node) for arc in arcs(case, flow)
            }
            equal.append((row, rate[index] * (node == flow[0])))
    for state, (odds, _) in enumerate(states):
        at_most.append(({("time", state, own): 1 for own in sets} | {"load": -odds}, 0))
    for link in range(len(case["topology"])):
        row = {
            (i, arc): 1
            for i, flow in enumerate(flows)
            for arc in arcs(case, flow)
            if arc[0] == link
        }
        for state, (_, speeds) in enumerate(states):
            row |= {("time", state, own): -speeds[link] for own in sets if link in own}
        at_most.append((row, 0))
    return solve({"load": 1}, at_most, equal)


def least_backlog(case, packets, channel, warmup):
    """With each flow's packets apart, where a slot is shared among each clique of links."""
    flows, links, sets = case["flows"], range(len(case["topology"])), schedules(case)
    conflicts = nx.Graph(pair for pair in itertools.combinations(links, 2) if pair not in sets)
    conflicts.add_nodes_from(links)
    nodes, groups = {*np.ravel(case["topology"])}, list(nx.find_cliques(conflicts))
    if case["interference"] == "one-hop" and not {e[::-1] for e in case["topology"]} & {
        *case["topology"]
    }:
        groups = [[link for link in links if node in case["topology"][link]] for node in nodes]
    cost, at_most, equal = {}, [], []
    for slot, speeds in enumerate(channel):
        shares = [{} for _ in links]
        for index, flow in enumerate(flows):
            moves = [arc for arc in arcs(case, flow) if arc[1] != flow[-1]]
            for node in nodes - {flow[-1]}:
                leaving = {(slot, index, arc): speeds[arc[0]] for arc in moves if arc[1] == node}
                leaving[slot, index, node] = 1
                cost |= leaving if slot >= warmup else {}
                came = {
                    (slot - 1, index, arc): -channel[slot - 1][arc[0]]
                    for arc in moves
                    if arc[2] == node
                }
                came[slot - 1, index, node] = -1
                equal.append(
                    (leaving | (came if slot else {}), packets[slot][index] * (node == flow[0]))
                )
            for arc in moves:
                shares[arc[0]][slot, index, arc] = 1
        at_most += [({key: 1 for link in group for key in shares[link]}, 1) for group in groups]
    return solve(cost, at_most, equal) / (len(channel) - warmup)


def least_evacuation_time(case, packets):
    """By a search over all states, for capacity 1. A state lists each packet's flow and node."""
    flows, sets = case["flows"], schedules(case)
    states = {
        tuple((index, flow[0]) for index, flow in enumerate(flows) for _ in range(packets[index]))
    }
    slots = 0
    while () not in states:
        following = set()
        for state in states:
            options = [
                [None, *(arc for arc in arcs(case, flows[flow]) if arc[1] == node)]
                for flow, node in state
            ]
            for chosen in itertools.product(*options):
                if tuple(sorted(arc[0] for arc in chosen if arc)) in sets:
                    after = [
                        (flow, arc[2] if arc else node)
                        for (flow, node), arc in zip(state, chosen, strict=True)
                    ]
                    following.add(
                        tuple(sorted(own for own in after if own[1] != flows[own[0]][-1]))
                    )
        states, slots = following, slots + 1
    return slots

"""Link weights that keep the mean backlog low: MaxWeight's, plus a bonus from two small networks.

One network prices each node, from its own queues and what its neighbours report. The other turns
the prices of a link's ends into its bonus. Every feature lies between −1 and 1, and a price is a
bounded multiple of the square root of a workload, so on long enough queues MaxWeight takes over.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Records
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State, link_workload
from nsb_gym.policies.learned.layers import (
    HIDDEN,
    Layers,
    balance,
    centred,
    make_layers,
    outputs,
    positive,
    record,
    tightness,
)
from nsb_gym.policies.learned.triangles import find_triangles
from nsb_gym.solvers.graph import Graph, Index, Work, list_positive

# A bonus of 1 is worth this many slots of a link's workload.
BONUS_SCALE = 32.0

NODE_FEATURES, LINK_FEATURES = 12, 19
SHAPES = {
    "node_hidden": (HIDDEN, NODE_FEATURES),
    "node_output": (1, NODE_FEATURES + HIDDEN),
    "link_hidden": (HIDDEN, LINK_FEATURES),
    "link_output": (5, LINK_FEATURES + HIDDEN),
}

NODE = record(
    "load",  # its share of the busiest node's or triangle's
    "tightness",  # rises steeply to 1 with the load
    "tightness_around",  # its neighbours', averaged over its traffic
    # The rest is this slot's.
    "pressure",  # workload × tightness: in proportion to the time until it would idle
    "busy_links",
    "longest",  # the workload of its longest link
    "own_workload",  # each link's workload is split between its ends, by their pressure
    "own_links",  # the same split of its non-empty links
    "least_around",  # the lowest pressure across them
    "price",
)
LINK = record(
    "load",
    "worth",  # of one packet, where the links around it send 1 a slot
    "triangle_tightness",  # of its busiest triangle
    "closure",  # the share of its neighbours' traffic that is on its triangles: 1 in a clique
    # The rest is this slot's.
    "workload",
    "triangle_pressure",  # the highest among its triangles
)


class Memory(NamedTuple):
    node_layers: Layers
    link_layers: Layers
    nodes: Records  # (n,) NODE
    links: Records  # (m,) LINK
    triangles: Array  # (t, 3) links
    triangle_tightness: Floats  # (t,)


def make_memory(problem: Problem, weights: Mapping[str, Floats]) -> Memory:
    return Memory(make_layers(weights, "node"), make_layers(weights, "link"), *_survey(problem))


def _survey(problem: Problem) -> tuple[Records, Records, Array, Floats]:
    """Work out the features that never change.

    Only the pattern of the rates counts, not their size. With no rates, all are taken as equal.
    """
    network, capacity = problem.network, problem.capacity
    ends, triangles = network.links, find_triangles(network)

    def node_sums(at_each_end: Array) -> Array:
        values = np.broadcast_to(at_each_end, ends.shape).ravel()
        return np.bincount(ends.ravel(), values, network.n_nodes)

    rate = problem.rate / problem.rate.max() if problem.rate.any() else np.ones(network.n_links)
    load = rate / capacity
    load /= max(node_sums(load[:, None]).max(), load[triangles].sum(axis=1).max(initial=0))
    triangle_load = load[triangles].sum(axis=1)
    triangle_tightness = tightness(triangle_load)

    nodes, links = np.zeros(network.n_nodes, NODE), np.zeros(network.n_links, LINK)
    nodes["load"] = node_sums(load[:, None])
    nodes["tightness"] = tightness(nodes["load"])
    around = node_sums(load[:, None] * nodes["tightness"][ends[:, ::-1]])
    nodes["tightness_around"] = around / np.maximum(nodes["load"], 1e-9)
    links["load"] = load
    links["worth"] = network.degree[ends].sum(axis=1) / node_sums(capacity[:, None])[ends].sum(1)
    np.maximum.at(links["triangle_tightness"], triangles, triangle_tightness[:, None])
    others = (triangle_load[:, None] - load[triangles]).ravel()
    neighbours = np.maximum(nodes["load"][ends].sum(axis=1) - 2 * load, 1e-9)
    links["closure"] = np.bincount(triangles.ravel(), others, network.n_links) / neighbours
    return nodes, links, triangles, triangle_tightness


@kernel
def weigh(graph: Graph, state: State, work: Work, memory: Memory) -> int:
    n_links = list_positive(state.queues, work.links)
    _start_slot(graph, state, memory)
    for index in range(n_links):
        _report_to_ends(graph, memory, work.links[index])
    for node in range(graph.n_nodes):
        if state.workload[node]:
            memory.nodes[node].price = _price(memory, node, float(state.workload[node]))
    for index in range(n_links):
        link = work.links[index]
        bonus = int(BONUS_SCALE * max(_bonus(graph, state, memory, link), 0.0))
        work.link_weight[link] = int(memory.links[link].workload) + bonus
    return n_links


@kernel
def _start_slot(graph: Graph, state: State, memory: Memory) -> None:
    """Find the pressure of each node and triangle, and forget the last slot's reports."""
    links, triangles = memory.links, memory.triangles
    for index in range(graph.n_nodes):
        node = memory.nodes[index]
        node.pressure = state.workload[index] * node.tightness
        node.busy_links = node.longest = node.own_workload = node.own_links = 0.0
        node.least_around = math.inf
    for link in range(graph.n_links):
        links[link].workload = link_workload(graph, link, state.queues[link])
        links[link].triangle_pressure = 0.0
    for index in range(len(triangles)):
        a, b, c = links[triangles[index, 0]], links[triangles[index, 1]], links[triangles[index, 2]]
        pressure = (a.workload + b.workload + c.workload) * memory.triangle_tightness[index]
        a.triangle_pressure = max(a.triangle_pressure, pressure)
        b.triangle_pressure = max(b.triangle_pressure, pressure)
        c.triangle_pressure = max(c.triangle_pressure, pressure)


@kernel
def _report_to_ends(graph: Graph, memory: Memory, link: Index) -> None:
    """Tell each end of a non-empty link about the link, and about its other end."""
    workload = memory.links[link].workload
    for side in range(2):
        node = memory.nodes[graph.head[2 * link + side]]
        across = memory.nodes[graph.head[2 * link + 1 - side]].pressure
        node.busy_links += 1.0
        node.longest = max(node.longest, workload)
        share = node.pressure / (node.pressure + across)
        node.own_workload += share * workload
        node.own_links += share
        node.least_around = min(node.least_around, across)


@kernel
def _price(memory: Memory, index: int, workload: float) -> float:
    """What it is worth to serve a node that has packets."""
    node = memory.nodes[index]
    features = (
        1.0,
        balance(node.own_workload, 1.0),
        balance(workload, 3.0),
        balance(workload, 20.0),
        centred(node.load),
        centred(node.tightness),
        centred(node.tightness_around),
        centred(node.longest / workload),
        centred(1.0 / node.busy_links),
        centred(node.own_workload / workload),
        balance(node.own_links, 1.0),
        balance(node.pressure, node.least_around),
    )
    (factor,) = outputs(memory.node_layers, features)
    return math.sqrt(node.own_workload * node.tightness) * positive(factor)


@kernel
def _bonus(graph: Graph, state: State, memory: Memory, index: Index) -> float:
    """The dearer end's price, and what the network adds for the other end, link and triangle."""
    one, other = graph.head[2 * index], graph.head[2 * index + 1]
    if memory.nodes[one].price < memory.nodes[other].price:
        one, other = other, one
    link, dear, cheap = memory.links[index], memory.nodes[one], memory.nodes[other]
    sent = min(state.queues[index], graph.capacity[index])
    fill = float(sent / graph.capacity[index])
    features = (
        1.0,
        centred(1.0 / link.workload),
        balance(link.workload, 6.0),
        centred(link.load),
        centred(link.workload / state.workload[one]),
        centred(link.workload / state.workload[other]),
        centred(link.workload / dear.longest),
        centred(cheap.price / dear.price),
        balance(dear.own_workload, 2.0),
        balance(cheap.own_workload, 1.0),
        centred(dear.tightness),
        centred(cheap.load),
        centred(1.0 / dear.busy_links),
        centred(1.0 / cheap.busy_links),
        balance(link.triangle_pressure, dear.pressure),
        centred(link.triangle_tightness),
        centred(link.closure),
        balance(sent * link.worth, 1.0),
        fill - 1.0,
    )
    for_cheap, base, for_triangle, for_workload, for_loss = outputs(memory.link_layers, features)
    bonus = (
        dear.price
        + cheap.price * (1.0 + for_cheap / 2)
        + base / 4
        + math.sqrt(link.triangle_pressure) * positive(for_triangle)
        + math.sqrt(link.workload) * positive(for_workload) / 2
    )
    if fill < 1.0:  # The rest of the slot is lost, which matters more the busier the ends are.
        loss = (1.0 - fill) * (dear.pressure + cheap.pressure)
        bonus *= fill / (1.0 + loss * positive(for_loss))
    return bonus

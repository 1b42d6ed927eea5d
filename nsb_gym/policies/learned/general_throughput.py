"""Link weights that keep the mean backlog low, under any interference and channel.

A link weighs the packets that it would send, times what one is worth: the link's workload, plus a
bonus from two small networks. One prices each group, and the other makes the bonus from the prices
of the link's groups and its own queue. Every feature is bounded, so the bonus grows at most as the
square root of a workload, and on long enough queues MaxWeight takes over.

Workloads are not rounded here, and packets are mostly counted in slots at the link's mean rate.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Records
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State, can_send, list_ready
from nsb_gym.policies.floats import scale_link_weights, to_bits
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
from nsb_gym.policies.learned.survey import (
    Groups,
    channel_statistics,
    places,
    sums_around,
    watched_groups,
)
from nsb_gym.policies.learned.throughput import BONUS_SCALE
from nsb_gym.solvers.graph import Graph, Index, Work, list_positive

GROUP_FEATURES, LINK_FEATURES = 15, 23
SHAPES = {
    "group_hidden": (HIDDEN, GROUP_FEATURES),
    "group_output": (2, GROUP_FEATURES + HIDDEN),
    "link_hidden": (HIDDEN, LINK_FEATURES),
    "link_output": (3, LINK_FEATURES + HIDDEN),
}

GROUP = record(
    "load",  # its share of the busiest group's
    "tightness",
    "scale",  # of its price: the packets in a slot of its work, less where it has slots to spare
    # Its links', averaged over its traffic.
    "variability",
    "persistence",
    "crowding",
    # The rest is this slot's.
    "workload",
    "pressure",  # the square of workload × tightness
    "busy_links",
    "longest",  # the workload of its longest link
    "ready_workload",  # that of the links whose channel is on
    "best_offer",  # the most that one of its links would send
    "own_workload",  # each link's workload is split among its groups, by their pressure
    "pressure_around",  # each link's workload × the highest pressure among its groups
    "price",
)
LINK = record(
    "slots_per_packet",
    "demand",  # the share of slots that its arrivals need
    "variability",
    "persistence",
    "outage",
    "congestion",  # the busiest group's demand in the whole network, up to 1
    "crowding",  # from −1 to 1, as the demand within two conflicts of it nears the network's most
    "closure",  # its busiest group's share of the demand around it: 1 in a clique
    # How it compares with itself and its neighbours on average, from −1 to 1.
    "more_demand",
    "more_rate",
    "more_neighbours",
    # The rest is this slot's.
    "workload",
)


class Memory(NamedTuple):
    group_layers: Layers
    link_layers: Layers
    watched: Groups
    groups: Records  # GROUP
    links: Records  # (m,) LINK


def make_memory(problem: Problem, weights: Mapping[str, Floats]) -> Memory:
    """Work out the features that never change. With no rates, all are taken as equal and high."""
    watched, channel, mean_rate = (
        watched_groups(problem),
        channel_statistics(problem),
        problem.mean_rate,
    )
    groups, links = np.zeros(watched.n_groups, GROUP), np.zeros(len(mean_rate), LINK)
    demand = problem.rate / mean_rate
    if demand.max() < 1e-9:
        demand = 1 / mean_rate / watched.sums(1 / mean_rate).max()
    demand = np.maximum(demand, 1e-3 * demand.max())
    group_demand = watched.sums(demand)
    congestion = min(group_demand.max(), 1)

    def over_traffic(values: Floats) -> Floats:
        return watched.sums(demand * values) / np.maximum(group_demand, 1e-100)

    groups["load"] = group_demand / group_demand.max()
    groups["tightness"] = tightness(groups["load"])
    groups["scale"] = over_traffic(mean_rate) * np.sqrt(groups["tightness"]) * congestion**2
    groups["variability"] = over_traffic(channel.variability)
    groups["persistence"] = over_traffic(channel.persistence)

    links["slots_per_packet"], links["demand"] = 1 / mean_rate, np.minimum(demand, 1)
    links["variability"], links["persistence"], links["outage"] = channel
    links["congestion"] = congestion
    np.maximum.at(links["closure"], watched.links(), group_demand[watched.groups])
    around = sums_around(problem, demand)
    links["closure"] /= around
    farther = sums_around(problem, demand * around)
    links["crowding"] = centred(farther / farther.max())
    groups["crowding"] = over_traffic(links["crowding"])
    count = sums_around(problem, np.ones(len(links)))
    for name, values in (
        ("more_demand", demand),
        ("more_rate", mean_rate),
        ("more_neighbours", count),
    ):
        usual = sums_around(problem, values) / count
        links[name] = (values - usual) / (values + usual)
    layers = make_layers(weights, "group"), make_layers(weights, "link")
    return Memory(*layers, watched, groups, links)


@kernel
def weigh(graph: Graph, state: State, work: Work, memory: Memory) -> int:
    for group in memory.groups:
        group.workload = group.busy_links = group.longest = group.ready_workload = 0.0
        group.best_offer = group.own_workload = group.pressure_around = 0.0
    n_links = list_positive(state.queues, work.links)
    for index in range(n_links):
        _report_to_groups(graph, state, memory, work.links[index])
    for group in memory.groups:
        group.pressure = _square(group.workload * group.tightness)
    for index in range(n_links):
        _split_among_groups(memory, work.links[index])
    for index in range(len(memory.groups)):
        if memory.groups[index].best_offer:
            memory.groups[index].price = _price(memory, index)
    n_links = list_ready(graph, state, work)
    for index in range(n_links):
        link = work.links[index]
        most = can_send(graph, state, link)
        packets = min(state.queues[link], most)
        worth = memory.links[link].workload + BONUS_SCALE * _bonus(memory, link, packets, most)
        work.link_weight[link] = to_bits(packets * worth)
    scale_link_weights(work, n_links)
    return n_links


@kernel
def _report_to_groups(graph: Graph, state: State, memory: Memory, index: Index) -> None:
    link = memory.links[index]
    workload = link.workload = state.queues[index] * link.slots_per_packet
    offer = min(workload, can_send(graph, state, index) * link.slots_per_packet)
    for place in places(memory.watched, index):
        group = memory.groups[memory.watched.groups[place]]
        group.workload += workload
        group.busy_links += 1.0
        group.longest = max(group.longest, workload)
        group.ready_workload += workload * (offer > 0)
        group.best_offer = max(group.best_offer, offer)


@kernel
def _split_among_groups(memory: Memory, link: Index) -> None:
    """So that groups which overlap do not count the same packets many times."""
    workload, total, highest = memory.links[link].workload, 0.0, 0.0
    for place in places(memory.watched, link):
        pressure = memory.groups[memory.watched.groups[place]].pressure
        total, highest = total + pressure, max(highest, pressure)
    share = workload / total
    for place in places(memory.watched, link):
        group = memory.groups[memory.watched.groups[place]]
        group.own_workload += share * group.pressure
        group.pressure_around += workload * highest


@kernel
def _price(memory: Memory, index: int) -> float:
    """What it is worth to do a slot of a group's work."""
    group = memory.groups[index]
    workload = group.workload
    features = (
        2.0,
        balance(group.own_workload, 1.0),
        balance(workload, 3.0),
        balance(workload, 20.0),
        centred(group.load),
        centred(group.tightness),
        centred(group.longest / workload),
        centred(1.0 / group.busy_links),
        centred(group.own_workload / workload),
        centred(group.pressure * workload / group.pressure_around),
        group.ready_workload / workload - 1.0,
        balance(group.best_offer, 1.0),
        centred(group.variability),
        group.persistence,
        group.crowding,
    )
    for_own, for_whole = outputs(memory.group_layers, features)
    root = math.sqrt(1.0 + workload)
    own, whole = group.own_workload / root, workload / root / math.sqrt(root) / 3
    return group.scale * (own * _factor(for_own) + whole * _factor(for_whole))


@kernel
def _bonus(memory: Memory, index: Index, packets: int, most: int) -> float:
    """What each of the `packets` that a link would send is worth, of the `most` that it could."""
    link = memory.links[index]
    prices, dearest = 0.0, memory.watched.groups[memory.watched.start[index]]
    for place in places(memory.watched, index):
        number = memory.watched.groups[place]
        prices += memory.groups[number].price
        dearest = number if memory.groups[number].price > memory.groups[dearest].price else dearest
    dear, workload = memory.groups[dearest], link.workload
    sent = packets * link.slots_per_packet
    halfway = workload - sent / 2
    shared, own = prices * link.slots_per_packet, halfway / math.sqrt(1.0 + halfway)
    features = (
        2.0,
        balance(workload, 1.0),
        balance(workload, 6.0),
        centred(sent / workload),
        packets / most - 1.0,
        balance(most * link.slots_per_packet, 1.0),
        balance(workload, 4.0 * link.demand),
        balance(shared, own),
        centred(dear.price / prices),
        centred(workload / dear.workload),
        centred(workload / dear.longest),
        balance(dear.workload, 8.0),
        centred(1.0 / dear.busy_links),
        centred(dear.tightness),
        centred(link.variability),
        link.persistence,
        link.outage,
        link.congestion - 1.0,
        link.crowding,
        centred(link.closure),
        link.more_demand,
        link.more_rate,
        link.more_neighbours,
    )
    for_shared, for_own, for_demand = outputs(memory.link_layers, features)
    return shared * _factor(for_shared) + own * _factor(for_own) + link.demand * _factor(for_demand)


@kernel
def _factor(output: float) -> float:
    """Nearly its exponential."""
    return _square(positive(output / 2))


@kernel
def _square(value: float) -> float:
    return value * value

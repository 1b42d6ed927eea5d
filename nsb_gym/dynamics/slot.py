"""The slot: serve the schedule, then add the next slot's arrivals. Every kind of run calls this."""

from typing import NamedTuple

from nsb_gym.arrays import Ints
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.arrivals.sampling import Traffic, list_receivers, packets_for
from nsb_gym.dynamics.state import State, Totals, clear, copy_into, largest, link_workload
from nsb_gym.randomness import Key, draw
from nsb_gym.solvers.graph import Graph, Work


class Rules(NamedTuple):
    evacuation: bool  # an empty network ends the episode
    strict: bool  # a conflict is an error
    reward: int  # its place in REWARDS


@kernel
def is_evacuated(rules: Rules, totals: Totals) -> bool:
    return rules.evacuation & (totals.backlog == 0)


@kernel
def tie_key(totals: Totals) -> Key:
    """The key that breaks this slot's ties."""
    return draw(totals.tie_key, totals.clock)


@kernel
def begin_step(state: State) -> None:
    """Forget what the last step did."""
    totals = state.totals
    totals.elapsed = totals.arrived = totals.served = totals.rejected = 0
    totals.drift = 0.0
    totals.peak_before = totals.peak
    clear(state.schedule)


@kernel
def advance(
    graph: Graph, traffic: Traffic, state: State, work: Work, n_links: int, scripted: Ints
) -> None:
    """Run one slot on `work.links[:n_links]`, a matching of non-empty links.

    `scripted` holds each link's arrivals, or is empty where `traffic` is sampled instead.
    """
    totals = state.totals
    totals.backlog_sum += totals.backlog
    _serve(graph, state, work, n_links)
    _receive(graph, traffic, state, work, scripted)
    totals.served_sum += totals.served
    totals.backlog += totals.arrived - totals.served
    totals.peak = largest(state.workload)
    totals.elapsed = 1
    totals.slot += 1
    totals.clock += 1


@kernel
def _serve(graph: Graph, state: State, work: Work, n_links: int) -> None:
    """Each active link sends up to its capacity, and what it sends leaves the network."""
    copy_into(state.served_before_last, state.served_last)
    clear(state.served_last)
    served, drift = 0, 0.0
    for index in range(n_links):
        link = work.links[index]
        sent = min(state.queues[link], graph.capacity[link])
        served += sent
        drift += _change_queue(state, link, -sent)
        state.schedule[link] = 1
        for node in (graph.head[2 * link], graph.head[2 * link + 1]):
            state.workload[node] -= 1
            state.served_last[node] = 1
    state.totals.served = served
    state.totals.drift += drift


@kernel
def _receive(graph: Graph, traffic: Traffic, state: State, work: Work, scripted: Ints) -> None:
    key = draw(state.totals.arrival_key, state.totals.slot)
    count = list_receivers(traffic, key, work.links)
    arrived, drift = 0, 0.0
    for index in range(count):
        link = work.links[index]
        packets = packets_for(traffic, key, link)
        arrived += packets
        drift += _add_packets(graph, state, link, packets)
    for link in range(scripted.size):
        arrived += scripted[link]
        drift += _add_packets(graph, state, link, scripted[link])
    state.totals.arrived = arrived
    state.totals.drift += drift


@kernel
def _add_packets(graph: Graph, state: State, link: int, packets: int) -> float:
    before = state.queues[link]
    added = link_workload(graph, link, before + packets) - link_workload(graph, link, before)
    state.workload[graph.head[2 * link]] += added
    state.workload[graph.head[2 * link + 1]] += added
    return _change_queue(state, link, packets)


@kernel
def _change_queue(state: State, link: int, change: int) -> float:
    """Return the change in the queue's square."""
    before = state.queues[link]
    state.queues[link] = before + change
    return float(change) * float(2 * before + change)

"""The slot: serve the schedule, then bring the next channel and arrivals. Every run calls this."""

from typing import Any, NamedTuple

from nsb_gym.arrays import Ints
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.arrivals.sampling import Traffic, burst_for, list_receivers, packets_for
from nsb_gym.dynamics.channels.sampling import Chain, fade
from nsb_gym.dynamics.forwarding import take_packets, weigh_by_pressure
from nsb_gym.dynamics.routes import Routes
from nsb_gym.dynamics.state import (
    State,
    Totals,
    can_send,
    change_queue,
    clear,
    copy_into,
    largest,
    link_workload,
    recount,
)
from nsb_gym.network.flows import OUT
from nsb_gym.randomness import Key, draw, uniform63
from nsb_gym.solvers.graph import INDEX, Graph, Index, Work
from nsb_gym.solvers.schedules import add_to_groups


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
def begin_step(impairments: Any, state: State) -> None:
    """Forget what the last step did."""
    totals = state.totals
    totals.elapsed = totals.arrived = totals.served = totals.dropped = totals.rejected = 0
    totals.drift = 0.0
    totals.peak_before = totals.peak
    clear(state.schedule)
    if impairments is not None and state.sent.size:
        for part in (state.sent, state.failed, state.arrived, state.dropped):
            clear(part)


@kernel
def advance(
    graph: Graph,
    traffic: Traffic,
    state: State,
    work: Work,
    n_links: int,
    weighed: bool,
    scripted: Ints,
) -> None:
    """Run one slot on `work.links[:n_links]`, a feasible schedule of ready links.

    `weighed` says that whoever chose them has also weighed the moves. `scripted` is as a row of
    `Rows.scripted`.
    """
    totals = state.totals
    totals.backlog_sum += totals.backlog
    copy_into(state.served_before_last, state.served_last)
    clear(state.served_last)
    _serve(graph, graph.impairments, graph.routes, state, work, n_links, weighed)
    totals.left = totals.backlog - totals.served - totals.dropped
    arrivals = scripted[: fade(graph, graph.impairments, state, totals.slot + 1, scripted)]
    _receive(graph, traffic, traffic.chain, state, work, arrivals)
    totals.arrived_sum += totals.arrived
    totals.served_sum += totals.served
    totals.dropped_sum += totals.dropped
    _settle(graph, graph.routes, state, work)
    totals.elapsed = 1
    totals.slot += 1
    totals.clock += 1


@kernel
def _serve(
    graph: Graph,
    impairments: Any,
    routes: Routes | None,
    state: State,
    work: Work,
    n_links: int,
    weighed: bool,
) -> None:
    """Each active link sends what it can. Where it is a flow of its own, that leaves at once."""
    served, drift = 0, 0.0
    for index in range(n_links):
        link = work.links[index]
        state.schedule[link] = 1
        add_to_groups(graph, graph.conflict_graph, link, state.served_last, 1)
        failed = fails(impairments, state, link)
        if failed:
            state.failed[link] = 1
        if routes is None:
            sent = 0 if failed else min(state.queues[link], can_send(graph, state, link))
            served += sent
            if impairments is not None and state.sent.size:
                state.sent[link] = sent
            slots = -1 if impairments is None else _workload_change(graph, state, link, -sent)
            add_to_groups(graph, graph.conflict_graph, link, state.workload, slots)
            drift += change_queue(state, link, -sent)
    if routes is not None:
        if not weighed:
            weigh_by_pressure(routes, state, work, n_links)
        served, drift = _forward(graph, state, work, n_links)
    state.totals.served = served
    state.totals.drift += drift


@kernel
def _forward(graph: Graph, state: State, work: Work, n_links: int) -> tuple[int, float]:
    """Packets land after all were taken, so none makes two hops. Return deliveries and drift."""
    n_taken, drift = take_packets(graph, state, work, n_links, draw(tie_key(state.totals), -2))
    taken, served = work.routes.taken[:n_taken], 0
    for index in taken:
        move = graph.routes.moves[index]
        if state.failed[move.link]:
            drift += change_queue(state, move.source, state.sent[index])
            state.sent[index] = 0
    for index in taken:
        move, packets = graph.routes.moves[index], state.sent[index]
        if move.target == OUT:
            served += packets
        else:
            admitted = _admit(graph.impairments, state, move.target, packets)
            drift += change_queue(state, move.target, admitted)
    return served, drift


@kernel
def _settle(graph: Graph, routes: Routes | None, state: State, work: Work) -> None:
    """Bring up to date all that follows from the queues. Without routes, the workloads are."""
    if routes is None:
        totals = state.totals
        totals.backlog += totals.arrived - totals.served - totals.dropped
        totals.peak = largest(state.workload)
    else:
        recount(graph, state, work)


@kernel
def fails(impairments: Any, state: State, link: int) -> bool:
    """Whether a transmission in this slot fails. It depends on no action, and no policy sees it."""
    if impairments is None:
        return False
    if not impairments.success.size:
        return False
    key = draw(state.totals.success_key, state.totals.slot)
    return uniform63(key, link) >= impairments.success[link]


@kernel
def _receive(
    graph: Graph, traffic: Traffic, chain: Chain | None, state: State, work: Work, scripted: Ints
) -> None:
    key = draw(state.totals.arrival_key, state.totals.slot)
    arrived, drift = 0, 0.0
    if chain is None:
        for index in range(list_receivers(traffic, key, work.links)):
            receiver = work.links[index]
            packets = packets_for(traffic, key, receiver)
            arrived += packets
            drift += _add_packets(graph, graph.impairments, graph.routes, state, receiver, packets)
    else:
        phases = state.phases[graph.n_phases - graph.n_flows :]
        for flow in range(graph.n_flows):
            packets = burst_for(traffic, chain, phases, key, flow)
            if packets > 0:
                arrived += packets
                drift += _add_packets(
                    graph, graph.impairments, graph.routes, state, INDEX(flow), packets
                )
    for flow in range(scripted.size):
        arrived += scripted[flow]
        drift += _add_packets(
            graph, graph.impairments, graph.routes, state, INDEX(flow), scripted[flow]
        )
    state.totals.arrived = arrived
    state.totals.drift += drift


@kernel
def _add_packets(
    graph: Graph, impairments: Any, routes: Routes | None, state: State, flow: Index, packets: int
) -> float:
    if impairments is not None and state.arrived.size:
        state.arrived[flow] = packets
    queue: Index = flow if routes is None else routes.entries[flow]
    packets = _admit(impairments, state, queue, packets)
    if routes is None:
        slots = _workload_change(graph, state, queue, packets)
        add_to_groups(graph, graph.conflict_graph, queue, state.workload, slots)
    return change_queue(state, queue, packets)


@kernel
def _admit(impairments: Any, state: State, queue: Index, packets: int) -> int:
    """Drop those of `packets` that find the queue full. Return how many are left."""
    if impairments is None:
        return packets
    if not impairments.buffer.size:
        return packets
    admitted = min(packets, impairments.buffer[queue] - state.queues[queue])
    state.totals.dropped += packets - admitted
    if state.dropped.size:
        state.dropped[queue] += packets - admitted
    return admitted


@kernel
def _workload_change(graph: Graph, state: State, link: Index, change: int) -> int:
    before: Any = state.queues[link]
    return link_workload(graph, link, before + change) - link_workload(graph, link, before)

"""Everything that changes in one environment: a block of integers and a record of totals.

Keeping the vectors in one block makes an observation one copy, and a batch one 2-D array.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.compiling import entry, kernel, macro
from nsb_gym.dynamics.routes import Routes, move_places, pressure, survey
from nsb_gym.solvers.bits import list_between
from nsb_gym.solvers.graph import INDEX, Graph, Work, list_positive
from nsb_gym.solvers.schedules import add_to_groups

Totals = Any  # one TOTALS record

TOTALS = np.dtype(
    [
        ("slot", np.int64),
        ("horizon", np.int64),
        ("backlog", np.int64),  # packets in the network
        ("peak", np.int64),  # Δ, the largest workload of a group
        # The last step.
        ("elapsed", np.int64),  # 1 if it ended a slot, else 0
        ("arrived", np.int64),
        ("served", np.int64),  # delivered
        ("dropped", np.int64),
        ("left", np.int64),  # the backlog after service, before the arrivals
        ("rejected", np.int64),
        ("unsolved", np.int64),  # 1 if the exact solver gave up
        ("peak_before", np.int64),
        ("drift", np.float64),  # the change in the sum of squared queues
        ("reward", np.float64),
        # Sums over the episode's slots, as floats because they have no bound.
        ("backlog_sum", np.float64),
        ("arrived_sum", np.float64),
        ("served_sum", np.float64),
        ("dropped_sum", np.float64),
        # Random state.
        ("arrival_key", np.uint64),
        ("channel_key", np.uint64),
        ("success_key", np.uint64),
        ("tie_key", np.uint64),
        ("clock", np.int64),  # slots since the seed was set: the position in the stream of ties
    ],
    align=True,
)


class State(NamedTuple):
    """Views of a block, for m links in n groups, and f flows with q queues and k moves."""

    queues: Ints  # (q,) packets
    workload: Ints  # (n,) Q
    served_last: Ints  # (n,) 0 or 1
    served_before_last: Ints  # (n,) 0 or 1
    schedule: Ints  # (m,) 0 or 1: what the last step executed
    channel: Ints  # (m,) what each link can send in this slot. Empty if the channel is fixed.
    phases: Ints  # the states of the chains, which no observation shows
    # What the queues mean for each link. Where each link is a flow, the first is the queues
    # themselves, and the second is empty.
    pressure: Ints  # (m,) the largest of its moves that have packets, or 0
    remaining: Ints  # (m,) the packets that have yet to cross it, as the bits of a float
    # The last slot's report. These are empty unless the graph is itemised.
    sent: Ints  # (k,) the packets that got through
    failed: Ints  # (m,) 0 or 1: the link was active, but its transmission failed
    arrived: Ints  # (f,) the packets that were offered
    dropped: Ints  # (q,) those that found no room
    chosen: Ints  # (m,) 0 or 1: the open slot's links so far. Empty unless actions are sequential.
    totals: Totals


class Rows(NamedTuple):
    """The memory of a batch of environments, a row each."""

    blocks: Ints
    totals: Array
    actions: Floats
    scripted: Ints  # the next step's arrivals, then its channel; no columns for what is sampled


def block_size(graph: Graph, sequential: bool) -> int:
    return block_slices(graph)["chosen"].start + sequential * graph.n_links


def block_slices(graph: Graph) -> dict[str, slice]:
    """Where each vector of `State` lies in a block."""
    *places, chosen, _ = unpack(graph, range(2**62), None)  # type: ignore[arg-type]
    spans: list[Any] = [*places, chosen[: graph.n_links]]
    return {name: slice(s.start, s.stop) for name, s in zip(State._fields, spans, strict=False)}


@macro
def unpack(graph: Graph, block: Ints, totals: Totals) -> State:
    n, m, q = graph.n_groups, graph.n_links, graph.n_queues
    channel = q + 3 * n + m
    phases = channel + graph.n_fading
    derived = phases + graph.n_phases
    pressure, remaining = derived * (graph.n_routed > 0), derived + graph.n_routed
    sent = remaining + graph.n_routed
    failed = sent + graph.itemised * graph.n_moves
    arrived = failed + graph.itemised * m
    dropped = arrived + graph.itemised * graph.n_flows
    chosen = dropped + graph.itemised * q
    return State(
        block[:q],
        block[q : q + n],
        block[q + n : q + 2 * n],
        block[q + 2 * n : q + 3 * n],
        block[q + 3 * n : channel],
        block[channel:phases],
        block[phases:derived],
        block[pressure : pressure + m],
        block[remaining:sent],
        block[sent:failed],
        block[failed:arrived],
        block[arrived:dropped],
        block[dropped:chosen],
        block[chosen:],
        totals,
    )


@kernel
def link_packets(graph: Graph, state: State, link: int) -> int:
    """The packets that have yet to cross a link, rounded up: free routing splits them."""
    return _link_packets(graph.routes, state, link)


@kernel
def _link_packets(routes: Routes | None, state: State, link: int) -> int:
    if routes is None:  # Decided before compiling, as in `solvers.schedules`.
        return state.queues[link]
    return math.ceil(np.int64(state.remaining[link]).view(np.float64) * (1 - 1e-14))


@kernel
def packets_at_hand(graph: Graph, state: State, link: int) -> int:
    """Those that a link would send in this slot, if it could send any number."""
    return _packets_at_hand(graph.routes, state, link)


@kernel
def _packets_at_hand(routes: Routes | None, state: State, link: int) -> int:
    if routes is None:
        return state.queues[link]
    sender, packets = -1, 0
    for place in move_places(routes, link):
        index = routes.link_moves[place]
        move = routes.moves[index]
        if (
            state.queues[move.source]
            and pressure(routes, state.queues, move) == state.pressure[link]
        ):
            sender = move.sender
    for place in move_places(routes, link):
        move = routes.moves[routes.link_moves[place]]
        if move.sender == sender and pressure(routes, state.queues, move) > 0:
            packets += state.queues[move.source]
    return packets


@kernel
def link_workload(graph: Graph, link: int, packets: int) -> int:
    """The slots that a link needs to send `packets` at its mean rate."""
    return _link_workload(graph, graph.impairments, link, packets)


@kernel
def _link_workload(graph: Graph, impairments: Any, link: int, packets: int) -> int:
    if impairments is not None and impairments.slots_per_packet.size:
        return math.ceil(packets * impairments.slots_per_packet[link])
    capacity = graph.capacity[link]
    return packets if capacity == 1 else (packets + capacity - 1) // capacity


@kernel
def can_send(graph: Graph, state: State, link: int) -> int:
    """The most packets that a link can send in this slot."""
    return _can_send(graph, graph.impairments, state, link)


@kernel
def _can_send(graph: Graph, impairments: Any, state: State, link: int) -> int:
    if impairments is None:
        return graph.capacity[link]
    return state.channel[link] if graph.n_fading else graph.capacity[link]


@kernel
def readiness(graph: Graph, state: State, link: int) -> int:
    """A link's pressure, or 0 if its channel is off. A link is ready if this is positive."""
    return _readiness(graph, graph.impairments, state, link)


@kernel
def _readiness(graph: Graph, impairments: Any, state: State, link: int) -> int:
    if impairments is None:
        return state.pressure[link]
    return state.pressure[link] * (can_send(graph, state, link) > 0)


@kernel
def list_ready(graph: Graph, state: State, work: Work) -> int:
    """List the ready links in `work.links`. Return how many there are."""
    n_links = list_positive(state.pressure, work.links)
    return _keep_on(graph.impairments, state, work, n_links)


@kernel
def _keep_on(impairments: Any, state: State, work: Work, n_links: int) -> int:
    if impairments is None:
        return n_links
    if not state.channel.size:
        return n_links
    count = 0
    for index in range(n_links):
        link = work.links[INDEX(count)] = work.links[index]
        count += state.channel[link] > 0
    return count


@kernel
def change_queue(state: State, queue: int, change: int) -> float:
    """Return the change in the queue's square."""
    before = state.queues[queue]
    state.queues[queue] = before + change
    return float(change) * float(2 * before + change)


@kernel
def largest(values: Ints) -> int:
    found = 0
    for index in range(values.size):
        found = max(found, values[index])
    return found


@kernel
def copy_into(target: Array, source: Array) -> None:
    """`target[:] = source`, which numba compiles only where it may allocate."""
    for index in range(target.size):
        target[index] = source[index]


@kernel
def clear(values: Array) -> None:
    for index in range(values.size):
        values[index] = 0


@kernel
def recount(graph: Graph, state: State, work: Work) -> None:
    """Derive all that follows from the queues: pressures, workloads, Δ and the backlog."""
    clear(state.workload)
    for index in range(_list_busy(graph.routes, state, work)):
        link = work.links[index]
        slots = link_workload(graph, link, link_packets(graph, state, link))
        add_to_groups(graph, graph.conflict_graph, link, state.workload, slots)
    backlog = 0
    for queue in range(graph.n_queues):
        backlog += state.queues[queue]
    state.totals.backlog = backlog
    state.totals.peak = largest(state.workload)


@kernel
def _list_busy(routes: Routes | None, state: State, work: Work) -> int:
    """List in `work.links` those that packets have yet to cross."""
    if routes is None:
        return list_positive(state.queues, work.links)
    survey(routes, state.queues, work.routes, state.pressure, state.remaining.view(np.float64))
    return list_between(state.remaining, 1, 2**63 - 1, work.links)


@entry
def fill_queues(
    graph: Graph, blocks: Ints, totals: Array, work: Work, which: Ints, queues: Ints
) -> None:
    """Make each row in `which` the state of slot 0, with its row of `queues` and nobody served."""
    for index, row in enumerate(which):
        clear(blocks[row])
        state = unpack(graph, blocks[row], totals[row])
        copy_into(state.queues, queues[index])
        recount(graph, state, work)

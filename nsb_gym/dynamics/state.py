"""Everything that changes in one environment: a block of integers and a record of totals.

Keeping the vectors in one block makes an observation one copy, and a batch one 2-D array.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.compiling import entry, kernel, macro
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
    """Views of a block, for m links in n groups."""

    queues: Ints  # (m,) packets
    workload: Ints  # (n,) Q
    served_last: Ints  # (n,) 0 or 1
    served_before_last: Ints  # (n,) 0 or 1
    schedule: Ints  # (m,) 0 or 1: what the last step executed
    channel: Ints  # (m,) what each link can send in this slot. Empty if the channel is fixed.
    phases: Ints  # the states of the chains, which no observation shows
    # The last slot's report. These are empty unless the graph is itemised.
    sent: Ints  # (m,) the packets that got through
    failed: Ints  # (m,) 0 or 1: the link was active, but its transmission failed
    arrived: Ints  # (m,) the packets that were offered
    dropped: Ints  # (m,) those that found no room
    chosen: Ints  # (m,) 0 or 1: the open slot's links so far. Empty unless actions are sequential.
    totals: Totals


class Rows(NamedTuple):
    """The memory of a batch of environments, a row each."""

    blocks: Ints
    totals: Array
    actions: Floats
    scripted: Ints  # the next step's arrivals, then its channel; no columns for what is sampled


def block_size(graph: Graph, sequential: bool) -> int:
    per_link = 2 + 4 * graph.itemised + sequential
    return 3 * graph.n_groups + per_link * graph.n_links + graph.n_fading + graph.n_phases


def block_slices(graph: Graph) -> dict[str, slice]:
    """Where each vector of `State` lies in a block."""
    places = unpack(graph, range(block_size(graph, True)), None)  # type: ignore[arg-type]
    spans: list[Any] = list(places[:-1])
    return {name: slice(s.start, s.stop) for name, s in zip(State._fields, spans, strict=False)}


@macro
def unpack(graph: Graph, block: Ints, totals: Totals) -> State:
    n, m = graph.n_groups, graph.n_links
    channel = 2 * m + 3 * n
    phases = channel + graph.n_fading
    sent = phases + graph.n_phases
    failed = sent + m * graph.itemised
    arrived = failed + m * graph.itemised
    dropped = arrived + m * graph.itemised
    chosen = dropped + m * graph.itemised
    return State(
        block[:m],
        block[m : m + n],
        block[m + n : m + 2 * n],
        block[m + 2 * n : m + 3 * n],
        block[m + 3 * n : channel],
        block[channel:phases],
        block[phases:sent],
        block[sent:failed],
        block[failed:arrived],
        block[arrived:dropped],
        block[dropped:chosen],
        block[chosen:],
        totals,
    )


@kernel
def link_packets(graph: Graph, state: State, link: int) -> int:
    """The packets that wait to cross a link."""
    return state.queues[link]


@kernel
def link_workload(graph: Graph, link: int, packets: int) -> int:
    """The slots that a link needs to send `packets` at its mean rate."""
    return _link_workload(graph, graph.impairments, link, packets)


@kernel
def _link_workload(graph: Graph, impairments: Any, link: int, packets: int) -> int:
    if impairments is None:  # Decided before compiling, as in `solvers.schedules`.
        capacity = graph.capacity[link]
        return packets if capacity == 1 else (packets + capacity - 1) // capacity
    return math.ceil(packets * impairments.slots_per_packet[link])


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
def ready_packets(graph: Graph, state: State, link: int) -> int:
    """A link's packets, or 0 if its channel is off. A link is ready if it has some."""
    return _ready_packets(graph, graph.impairments, state, link)


@kernel
def _ready_packets(graph: Graph, impairments: Any, state: State, link: int) -> int:
    if impairments is None:
        return link_packets(graph, state, link)
    return link_packets(graph, state, link) * (can_send(graph, state, link) > 0)


@kernel
def list_ready(graph: Graph, state: State, work: Work) -> int:
    """List the ready links in `work.links`. Return how many there are."""
    return _keep_on(graph.impairments, state, work, list_positive(state.queues, work.links))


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
def recount(graph: Graph, state: State, links: Array) -> None:
    """Derive the workloads, Δ and the backlog from the queues. `links` is `Work.links`."""
    clear(state.workload)
    backlog = 0
    for index in range(list_positive(state.queues, links)):
        link = links[index]
        slots = link_workload(graph, link, state.queues[link])
        add_to_groups(graph, graph.conflict_graph, link, state.workload, slots)
        backlog += state.queues[link]
    state.totals.backlog = backlog
    state.totals.peak = largest(state.workload)


@entry
def fill_queues(
    graph: Graph, blocks: Ints, totals: Array, links: Array, which: Ints, packets: Ints
) -> None:
    """Make each row in `which` the state of slot 0, with its row of `packets` and nobody served."""
    for index, row in enumerate(which):
        clear(blocks[row])
        state = unpack(graph, blocks[row], totals[row])
        copy_into(state.queues, packets[index])
        recount(graph, state, links)

"""Entry points that run a policy, compiled once for each policy that is used."""

import functools
from collections.abc import Callable
from typing import Any

from nsb_gym.arrays import Array, Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.compiling.frozen import Frozen, thaw
from nsb_gym.dynamics.forwarding import weigh_by_pressure
from nsb_gym.dynamics.routes import move_places
from nsb_gym.dynamics.slot import advance, begin_step, is_evacuated, tie_key
from nsb_gym.dynamics.state import State, clear, copy_into, recount, unpack
from nsb_gym.limits import MAX_CAPACITY
from nsb_gym.policies.failures import IMPOSSIBLE
from nsb_gym.solvers.graph import Graph, Work
from nsb_gym.solvers.schedules import is_due_a_pause

# `choose(graph, state, work, memory, key)` leaves a schedule of ready links in `work.links`
# and returns its size. A `rank` of the same form leaves nodes in `work.order`, heaviest first.
# Either may instead return a failure, which is negative. Neither changes the state.
Choose = Callable[[Graph, State, Work, Any, Any], int]


@functools.cache
def make_runner(choose: Choose, weighs_moves: bool) -> Callable[..., int]:
    @entry
    def run_slots(fixed: Frozen, memory: Any, slots: int, scripted: Ints, history: Ints) -> int:
        """Run row 0 for `slots`, or until it is evacuated or over the limit on packets.

        Return 0, or the failure of the slot at which it stopped, or how many it ran up to a pause.
        `scripted` and `history` have a row for each slot, and no columns when they are not used.
        """
        graph, traffic, rules, rows, work = thaw(fixed)
        state = unpack(graph, rows.blocks[0], rows.totals[0])
        for index in range(slots):
            if is_evacuated(rules, state.totals) or state.totals.backlog > graph.most_packets:
                break
            n_links = choose(graph, state, work, memory, tie_key(state.totals))
            if n_links < 0:
                return n_links
            begin_step(graph.impairments, state)
            advance(graph, traffic, state, work, n_links, weighs_moves, scripted[index])
            copy_into(history[index], rows.blocks[0])
            if is_due_a_pause(work.sets):
                return index + 1
        return 0

    return run_slots


@kernel
def write_matching(graph: Graph, state: State, work: Work, n_links: int, action: Array) -> None:
    clear(action)
    for index in range(n_links):
        action[work.links[index]] = 1


@kernel
def write_moves(graph: Graph, state: State, work: Work, n_links: int, action: Array) -> None:
    """The weights of the moves that count on the chosen links, and 0 for the others."""
    clear(action)
    for index in range(n_links):
        for place in move_places(graph.routes, work.links[index]):
            move = graph.routes.link_moves[place]
            has_packets = state.queues[graph.routes.moves[move].source] > 0
            action[move] = max(work.routes.weight[move], 0.0) if has_packets else 0.0


@kernel
def write_pressures(graph: Graph, state: State, work: Work, n_links: int, action: Array) -> None:
    """The same, for a policy that chooses only links."""
    weigh_by_pressure(graph.routes, state, work, n_links)
    write_moves(graph, state, work, n_links, action)


@kernel
def write_ranking(graph: Graph, state: State, work: Work, n_nodes: int, action: Array) -> None:
    """Space the ranked nodes evenly down from 1. The others have no packets, and get −1."""
    for node in range(action.size):
        action[node] = -1
    for rank in range(n_nodes):
        action[work.order[rank]] = 1 - 2 * rank / action.size


@kernel
def _is_possible(graph: Graph, state: State) -> bool:
    in_range, packets = 0 <= state.totals.slot <= 2, 0
    for node in range(state.served_last.size):
        in_range &= _is_within(state.served_last[node] | state.served_before_last[node], 1)
    for queue in range(state.queues.size):
        in_range &= _is_within(state.queues[queue], 2 * graph.most_packets)
        packets += state.queues[queue] >> 20  # A sum that cannot overflow.
    for link in range(state.channel.size):
        in_range &= _is_within(state.channel[link], MAX_CAPACITY)
    return in_range and packets <= 2 * graph.most_packets >> 20


@kernel
def _is_within(count: int, most: int) -> bool:
    """From 0 to `most`, with no branch, so that its loop becomes vector code."""
    return (count >= 0) & (count <= most)


@functools.cache
def make_actor(choose: Choose, write: Callable[..., None]) -> Callable[..., int]:
    @entry
    def act(fixed: Frozen, own: Frozen, which: Ints, first: int) -> int:
        """Write the action for the rows in `which[first:]`.

        Return 0, or a failure that moves no clock, or after a pause the next `first`.
        """
        graph, _, _, rows, work = thaw(fixed)
        (memory, actions), blocks, totals = thaw(own), rows.blocks, rows.totals
        for row in which[first:]:
            if not _is_possible(graph, unpack(graph, blocks[row], totals[row])):
                return IMPOSSIBLE
        for index in range(first, which.size):
            if index > first and is_due_a_pause(work.sets):
                return index
            row = which[index]
            state = unpack(graph, blocks[row], totals[row])
            recount(graph, state, work)
            count = choose(graph, state, work, memory, tie_key(state.totals))
            if count < 0:
                return count
            write(graph, state, work, count, actions[row])
        for row in which:
            totals[row].clock += 1
        return 0

    return act

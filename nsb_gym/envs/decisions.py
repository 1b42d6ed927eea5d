"""From an action, a row of floats, to a feasible schedule of ready links.

Each mode has a check, which changes no state, and a decision. A decision leaves its schedule in
`work.links` and returns the size, or SLOT_OPEN if the slot needs more actions, or TOO_HARD.
"""

import functools
from collections.abc import Callable

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.dynamics.state import State, clear, copy_into, list_ready, readiness, unpack
from nsb_gym.policies.floats import scale_link_weights, to_bits
from nsb_gym.randomness import Key, draw, shuffle
from nsb_gym.solvers.graph import INDEX, Graph, Work, list_positive
from nsb_gym.solvers.regions import Matching
from nsb_gym.solvers.schedules import fits, greedy_schedule, keep_feasible
from nsb_gym.solvers.sorting import sort_descending
from nsb_gym.solvers.vertex_matching import vertex_matching

SLOT_OPEN = -1
SIGN_BIT = 2**62


@kernel
def check_matching(graph: Graph, state: State, work: Work, action: Floats, strict: bool) -> bool:
    binary = True
    for link in range(action.size):
        binary &= (action[link] == 0) | (action[link] == 1)
    if not (binary and strict):
        return binary
    copy_into(work.link_weight, action)
    asked = list_positive(work.link_weight, work.links)
    return keep_feasible(graph, work, asked) == asked


@kernel
def decide_matching(graph: Graph, state: State, work: Work, action: Floats, key: Key) -> int:
    """The links asked for. In a conflict the longer queue, or the higher pressure, wins."""
    for link in range(action.size):
        work.link_weight[link] = readiness(graph, state, link) if action[link] else 0
    asked = list_positive(work.link_weight, work.links)
    if keep_feasible(graph, work, asked) == asked:
        return asked
    kept = greedy_schedule(graph, work, list_positive(work.link_weight, work.links), key)
    state.totals.rejected = asked - kept
    return kept


@kernel
def check_finite(graph: Graph, state: State, work: Work, action: Floats, strict: bool) -> bool:
    finite = True
    for index in range(action.size):
        finite &= abs(action[index]) < np.inf
    return finite


@kernel
def decide_node_priority(graph: Graph, state: State, work: Work, action: Floats, key: Key) -> int:
    """The vertex-weighted matching for a ranking by priority, then by workload."""
    n_nodes = list_positive(state.workload, work.order)
    shuffle(work.order, n_nodes, draw(key, -1))
    for by_priority in (False, True):
        for index in range(n_nodes):
            node = work.order[index]
            work.keys[0, index] = _sort_key(action[node]) if by_priority else state.workload[node]
        sort_descending(work.order, n_nodes, work)
    for rank in range(n_nodes):
        work.node_weight[work.order[rank]] = n_nodes - rank
    return vertex_matching(graph, work, list_ready(graph, state, work), key)


@kernel
def _sort_key(value: float) -> int:
    """A non-negative integer that orders as a float does, but for a float64's last bit."""
    size = to_bits(value) >> 1
    return SIGN_BIT + size if value > 0 else SIGN_BIT - size


@functools.cache
def link_weight_decision(solve: Matching) -> Callable[[Graph, State, Work, Floats, Key], int]:
    @kernel
    def decide(graph: Graph, state: State, work: Work, action: Floats, key: Key) -> int:
        """The heaviest schedule of the ready links with a positive weight."""
        count = 0
        for link in range(action.size):
            weight = action[link] if readiness(graph, state, link) else 0.0
            work.links[INDEX(count)], work.link_weight[link] = link, to_bits(weight)
            count += weight > 0
        scale_link_weights(work, count)
        return solve(graph, work, count, key)

    return decide


@kernel
def given_weight(graph: Graph, state: State, action: Floats, move: int) -> float:
    return action[move]


@kernel
def _take_chosen(graph: Graph, state: State, work: Work) -> int:
    """List the open slot's links in `work.links`, so that `fits` knows them."""
    return keep_feasible(graph, work, list_positive(state.chosen, work.links))


@kernel
def _is_available(graph: Graph, state: State, work: Work, link: int) -> bool:
    return (readiness(graph, state, link) > 0) & fits(graph, work, link)


@kernel
def check_sequential(graph: Graph, state: State, work: Work, action: Floats, strict: bool) -> bool:
    if not (0 <= action[0] <= graph.n_links and action[0] == int(action[0])):
        return False
    if not strict or action[0] == graph.n_links:
        return True
    _take_chosen(graph, state, work)
    return fits(graph, work, int(action[0]))


@kernel
def decide_sequential(graph: Graph, state: State, work: Work, action: Floats, key: Key) -> int:
    """Add one link. Any action that adds none ends the slot, so that no agent can stall it."""
    count = _take_chosen(graph, state, work)
    pick = int(action[0])
    if pick < graph.n_links and readiness(graph, state, pick):
        if fits(graph, work, pick):
            state.chosen[pick] = 1
            count = _take_chosen(graph, state, work)
            for link in range(graph.n_links):
                if _is_available(graph, state, work, link):
                    return SLOT_OPEN
        else:
            state.totals.rejected = 1
    clear(state.chosen)
    return count


@entry
def mark_available(graph: Graph, blocks: Ints, totals: Array, work: Work, masks: Array) -> None:
    """Set `masks[row, link]` to whether the link is ready and fits the open slot."""
    for row in range(len(blocks)):
        state = unpack(graph, blocks[row], totals[row])
        _take_chosen(graph, state, work)
        for link in range(graph.n_links):
            masks[row, link] = _is_available(graph, state, work, link)

"""Entry points that step environments, compiled once for each action mode that is used."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from nsb_gym.arrays import Floats, Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.compiling.frozen import Frozen, thaw
from nsb_gym.dynamics.arrivals.sampling import Traffic
from nsb_gym.dynamics.rewards import numbered_reward
from nsb_gym.dynamics.slot import Rules, advance, begin_step, is_evacuated, tie_key
from nsb_gym.dynamics.state import Rows, State, copy_into, unpack
from nsb_gym.envs.threads import claim
from nsb_gym.solvers.graph import Graph, Work
from nsb_gym.solvers.heaviest_set import TOO_HARD
from nsb_gym.solvers.schedules import is_due_a_pause

Check = Callable[[Graph, State, Work, Floats, bool], bool]
Decide = Callable[[Graph, State, Work, Floats, Any], int]


class Share(NamedTuple):
    """One thread's part in stepping some rows."""

    which: Ints  # the rows, for all the threads together
    tallies: Ints  # what they have claimed
    thread: int
    taken: Ints  # receives the rows that this thread steps
    started: Ints  # a counter, which tells other threads that the GIL is free


class Stepper(NamedTuple):
    step_one: Callable[..., tuple[bool, float, int, int, int, int, int, bool, bool]]
    first_refused: Callable[..., int]
    step_many: Callable[..., tuple[int, bool]]


@functools.cache
def make_stepper(check: Check, decide: Decide, weighs_moves: bool = False) -> Stepper:
    @kernel
    def accepts(graph: Graph, rules: Rules, rows: Rows, work: Work, row: int) -> bool:
        state = unpack(graph, rows.blocks[row], rows.totals[row])
        has_room = state.totals.backlog <= graph.most_packets
        return has_room and check(graph, state, work, rows.actions[row], rules.strict)

    @kernel
    def step(
        graph: Graph, traffic: Traffic, rules: Rules, rows: Rows, work: Work, row: int
    ) -> None:
        state = unpack(graph, rows.blocks[row], rows.totals[row])
        begin_step(graph.impairments, state)
        if not is_evacuated(rules, state.totals):
            n_links = decide(graph, state, work, rows.actions[row], tie_key(state.totals))
            state.totals.unsolved = n_links == TOO_HARD
            if n_links >= 0:
                advance(graph, traffic, state, work, n_links, weighs_moves, rows.scripted[row])
        state.totals.reward = numbered_reward(rules.reward, state.totals)

    @entry
    def step_one(fixed: Frozen) -> tuple[bool, float, int, int, int, int, int, bool, bool]:
        """Step row 0 if its action is accepted. A plain tuple is the quickest thing to return."""
        graph, traffic, rules, rows, work = thaw(fixed)
        accepted = accepts(graph, rules, rows, work, 0)
        if accepted:
            step(graph, traffic, rules, rows, work, 0)
        totals = rows.totals[0]
        terminated = is_evacuated(rules, totals)
        return (
            accepted,
            totals.reward,
            totals.slot,
            totals.arrived,
            totals.served,
            totals.backlog,
            totals.rejected,
            terminated,
            totals.slot >= totals.horizon and not terminated,
        )

    @entry
    def first_refused(graph: Graph, rules: Rules, rows: Rows, work: Work, which: Ints) -> int:
        """The first row in `which` that cannot take its action, or −1."""
        for index in range(which.size):
            if not accepts(graph, rules, rows, work, which[index]):
                return which[index]
        return -1

    @entry
    def step_many(
        graph: Graph,
        traffic: Traffic,
        rules: Rules,
        rows: Rows,
        work: Work,
        share: Share,
        copies: Ints,
    ) -> tuple[int, bool]:
        """Step rows until none is unclaimed. Return how many it took, and whether it only paused.

        Each one's block is copied while it is in this core's cache.
        """
        share.started[0] += 1
        count, singly = 0, work.sets is not None  # A row of those can take half a second.
        while True:
            start, stop = claim(share.tallies, share.thread, share.which.size, singly)
            if start == stop:
                return count, False
            for index in range(start, stop):
                row = share.taken[count] = share.which[index]
                step(graph, traffic, rules, rows, work, row)
                copy_into(copies[row], rows.blocks[row])
                count += 1
            if is_due_a_pause(work.sets):
                return count, True

    return Stepper(step_one, first_refused, step_many)

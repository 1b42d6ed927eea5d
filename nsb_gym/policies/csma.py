"""Q-CSMA, the queue-based carrier sensing of Ni, Tan and Srikant, where no link knows the others.

A link stays on the air until it next wins a contention. So the links on the air are a Markov chain,
whose steady state weighs a schedule by the product of its links' odds of activation.
"""

from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.checks import real_number, whole_number
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State, clear, readiness
from nsb_gym.policies.base import AdaptiveScheduler, Scheduler, has_wide_links
from nsb_gym.randomness import CERTAIN, Key, below, draw, uniform63
from nsb_gym.solvers.graph import Graph, Work
from nsb_gym.solvers.schedules import group_places
from nsb_gym.solvers.sorting import sort_descending

ODDS_PER_PACKET = 0.1
BY_QUEUE = -1.0


class Air(NamedTuple):
    on: Array  # (m,) whether each link holds the air, which it may do with nothing to send
    held: Array  # (groups,) whether one of a group's links does
    window: int  # mini-slots of contention
    probability: float  # of activation, or BY_QUEUE


class Csma(AdaptiveScheduler):
    def prepare(self, queues: Ints) -> None:
        """Any links on the air are a fair start for any queues."""


def q_csma(problem: Problem, *, window: int = 48, probability: float | None = None) -> Scheduler:
    air = Air(
        np.zeros(problem.network.n_links, bool),
        np.zeros(problem.interference.n_groups, bool),
        whole_number("window", window, 2, 2**20),
        BY_QUEUE if probability is None else real_number("probability", probability, 0, 1),
    )
    return Csma(choose, air, reads_packets=has_wide_links(problem))


@kernel
def choose(graph: Graph, state: State, work: Work, air: Air, key: Key) -> int:
    """Each winner that hears no neighbour on the air draws whether to be on it."""
    for index in range(_contend(graph, work, air.window, draw(key, -1))):
        link = work.links[index]
        if air.on[link] or _is_quiet(graph, air, link):
            odds = ODDS_PER_PACKET * state.queues[link]
            chance = odds / (1 + odds) if air.probability == BY_QUEUE else air.probability
            air.on[link] = uniform63(key, link) < np.uint64(chance * CERTAIN)
            for place in group_places(graph, link):
                air.held[graph.groups[place]] = air.on[link]
    count = 0
    for link in range(graph.n_links):
        work.links[count] = link
        count += air.on[link] & (readiness(graph, state, link) > 0)
    return count


@kernel
def _is_quiet(graph: Graph, air: Air, link: int) -> bool:
    quiet = True
    for place in group_places(graph, link):
        quiet &= not air.held[graph.groups[place]]
    return quiet


@kernel
def _contend(graph: Graph, work: Work, window: int, key: Key) -> int:
    """List the winners in `work.links`, and return how many there are.

    Each link speaks in a random mini-slot, unless it has heard a neighbour in an earlier one. It
    wins if no neighbour speaks at the same time.
    """
    # A link's lead is how early it speaks. A group holds twice its speaker's, plus 1 for a clash.
    lead, heard = work.link_weight, work.node_weight
    for link in range(graph.n_links):
        work.links[link] = link
        lead[link] = work.keys[0, link] = 1 + below(draw(key, link), window)
    sort_descending(work.links, graph.n_links, work)
    clear(heard)
    speakers = 0
    for index in range(graph.n_links):
        link = work.links[speakers] = work.links[index]
        if _loudest(graph, heard, link) >> 1 <= lead[link]:
            speakers += 1
            for place in group_places(graph, link):
                group = graph.groups[place]
                heard[group] = 2 * lead[link] + (heard[group] > 0)
    winners = 0
    for index in range(speakers):
        link = work.links[winners] = work.links[index]
        winners += _loudest(graph, heard, link) == 2 * lead[link]
    return winners


@kernel
def _loudest(graph: Graph, heard: Ints, link: int) -> int:
    loudest = 0
    for place in group_places(graph, link):
        loudest = max(loudest, heard[graph.groups[place]])
    return loudest

"""How a weight for each move becomes a policy, where packets cross several links."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.routes import moves_from, packets_ahead, pressure
from nsb_gym.dynamics.state import State, can_send, clear
from nsb_gym.policies.base import Scheduler
from nsb_gym.policies.failures import not_finite, turn_to
from nsb_gym.policies.floats import scale_link_weights, to_bits
from nsb_gym.policies.scheduling import Choose
from nsb_gym.randomness import Key
from nsb_gym.solvers.bits import list_between
from nsb_gym.solvers.graph import Graph, Work, list_positive
from nsb_gym.solvers.regions import Matching


class Move(NamedTuple):
    """What a move's weight may depend on. The compiler drops whatever a policy does not read."""

    index: int  # type: ignore[assignment]
    link: int
    packets: int  # in its source queue
    ahead: int  # in its target queue, or 0 if it delivers them
    hops: int  # the fewest that its packets have yet to make, this one included
    gain: int  # the hops that it gains: 1 on a shortest path, and less off it
    pressure: int  # `packets - ahead`, plus the default bias for each hop gained
    can_send: int  # these three are its link's
    mean_rate: float
    success: float


class Terms(NamedTuple):
    parameters: Any  # the weight's, kept out of the code so that new ones compile nothing
    mean_rate: Floats  # (m,)
    success: Floats  # (m,)


MoveWeight = Callable[[Move, Any], float]


def move_based(
    problem: Problem, weight: MoveWeight, solve: Matching, parameters: Any = ()
) -> Scheduler:
    """What `solve` makes of the links, each as heavy as its heaviest `weight(move, parameters)`."""
    terms = Terms(parameters, problem.mean_rate, problem.reliability)
    return Scheduler(move_chooser(_of_move(weight), solve), terms, weighs_moves=True)


@functools.cache
def _of_move(weight: MoveWeight) -> Callable[[Graph, State, Terms, int], float]:
    @kernel
    def weigh(graph: Graph, state: State, terms: Terms, move: int) -> float:
        return weight(_describe(graph, state, terms, move), terms.parameters)

    return weigh


@kernel
def _describe(graph: Graph, state: State, terms: Terms, index: int) -> Move:
    routes, move = graph.routes, graph.routes.moves[index]
    link: int = np.int64(move.link)  # type: ignore[assignment]
    return Move(
        index,
        link,
        state.queues[move.source],
        packets_ahead(state.queues, move),
        routes.hops[move.source],
        np.int64(move.gain),  # type: ignore[arg-type]
        pressure(routes, state.queues, move),
        can_send(graph, state, link),
        terms.mean_rate[link],
        terms.success[link],
    )


@functools.cache
def move_chooser(weigh: Callable[[Graph, State, Any, int], float], solve: Matching) -> Choose:
    """`weigh(graph, state, memory, move)` is asked about each move that has packets and is on."""

    @kernel
    def choose_moves(graph: Graph, state: State, work: Work, memory: Any, key: Key) -> int:
        routes, busy = graph.routes, work.routes.busy
        clear(work.link_weight)
        for place in range(list_positive(state.queues, busy)):
            for move in moves_from(routes, busy[place]):
                link, value = routes.moves[move].link, 0.0
                if can_send(graph, state, link) > 0:
                    turn_to(work, move)
                    value = float(weigh(graph, state, memory, move))
                    if not math.isfinite(value):
                        return not_finite(value)
                work.routes.weight[move] = value
                work.link_weight[link] = max(work.link_weight[link], to_bits(max(value, 0.0)))
        n_links = list_between(work.link_weight, 1, 2**63 - 1, work.links)
        scale_link_weights(work, n_links)
        return solve(graph, work, n_links, key)

    return choose_moves

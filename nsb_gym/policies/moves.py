"""How a weight for each move becomes a policy."""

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
from nsb_gym.policies.base import Scheduler, has_wide_links
from nsb_gym.policies.distances import Distances, link_length, measure
from nsb_gym.policies.failures import not_finite, turn_to
from nsb_gym.policies.floats import scale_link_weights, to_bits
from nsb_gym.policies.links import Link, LinkWeight, link_based
from nsb_gym.policies.scheduling import Choose
from nsb_gym.randomness import CERTAIN, Key, draw, uniform63
from nsb_gym.solvers.bits import list_between
from nsb_gym.solvers.graph import Graph, Work, list_positive
from nsb_gym.solvers.regions import Matching

TIE_BREAKER = 2.0**-32 / CERTAIN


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
    exit_rate: float  # the mean rate of the links by which its packets can leave
    distance_gain: float  # the same as `gain`, with links as long as node-pressure makes them


class Terms(NamedTuple):
    parameters: Any  # the weight's, kept out of the code so that new ones compile nothing
    mean_rate: Floats  # (m,)
    success: Floats  # (m,)
    distances: Any  # a `Distances`, or None


MoveWeight = Callable[[Move, Any], float]


def move_based(
    problem: Problem,
    weight: MoveWeight,
    solve: Matching,
    parameters: Any = (),
    distances: Distances | None = None,
    ties_by_move: bool = False,
) -> Scheduler:
    """What `solve` makes of the links, each as heavy as its heaviest `weight(move, parameters)`.

    A weight that reads `exit_rate` or `distance_gain` needs `distances`, as does any without flows.
    With `ties_by_move`, each move adds a tiny random number to its weight.
    """
    if problem.flows is None:
        by_link, wide = _of_link(weight), has_wide_links(problem)
        return link_based(problem, by_link, solve, (parameters, distances), reads_packets=wide)
    terms = Terms(parameters, problem.mean_rate, problem.reliability, distances)
    return Scheduler(_with_weights(weight, solve, ties_by_move), terms, weighs_moves=True)


@functools.cache
def _of_link(weight: MoveWeight) -> LinkWeight:
    """Without flows a link has one move, which delivers its packets."""

    @kernel
    def weigh_link(link: Link, terms: tuple[Any, Distances]) -> float:
        parameters, distances = terms
        queues = link.packets, 0, 1, 1, link.packets
        service = link.can_send, link.mean_rate, link.success, link.mean_rate
        length = link_length(distances, link.price, link.width)
        return weight(Move(link.index, link.index, *queues, *service, length), parameters)

    return weigh_link


@functools.cache
def _with_weights(weight: MoveWeight, solve: Matching, ties_by_move: bool) -> Choose:
    @kernel
    def weigh(graph: Graph, state: State, terms: Terms, move: int) -> float:
        return weight(_describe(graph, state, terms, move), terms.parameters)

    choose_moves = move_chooser(weigh, solve, ties_by_move)

    @kernel
    def choose(graph: Graph, state: State, work: Work, terms: Terms, key: Key) -> int:
        _measure(graph, state, work, terms.distances)
        return choose_moves(graph, state, work, terms, key)

    return choose


@kernel
def _measure(graph: Graph, state: State, work: Work, distances: Distances | None) -> None:
    if distances is not None:  # Decided before compiling.
        measure(graph, state, work, distances)


@kernel
def _distance_fields(distances: Distances | None, move: Any) -> tuple[float, float]:
    if distances is None:
        return math.nan, math.nan
    gain = distances.distance[move.source] - distances.distance[move.target]
    return distances.exit_rate[move.source], gain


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
        *_distance_fields(terms.distances, move),
    )


@functools.cache
def move_chooser(
    weigh: Callable[[Graph, State, Any, int], float], solve: Matching, ties_by_move: bool = False
) -> Choose:
    """`weigh(graph, state, memory, move)` is asked about each move that has packets and is on."""

    @kernel
    def choose_moves(graph: Graph, state: State, work: Work, memory: Any, key: Key) -> int:
        routes, busy = graph.routes, work.routes.busy
        clear(work.link_weight)
        for place in range(list_positive(state.queues, busy)):
            for move in moves_from(routes, busy[place]):
                link, value = routes.moves[move].link, 0.0
                if can_send(graph, state, link) > 0:
                    turn_to(work, link)
                    value = float(weigh(graph, state, memory, move))
                    if not math.isfinite(value):
                        return not_finite(value)
                    if ties_by_move and value > 0:
                        value += TIE_BREAKER * uniform63(draw(key, -1), move)
                work.routes.weight[move] = value
                work.link_weight[link] = max(work.link_weight[link], to_bits(max(value, 0.0)))
        n_links = list_between(work.link_weight, 1, 2**63 - 1, work.links)
        scale_link_weights(work, n_links)
        return solve(graph, work, n_links, key)

    return choose_moves

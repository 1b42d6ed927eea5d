"""Flows as kernels see them, and what a state's queues mean for each link."""

from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints, Records
from nsb_gym.compiling import kernel
from nsb_gym.network.flows import OUT, Flows
from nsb_gym.solvers.bits import OVERSHOOT
from nsb_gym.solvers.graph import INDEX

MOVE = np.dtype(
    [
        ("link", INDEX),
        ("sender", INDEX),
        ("source", INDEX),
        ("target", np.int32),  # a queue, or OUT
        ("gain", np.int32),  # the hops that it gains
        ("share", np.float64),  # of its queue, if packets split evenly over shortest paths
    ],
    align=True,
)


class RouteWork(NamedTuple):
    """Scratch memory for one thread."""

    weight: Floats  # (k,) each move's. Only that of a move whose queue has packets is ever read.
    busy: Array  # the queues that have packets
    passing: Floats  # (q + 1,) the packets that are in each queue or on their way to it
    heap: Array  # (m,) the next move of each active link
    room: Ints  # (m,) what each active link can still send
    taken: Array  # (k,) the moves that have taken packets in this slot


class Routes(NamedTuple):
    """For f flows, q queues and k moves."""

    entries: Array  # (f,) each flow's first queue
    moves: Records  # (k,) MOVE, by source queue
    first_move: Array  # (q + 1,) where each queue's moves start
    link_moves: Array  # (k,) the moves again, by link
    first_link_move: Array  # (m + 1,)
    farthest_first: Array  # (q,) the queues, by the hops that they have left
    hops: Ints  # (q,)
    bias: int  # what a hop gained adds to a move's pressure

    def make_work(self) -> RouteWork:
        q, k, m = len(self.hops), len(self.moves), len(self.first_link_move) - 1
        lists = (np.zeros(size, INDEX) for size in (q + OVERSHOOT, m, k))
        busy, heap, taken = lists
        return RouteWork(np.zeros(k), busy, np.zeros(q + 1), heap, np.zeros(m, np.int64), taken)


def make_routes(flows: Flows, bias: int) -> Routes:
    moves = np.zeros(len(flows.moves), MOVE)
    for name, column in zip(
        MOVE.names or (), (*flows.moves.T, flows.gains, flows.shares), strict=True
    ):
        moves[name] = column
    by_link = np.argsort(moves["link"], kind="stable")
    first_link_move = np.searchsorted(moves["link"][by_link], np.arange(flows.network.n_links + 1))
    return Routes(
        flows.entries.astype(INDEX),
        moves,
        flows.first_moves.astype(INDEX),
        by_link.astype(INDEX),
        first_link_move.astype(INDEX),
        np.argsort(-flows.hops, kind="stable").astype(INDEX),
        flows.hops.copy(),
        bias,
    )


def default_bias(flows: Flows, capacity: Ints) -> int:
    """Twice the largest capacity, or 0 where every move leaves the network."""
    return 2 * int(capacity.max()) if (flows.moves[:, -1] != OUT).any() else 0


@kernel
def moves_from(routes: Routes, queue: int) -> range:
    return range(routes.first_move[queue] + 0, routes.first_move[queue + 1] + 0)  # As int64.


@kernel
def move_places(routes: Routes, link: int) -> range:
    """Where a link's moves are in `routes.link_moves`."""
    return range(routes.first_link_move[link] + 0, routes.first_link_move[link + 1] + 0)


@kernel
def packets_ahead(queues: Ints, move: Any) -> int:
    """Those in a move's target queue."""
    return 0 if move.target == OUT else queues[INDEX(move.target)]


@kernel
def pressure(routes: Routes, queues: Ints, move: Any) -> int:
    """A move's source queue less its target, plus the bias for each hop that it gains."""
    return queues[move.source] - packets_ahead(queues, move) + routes.bias * move.gain


@kernel
def survey(
    routes: Routes, queues: Ints, work: RouteWork, pressures: Ints, remaining: Floats
) -> None:
    """Find each link's largest pressure, or 0, and the packets that have yet to cross it."""
    for link in range(pressures.size):
        pressures[link], remaining[link] = 0, 0.0
    for queue in range(queues.size):
        work.passing[queue] = queues[queue]
    # All that passes through a queue has reached it by its turn.
    for queue in routes.farthest_first:
        passing, has_packets = work.passing[queue], queues[queue] > 0
        if passing > 0:
            for index in moves_from(routes, queue):
                move = routes.moves[index]
                remaining[move.link] += passing * move.share
                work.passing[move.target] += passing * move.share  # OUT has the last place.
                if has_packets:
                    pressures[move.link] = max(pressures[move.link], pressure(routes, queues, move))

"""Which moves take packets in a slot, once the links are chosen.

A move counts if its weight is positive and its queue has packets. An active link sends in the
direction of its heaviest move. Moves take packets heaviest first, until their link is full or their
queue is empty. Equal weights come in random order.
"""

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.routes import Routes, move_places, pressure
from nsb_gym.dynamics.state import State, can_send, change_queue
from nsb_gym.randomness import Key, draw
from nsb_gym.solvers.graph import INDEX, NONE, Graph, Index, Work


@kernel
def weigh_by_pressure(routes: Routes, state: State, work: Work, n_links: int) -> None:
    """Weigh the moves over `work.links[:n_links]`, for whoever chose only those links."""
    for index in range(n_links):
        for place in move_places(routes, work.links[index]):
            move = routes.link_moves[place]
            work.routes.weight[move] = pressure(routes, state.queues, routes.moves[move])


@kernel
def take_packets(
    graph: Graph, state: State, work: Work, n_links: int, key: Key
) -> tuple[int, float]:
    """Move packets from the queues to `state.sent`, and list the moves that took some.

    Return how many those are, and the change in the sum of squared queues.

    Links that may send together may share a queue, so their moves wait in one heap. It holds the
    heaviest move that is left of each link that has room.
    """
    routes, (weight, _, _, heap, room, taken) = graph.routes, work.routes
    size, n_taken, drift = 0, 0, 0.0
    for index in range(n_links):
        link = work.links[index]
        room[link] = can_send(graph, state, link)
        heap[size] = _heaviest(routes, state.queues, weight, link, NONE, key)
        size += heap[size] != NONE
    for place in range(size // 2 - 1, -1, -1):
        _sift_down(heap, size, place, weight, key)
    while size:
        move = routes.moves[heap[0]]
        packets = min(room[move.link], state.queues[move.source])
        drift += change_queue(state, move.source, -packets)
        state.sent[heap[0]], room[move.link] = packets, room[move.link] - packets
        taken[n_taken] = heap[0]
        n_taken += packets > 0
        heap[0] = NONE
        if room[move.link]:
            heap[0] = _heaviest(routes, state.queues, weight, move.link, move.sender, key)
        if heap[0] == NONE:
            size -= 1
            heap[0] = heap[size]
        _sift_down(heap, size, 0, weight, key)
    return n_taken, drift


@kernel
def _heaviest(
    routes: Routes, queues: Ints, weight: Floats, link: int, sender: int, key: Key
) -> int:
    """A link's heaviest move that counts, from `sender` unless that is NONE. Or else NONE."""
    best: Index = INDEX(NONE)
    for place in move_places(routes, link):
        index = routes.link_moves[place]
        move = routes.moves[index]
        counts = (queues[move.source] > 0) & (weight[index] > 0)
        is_allowed = counts & ((sender == NONE) | (sender == move.sender))
        if is_allowed and (best == NONE or _is_heavier(weight, index, best, key)):
            best = index
    return best


@kernel
def _is_heavier(weight: Floats, move: int, other: int, key: Key) -> bool:
    if weight[move] != weight[other]:
        return weight[move] > weight[other]
    return draw(key, move) > draw(key, other)


@kernel
def _sift_down(heap: Array, size: int, place: int, weight: Floats, key: Key) -> None:
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and _is_heavier(weight, heap[child + 1], heap[child], key)
        if not _is_heavier(weight, heap[child], heap[place], key):
            return
        heap[place], heap[child] = heap[child], heap[place]
        place = child

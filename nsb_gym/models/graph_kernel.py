"""The compiled twin of `graph_layers.Actor`, for running a model rather than training it.

A comparison asks for one action a slot. At that size, torch's calls cost many times their sums.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints, Records
from nsb_gym.compiling import entry, kernel
from nsb_gym.dynamics.state import clear, copy_into
from nsb_gym.envs.features import NODE_WIDTH, SHARE
from nsb_gym.models.graph_inputs import (
    CENTRE,
    LINK_INPUTS,
    MOVE_INPUTS,
    OFFER,
    WEIGHT,
    WORK,
    Wiring,
    write_inputs,
    write_moves,
)

# Saved weights mean something only with these numbers: a change needs a new format of run folders.
LINK_START, LINK_SLOPE = 0.55, 0.25  # before learning, every link's weight is from 0.3 to 0.8
MAX_CORRECTION = 10.0  # to the logarithm of a general network's price or weight


class Weights(NamedTuple):
    """Float32 matrices, `(inputs, outputs)` after any axis of hops. An extra row is a bias."""

    embed: Array
    from_link: Array
    from_ends: Array
    from_node: Array
    from_links: Array
    from_all: Array
    score: Array
    price: Array  # Only a general network of link weights has any rows here,
    from_move: Array  # and only one of move weights here.


class Scratch(NamedTuple):
    nodes: Array  # (n, inputs)
    links: Array  # (m, inputs)
    moves: Array  # (k, inputs)
    hidden: Array  # (n, width)
    sent: Array  # (n, width): each node's term in its links
    received: Array  # (n, width): the sum of each node's links
    vectors: Array  # (3, width)


class Scorer:
    """From `features`, one row or a batch, to the actor's actions, within [−1, 1]."""

    def __init__(self, weights: Weights, wiring: Wiring) -> None:
        self._arrays, (n, m) = (*weights, *wiring), wiring.sizes
        self._wiring, k = wiring, len(wiring.moves)
        width = weights.embed.shape[1]
        inputs = (n, len(weights.embed) - 1), (m, weights.from_link.shape[1] - 1)
        self._scratch = *inputs, (k, MOVE_INPUTS), (3, n, width), (3, width)
        self._outputs = k or (m if len(weights.from_link) > len(weights.from_node) else n)

    def __call__(self, features: Array) -> Array:
        """The caller has checked the length of a row."""
        rows = np.array(features, np.float32, order="C", ndmin=2)
        scores = np.empty((len(rows), self._outputs), np.float32)
        scratch = [np.empty(shape, np.float32) for shape in self._scratch]
        arrays: list[Any] = [*self._arrays, self._wiring.make_scratch(), *scratch, rows, scores]
        # Numba finds the types of plain arrays far sooner than those of named tuples.
        _score(*arrays)
        return scores[0] if features.ndim == 1 else scores


@entry
def _score(
    embed: Array,
    from_link: Array,
    from_ends: Array,
    from_node: Array,
    from_links: Array,
    from_all: Array,
    score: Array,
    price: Array,
    from_move: Array,
    start: Ints,
    members: Ints,
    share: Floats,
    mean_rate: Floats,
    table: Records,
    n_queues: int,
    numbers: Floats,
    nodes: Array,
    links: Array,
    moves: Array,
    hidden: Array,
    vectors: Array,
    rows: Array,
    scores: Array,
) -> None:
    weights = Weights(
        embed, from_link, from_ends, from_node, from_links, from_all, score, price, from_move
    )
    wiring = Wiring(start, members, share, mean_rate, table, n_queues)
    scratch = Scratch(nodes, links, moves, hidden[0], hidden[1], hidden[2], vectors)
    for row in range(len(rows)):
        write_inputs(wiring, rows[row], nodes, links)
        _embed(weights, scratch)
        for hop in range(len(from_node)):
            _exchange(weights, hop, wiring, scratch)
            _update(weights, hop, scratch)
        if len(from_link) == len(from_node):
            for node in range(len(nodes)):
                first = rows[row, node * NODE_WIDTH + SHARE] - CENTRE
                scores[row, node] = _corrected(score, first, scratch.hidden[node], 1.0)
        elif table.size:
            write_moves(wiring, rows[row], numbers, moves)
            _weigh_moves(weights, wiring, scratch, scores[row])
        elif links.shape[1] == LINK_INPUTS:
            _score_links(weights, wiring, rows[row], scratch, scores[row])
        else:
            _weigh_links(weights, wiring, scratch, scores[row])


@kernel
def _embed(weights: Weights, scratch: Scratch) -> None:
    for node in range(len(scratch.hidden)):
        hidden = scratch.hidden[node]
        copy_into(hidden, weights.embed[-1])
        _add_product(hidden, scratch.nodes[node], weights.embed)
        _relu(hidden)


@kernel
def _send(weights: Weights, hop: int, scratch: Scratch) -> None:
    for node in range(len(scratch.hidden)):
        clear(scratch.sent[node])
        _add_product(scratch.sent[node], scratch.hidden[node], weights.from_ends[hop])


@kernel
def _link(weights: Weights, hop: int, wiring: Wiring, link: int, scratch: Scratch) -> None:
    """Put a link's vector in `vectors[0]`, from its own inputs and what its nodes sent."""
    vector, first, end = scratch.vectors[0], wiring.start[link], wiring.start[link + 1]
    copy_into(vector, weights.from_link[hop, -1])
    _add_product(vector, scratch.links[link], weights.from_link[hop])
    for place in range(first, end):
        _add(vector, scratch.sent[wiring.nodes[place]], 2 / (end - first))
    _relu(vector)


@kernel
def _exchange(weights: Weights, hop: int, wiring: Wiring, scratch: Scratch) -> None:
    _send(weights, hop, scratch)
    for node in range(len(scratch.received)):
        clear(scratch.received[node])
    for link in range(len(scratch.links)):
        _link(weights, hop, wiring, link, scratch)
        for place in range(wiring.start[link], wiring.start[link + 1]):
            node = wiring.nodes[place]
            _add(scratch.received[node], scratch.vectors[0], wiring.share[node])


@kernel
def _update(weights: Weights, hop: int, scratch: Scratch) -> None:
    hidden = scratch.hidden
    mean, common, vector = scratch.vectors[0], scratch.vectors[1], scratch.vectors[2]
    clear(mean)
    for node in range(len(hidden)):
        _add(mean, hidden[node], 1 / len(hidden))
    copy_into(common, weights.from_all[hop, mean.size])
    _add_product(common, mean, weights.from_all[hop])
    for node in range(len(hidden)):
        copy_into(vector, common)
        _add_product(vector, hidden[node], weights.from_node[hop])
        _add_product(vector, scratch.received[node], weights.from_links[hop])
        _relu(vector)
        copy_into(hidden[node], vector)


@kernel
def _score_links(
    weights: Weights, wiring: Wiring, features: Array, scratch: Scratch, scores: Array
) -> None:
    hop = len(weights.from_node)
    _send(weights, hop, scratch)
    for link in range(scores.size):
        start = LINK_START
        for place in range(wiring.start[link], wiring.start[link + 1]):
            start += LINK_SLOPE * (features[wiring.nodes[place] * NODE_WIDTH + SHARE] - CENTRE)
        _link(weights, hop, wiring, link, scratch)
        scores[link] = _corrected(weights.score, start, scratch.vectors[0], 1.0)


@kernel
def _weigh_links(weights: Weights, wiring: Wiring, scratch: Scratch, scores: Array) -> None:
    hop, prices = len(weights.from_node), scratch.received[:, 0]
    _send(weights, hop, scratch)
    for node in range(prices.size):
        work = math.expm1(scratch.nodes[node, WORK])
        prices[node] = work * _factor(weights.price, scratch.hidden[node])
    clear(scores)
    for link in range(scores.size):
        offer = math.expm1(scratch.links[link, OFFER])
        if offer > 0:
            price = 0.0
            for place in range(wiring.start[link], wiring.start[link + 1]):
                price += prices[wiring.nodes[place]]
            _link(weights, hop, wiring, link, scratch)
            scores[link] = offer * price * _factor(weights.score, scratch.vectors[0])
    _over_heaviest(scores)


@kernel
def _weigh_moves(weights: Weights, wiring: Wiring, scratch: Scratch, scores: Array) -> None:
    hop, vector = len(weights.from_node), scratch.vectors[1]
    _send(weights, hop, scratch)
    clear(scores)
    for move in range(scores.size):
        inputs = scratch.moves[move]
        if inputs[WEIGHT] > 0:
            _link(weights, hop, wiring, wiring.moves[move].link, scratch)
            copy_into(vector, weights.from_move[-1])
            _add_product(vector, inputs, weights.from_move)
            _add_product(vector, scratch.vectors[0], weights.from_move[MOVE_INPUTS:])
            _relu(vector)
            scores[move] = math.expm1(inputs[WEIGHT]) * _factor(weights.score, vector)
    _over_heaviest(scores)


@kernel
def _over_heaviest(weights: Array) -> None:
    heaviest = 0.0
    for index in range(weights.size):
        heaviest = max(heaviest, weights[index])
    if heaviest > 0:
        for index in range(weights.size):
            weights[index] /= heaviest


@kernel
def _factor(layer: Array, vector: Array) -> float:
    return math.exp(_corrected(layer, 0.0, vector, MAX_CORRECTION))


@kernel
def _corrected(layer: Array, start: float, vector: Array, limit: float) -> float:
    score = start + layer[vector.size, 0]
    for index in range(vector.size):
        score += vector[index] * layer[index, 0]
    return -limit if score < -limit else limit if score > limit else score  # NaN stays.


@kernel
def _add_product(out: Array, inputs: Array, matrix: Array) -> None:
    for index in range(inputs.size):
        if inputs[index]:
            _add(out, matrix[index], inputs[index])


@kernel
def _add(out: Array, values: Array, factor: float) -> None:
    for index in range(out.size):
        out[index] += np.float32(factor) * values[index]


@kernel
def _relu(values: Array) -> None:
    for index in range(values.size):
        values[index] = max(values[index], np.float32(0))

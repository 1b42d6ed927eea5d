"""The compiled twin of `graph_network.Actor`, for running a model rather than training it.

A comparison asks for one action a slot. At that size, torch's calls cost many times their sums.
"""

import math
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.dynamics.state import clear, copy_into
from nsb_gym.envs.features import LINK_FEATURES, LINK_WORKLOAD, NODE_WIDTH, RATE, SHARE, WORKLOAD

LINK_WIDTH = len(LINK_FEATURES)
NODE_INPUTS, LINK_INPUTS = NODE_WIDTH + 2, LINK_WIDTH + 1

# Saved weights mean something only with these numbers: a change needs a new format of run folders.
CENTRE = 0.5
RATE_SCALE = 5.0
DEGREE = 4.0  # a typical one, which keeps a sum over a node's links near the size of one term
LINK_START, LINK_SLOPE = 0.55, 0.25  # before learning, every link's weight is from 0.3 to 0.8


class Weights(NamedTuple):
    """Float32 matrices, `(inputs, outputs)` after any axis of hops. An extra row is a bias."""

    embed: Array
    from_link: Array
    from_ends: Array
    from_node: Array
    from_links: Array
    from_all: Array
    score: Array


class Scratch(NamedTuple):
    inputs: Array  # (NODE_INPUTS,)
    hidden: Array  # (n, width)
    sent: Array  # (n, width): each node's term in its links
    received: Array  # (n, width): the sum of each node's links
    vectors: Array  # (3, width)


class Scorer:
    """From `features`, one row or a batch, to the actor's scores, clipped to [−1, 1]."""

    def __init__(self, weights: Weights, n_nodes: int, links: Ints) -> None:
        self._weights, self._links = weights, links
        self._hidden = n_nodes, weights.embed.shape[1]
        self._outputs = len(links) if len(weights.from_link) > len(weights.from_node) else n_nodes

    def __call__(self, features: Array) -> Array:
        """The caller has checked the length of a row."""
        rows = np.array(features, np.float32, order="C", ndmin=2)
        scores = np.empty((len(rows), self._outputs), np.float32)
        nodes = np.empty((3, *self._hidden), np.float32)
        vectors = np.empty((3, self._hidden[1]), np.float32)
        inputs = np.empty(NODE_INPUTS, np.float32)
        # Numba finds the types of plain arrays far sooner than those of named tuples.
        _score(*self._weights, self._links, rows, inputs, nodes, vectors, scores)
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
    ends: Ints,
    rows: Array,
    inputs: Array,
    nodes: Array,
    vectors: Array,
    scores: Array,
) -> None:
    weights = Weights(embed, from_link, from_ends, from_node, from_links, from_all, score)
    scratch = Scratch(inputs, nodes[0], nodes[1], nodes[2], vectors)
    for row in range(len(rows)):
        _embed(weights, rows[row], scratch)
        for hop in range(len(from_node)):
            _exchange(weights, hop, ends, rows[row], scratch)
            _update(weights, hop, scratch)
        if len(from_link) > len(from_node):
            _score_links(weights, ends, rows[row], scratch, scores[row])
        else:
            for node in range(scores.shape[1]):
                start = rows[row, node * NODE_WIDTH + SHARE] - CENTRE
                scores[row, node] = _corrected(weights, start, scratch.hidden[node])


@kernel
def _embed(weights: Weights, features: Array, scratch: Scratch) -> None:
    n_nodes, inputs = len(scratch.hidden), scratch.inputs
    longest, mean_rate = 0.0, 0.0
    for node in range(n_nodes):
        longest = max(longest, features[node * NODE_WIDTH + WORKLOAD])
        mean_rate += math.expm1(features[node * NODE_WIDTH + RATE]) / n_nodes
    peak = np.rint(math.expm1(longest))
    for node in range(n_nodes):
        own, hidden = features[node * NODE_WIDTH :], scratch.hidden[node]
        for index in range(NODE_WIDTH):
            inputs[index] = own[index] - CENTRE
        gap = peak - np.rint(math.expm1(np.float64(own[WORKLOAD])))
        inputs[NODE_WIDTH] = 1 / (gap + 1) - CENTRE
        inputs[NODE_WIDTH + 1] = RATE_SCALE * (math.expm1(own[RATE]) - mean_rate)
        copy_into(hidden, weights.embed[NODE_INPUTS])
        _add_product(hidden, inputs, weights.embed)
        _relu(hidden)


@kernel
def _send(weights: Weights, hop: int, scratch: Scratch) -> None:
    for node in range(len(scratch.hidden)):
        clear(scratch.sent[node])
        _add_product(scratch.sent[node], scratch.hidden[node], weights.from_ends[hop])


@kernel
def _link(
    weights: Weights, hop: int, ends: Ints, link: int, features: Array, scratch: Scratch
) -> None:
    """Put a link's vector in `vectors[0]`, from its own features and what its ends sent."""
    own = features[len(scratch.hidden) * NODE_WIDTH + link * LINK_WIDTH :]
    inputs, vector = scratch.inputs[:LINK_INPUTS], scratch.vectors[0]
    copy_into(inputs[:LINK_WIDTH], own)
    inputs[LINK_WIDTH] = own[LINK_WORKLOAD] > 0
    copy_into(vector, weights.from_link[hop, LINK_INPUTS])
    _add_product(vector, inputs, weights.from_link[hop])
    for side in range(2):
        _add(vector, scratch.sent[ends[link, side]], 1.0)
    _relu(vector)


@kernel
def _exchange(weights: Weights, hop: int, ends: Ints, features: Array, scratch: Scratch) -> None:
    _send(weights, hop, scratch)
    for node in range(len(scratch.received)):
        clear(scratch.received[node])
    for link in range(len(ends)):
        _link(weights, hop, ends, link, features, scratch)
        for side in range(2):
            _add(scratch.received[ends[link, side]], scratch.vectors[0], 1 / DEGREE)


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
    weights: Weights, ends: Ints, features: Array, scratch: Scratch, scores: Array
) -> None:
    hop = len(weights.from_node)
    _send(weights, hop, scratch)
    for link in range(len(ends)):
        start = LINK_START
        for side in range(2):
            start += LINK_SLOPE * (features[ends[link, side] * NODE_WIDTH + SHARE] - CENTRE)
        _link(weights, hop, ends, link, features, scratch)
        scores[link] = _corrected(weights, start, scratch.vectors[0])


@kernel
def _corrected(weights: Weights, start: float, vector: Array) -> float:
    score = start + weights.score[vector.size, 0]
    for index in range(vector.size):
        score += vector[index] * weights.score[index, 0]
    return -1.0 if score < -1 else 1.0 if score > 1 else score  # NaN stays, to be refused.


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

"""Chains and channels as kernels see them. A link's draw depends on the key and its last state."""

from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.dynamics.channels.chain import Channel
from nsb_gym.dynamics.state import State, unpack
from nsb_gym.randomness import CERTAIN, Key, draw, uniform63
from nsb_gym.solvers.graph import Graph


class Chain(NamedTuple):
    """A link's phase is 1 more than its state, or 0 before its first draw.

    An axis of length 1 serves all links, or all phases.
    """

    reach: Array  # (links, phases, k) the chance, out of CERTAIN, of this next state or a later one
    values: Ints  # (links, k)


def make_chain(channel: Channel) -> Chain:
    k = channel.values.shape[-1]
    odds = channel.probabilities.reshape(-1, 1, k)
    if channel.transitions is not None:
        odds = np.concatenate([odds, channel.transitions.reshape(-1, k, k)], axis=1)
    at_least = np.cumsum(odds[..., ::-1], axis=-1)[..., ::-1]
    reach = (at_least / at_least[..., :1] * CERTAIN).astype(np.uint64, order="C")
    return Chain(reach, channel.values.reshape(-1, k).copy())


@kernel
def next_state(chain: Chain, phases: Ints, link: int, key: Key) -> int:
    """Move a link's chain on by one slot."""
    n_links, n_phases, k = chain.reach.shape
    reach = chain.reach[min(link, n_links - 1), min(phases[link], n_phases - 1)]
    drawn, reached, span = uniform63(key, link), 0, k
    while span > 1:  # The state is one of `span` from `reached` on.
        half = span >> 1
        reached += half * (drawn < reach[reached + half])
        span -= half
    phases[link] = reached + 1
    return reached


@kernel
def fade(graph: Graph, impairments: Any, state: State, slot: int, scripted: Ints) -> int:
    """Set the channel of `slot`. Return where it starts in `scripted`, whose end it may be."""
    if impairments is None:
        return scripted.size
    if impairments.scripted:
        first = scripted.size - graph.n_links
        for link in range(graph.n_links):
            state.channel[link] = graph.capacity[link] * scripted[first + link]
        return first
    key, chain = draw(state.totals.channel_key, slot), impairments.chain
    for link in range(graph.n_fading):
        values = chain.values[min(link, len(chain.values) - 1)]
        value = values[next_state(chain, state.phases, link, key)]
        state.channel[link] = graph.capacity[link] * value
    return scripted.size


@entry
def start_channels(graph: Graph, blocks: Ints, totals: Array, which: Ints, scripted: Ints) -> None:
    """Give each row in `which` the channel of slot 0, with its row of `scripted`."""
    for index, row in enumerate(which):
        fade(graph, graph.impairments, unpack(graph, blocks[row], totals[row]), 0, scripted[index])

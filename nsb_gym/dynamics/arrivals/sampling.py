"""Arrivals by inverse-CDF tables. A link's draw in a slot depends on nothing but the key."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints, Records
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.channels.sampling import Chain, next_state
from nsb_gym.dynamics.process import Process
from nsb_gym.randomness import CERTAIN, Key, draw, uniform63
from nsb_gym.solvers.bits import WORD, append_bits, bit
from nsb_gym.solvers.graph import INDEX

# The chance, out of CERTAIN, of at least this many packets.
LEVEL = np.dtype([("chance", np.uint64), ("packets", np.int64)], align=True)


class Traffic(NamedTuple):
    """One table for each distinct rate. With no links listed, nothing is sampled.

    With a chain of k states, each link is listed k times: once for its rate in each state.
    """

    chance: Array  # (m,) of any packets at all
    span: Array  # (m, 2) the link's first level, and the level of chance 0 that ends its table
    levels: Records  # LEVEL, by rising packets
    chain: Chain | None = None


def make_traffic(distributions: Sequence[tuple[Ints, Floats]], which: Ints) -> Traffic:
    """Give link `k` the values and probabilities in `distributions[which[k]]`."""
    tables = [_levels(values, probabilities) for values, probabilities in distributions]
    sizes = np.array([len(table) for table in tables], np.int64)
    ends = np.cumsum(sizes)
    span = np.stack([ends - sizes, ends - 1], axis=1).astype(INDEX)[which]
    levels = np.concatenate(tables) if tables else np.zeros(0, LEVEL)
    return Traffic(levels["chance"][span[:, 0]], span, levels)


def no_traffic() -> Traffic:
    return make_traffic([], np.zeros(0, np.int64))


class Arrivals(Process):
    """A process that brings packets."""

    rate: Floats | None = None  # A trace has rates of its own.

    def traffic(self, rate: Floats) -> Traffic:
        """The sampling tables for these mean rates."""
        return no_traffic()

    def contents(self, rate: Floats) -> tuple[Array, ...]:
        """What tells it, at these rates, from other arrivals of the same name."""
        return ()


def _levels(values: Ints, probabilities: Floats) -> Array:
    positive = values > 0
    at_least = np.cumsum(probabilities[positive][::-1])[::-1]
    levels = np.zeros(len(at_least) + 2, LEVEL)
    levels["chance"][:-2] = np.minimum(at_least, 1) * CERTAIN
    levels["packets"][:-2] = values[positive]
    return levels


@kernel
def list_receivers(traffic: Traffic, key: Key, found: Array) -> int:
    """List in `found` the links that get packets, without a branch. Return how many."""
    count = 0
    for first in range(0, traffic.chance.size, WORD):
        word, chance = np.uint64(0), traffic.chance[first : first + WORD]
        for place in range(chance.size):
            word |= bit(uniform63(key, first + place) < chance[place], place)
        count = append_bits(word, first, found, count)
    return count


@kernel
def packets_for(traffic: Traffic, key: Key, link: int) -> int:
    """How many packets a link that `list_receivers` found gets."""
    drawn = uniform63(key, link)
    reached, missed = np.int64(traffic.span[link, 0]), np.int64(traffic.span[link, 1])
    if drawn < traffic.levels[INDEX(reached + 1)].chance:  # Usually it is the smallest amount.
        while missed - reached > 1:
            middle = (reached + missed) >> 1
            if drawn < traffic.levels[INDEX(middle)].chance:
                reached = middle
            else:
                missed = middle
    return traffic.levels[INDEX(reached)].packets


@kernel
def burst_for(traffic: Traffic, chain: Chain, phases: Ints, key: Key, link: int) -> int:
    """Move a link's chain on, and return the packets that it gets in its new state."""
    listed = link * chain.values.shape[1] + next_state(chain, phases, link, draw(key, -1))
    return (
        packets_for(traffic, key, listed) if uniform63(key, listed) < traffic.chance[listed] else 0
    )

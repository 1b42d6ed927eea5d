"""What the heaviest schedules deliver, over a channel's states, at given prices of the links.

A link's service is counted in units of its mean rate. For any prices, no policy's service is worth
more than that of the heaviest schedules. So prices prove lower bounds on the load, and the service
itself proves upper bounds.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.network import Interference
from nsb_gym.randomness import Key, draw, make_key
from nsb_gym.solvers.conflicts import (
    Conflicts,
    SetWork,
    greedy_set,
    make_conflicts,
    make_set_work,
)
from nsb_gym.solvers.graph import Graph, Work, make_graph, make_work
from nsb_gym.solvers.heaviest_set import heaviest_set
from nsb_gym.solvers.local_search import local_set
from nsb_gym.solvers.weighted_matching import weighted_matching

# A price that has fallen this far can still recover, where the prices of the demand add up to 1.
LEAST_PRICE = 1e-7

# Steps of the exact solver that one server may take: some seconds. Not a clock, so results repeat.
MAX_EFFORT = 4_000_000_000


class TooHardError(Exception):
    """The exact solver has used up its budget."""


class States(NamedTuple):
    """A channel's steady state. Either each row is a joint state, or links are independent."""

    values: Floats  # (k, m) what a link can send, over its mean rate
    odds: Floats  # (k, 1) for rows, and (k, m) for independent links
    is_sample: bool = False  # the rows are some draws from the channel, and not all that it has

    @property
    def joint(self) -> bool:
        return self.odds.shape[1] == 1

    def of(self, links: Ints) -> "States":
        odds = self.odds if self.joint else self.odds[:, links]
        return self._replace(values=self.values[:, links], odds=odds)


class Tally(NamedTuple):
    """The means over some slots."""

    service: Floats  # (m,) each link's mean
    prices: Floats  # (m,) each link's mean
    worth: Floats  # (slots,) each schedule's service, at its slot's prices, in the order of rows


class _Links(NamedTuple):
    graph: Graph
    conflicts: Conflicts
    set_work: SetWork
    values: Floats  # (k, m)
    limits: Floats  # (m, k) each link's odds, added up; (0, k) where the states are rows
    turns: Floats  # (m,) in slot t, a link's state is at the fractional part of t times this
    now: Floats  # (m,) the values in this slot


class Server:
    """Schedules some of a network's links, which it numbers afresh.

    `budget` is the share of the usual work that it, and the search that uses it, may do.
    """

    def __init__(
        self,
        interference: Interference,
        links: Ints,
        states: States,
        budget: float,
        solver: str = "exact",
    ) -> None:
        m, self.states = len(links), states
        self.budget, self.max_effort = budget, budget * MAX_EFFORT
        nodes, ends = np.unique(interference.network.links[links].ravel(), return_inverse=True)
        graph = make_graph(len(nodes), ends.reshape(-1, 2), np.ones(m, np.int64))
        pairs, is_exact = np.zeros((0, 2), np.int64), solver == "exact" and not interference.one_hop
        if not interference.one_hop:
            number = np.full(interference.network.n_links, -1)
            number[links] = np.arange(m)
            pairs = number[interference.conflicts]
        conflicts = make_conflicts(m, pairs[(pairs >= 0).all(axis=1)], diagram=is_exact)
        limits = np.zeros((0, 1)) if states.joint else states.odds.cumsum(axis=0).T
        values, limits = states.values.copy(), limits.copy()
        self._links = _Links(
            graph, conflicts, make_set_work(conflicts), values, limits, _turns(m), np.zeros(m)
        )
        self._work = make_work(graph)
        self._play = _player(_matching if interference.one_hop else _SOLVERS[solver])
        rows = np.arange(len(states.odds), dtype=np.uint64)
        self._order = np.argsort(draw(make_key("rows"), rows))  # type: ignore[arg-type]
        self._slot = 0

    @property
    def effort(self) -> int:
        """The exact solver's steps so far."""
        return int(self._links.set_work.effort[0])

    def play(self, count: int, prices: Floats, demand: Floats, step: float = 0.0) -> Tally:
        """Schedule the next states. Rows take turns, so a pass over all gives their exact mean.

        With a `step`, `prices` change in place: they fall with service and rise with demand.
        """
        slots, odds = self._slot + np.arange(count), np.full(count, 1 / count)
        if self.states.joint:
            slots = self._order[slots % len(self._order)]
            odds = self.states.odds[slots, 0] / self.states.odds[slots, 0].sum()
        tally = Tally(np.zeros(len(prices)), np.zeros(len(prices)), np.zeros(count))
        done, size = 0, 1
        while done < count:  # In pieces, between which Ctrl-C is answered.
            part, before = slice(done, done + size), self.effort
            piece, key = tally._replace(worth=tally.worth[part]), make_key(self._slot + done)
            fixed = self._links, self._work, slots[part], odds[part]
            if not self._play(*fixed, prices, demand, step, piece, key) or before > self.max_effort:
                raise TooHardError
            is_quick = self.effort - before + 100 * size * len(prices) < min(
                MAX_EFFORT // 200, self.max_effort
            )
            done, size = done + size, size * (1 + is_quick)
        self._slot += count
        return tally._replace(worth=tally.worth[np.argsort(slots, kind="stable")])


def _turns(count: int) -> Floats:
    """Square roots of primes. Their multiples cover the joint states more evenly than draws do."""
    prime = np.ones(20 * count + 20, bool)
    prime[:2] = False
    for factor in range(2, math.isqrt(len(prime)) + 1):
        prime[factor * factor :: factor] = False
    return np.sqrt(np.flatnonzero(prime)[:count]) % 1


@kernel
def _matching(links: _Links, work: Work, count: int, key: Key) -> int:
    return weighted_matching(links.graph, work, count, key)


@kernel
def _exact(links: _Links, work: Work, count: int, key: Key) -> int:
    return heaviest_set(links.conflicts, links.set_work, work, count, key)


@kernel
def _greedy(links: _Links, work: Work, count: int, key: Key) -> int:
    return greedy_set(links.conflicts, links.set_work, work, count, key)


@kernel
def _local(links: _Links, work: Work, count: int, key: Key) -> int:
    return local_set(links.conflicts, links.set_work, work, count, key)


_SOLVERS = {"exact": _exact, "local": _local, "greedy": _greedy}


@functools.cache
def _player(solver: Callable[[_Links, Work, int, Key], int]) -> Any:
    @entry
    def play(
        links: _Links,
        work: Work,
        slots: Ints,
        odds: Floats,
        prices: Floats,
        demand: Floats,
        step: float,
        tally: Tally,
        key: Key,
    ) -> bool:
        for index in range(odds.size):
            _set_state(links, slots[index])
            count = solver(links, work, _weigh(links.now, prices, work), draw(key, index))
            if count < 0:
                return False
            for link in range(prices.size):
                tally.prices[link] += odds[index] * prices[link]
            for link in work.links[:count]:
                tally.service[link] += odds[index] * links.now[link]
                tally.worth[index] += prices[link] * links.now[link]
                prices[link] /= _growth(step * links.now[link])
            if step:
                _raise_prices(prices, demand)
        return True

    return play


@kernel
def _set_state(links: _Links, slot: int) -> None:
    for link in range(links.now.size):
        if links.limits.size:
            place = (slot + 1) * links.turns[link]
            place -= np.int64(place)
            state, size = 0, len(links.values)
            while size > 1:
                half = size >> 1
                state += half * (links.limits[link, state + half - 1] <= place)
                size -= half
        else:
            state = slot
        links.now[link] = links.values[state, link]


@kernel
def _weigh(values: Array, prices: Floats, work: Work) -> int:
    """List the links whose service is worth anything, with that worth in 44 bits."""
    most, count = 1e-250, 0
    for link in range(prices.size):
        most = max(most, prices[link] * values[link])
    scale = 2.0**44 / most
    for link in range(prices.size):
        worth = prices[link] * values[link]
        work.link_weight[link] = np.int64(worth * scale) + 1
        work.links[count] = link
        count += worth > 0
    return count


@kernel
def _raise_prices(prices: Floats, demand: Floats) -> None:
    """Raise each price with its demand, until the total price of the demand is 1 again."""
    total = slope = 0.0
    for link in range(prices.size):
        total += prices[link] * demand[link]
        slope += prices[link] * demand[link] * demand[link]
    amount = (1 - total) / slope
    for link in range(prices.size):
        prices[link] = max(prices[link] * _growth(amount * demand[link]), LEAST_PRICE)


@kernel
def _growth(exponent: float) -> float:
    """Nearly `exp`, whose last bit would differ between machines."""
    return 1 + exponent * (1 + exponent / 2)

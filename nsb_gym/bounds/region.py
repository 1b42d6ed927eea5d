"""The load under any interference and channel.

A link's *demand* is its rate over its mean rate. The load is the least time in which a mix of
policies serves all demand. It is also the most, over prices of the links, that the demand is worth
against the heaviest schedules. Each part that conflicts connect is settled apart: by a formula, by
column generation, or by letting the prices find their level over a sample of the channel's states.
"""

import contextlib
import hashlib
import itertools
import math
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds.odd_sets import components
from nsb_gym.bounds.pricing import TOLERANCE, Load, clique_load, estimate, generate_columns
from nsb_gym.bounds.service import Server, States, TooHardError
from nsb_gym.dynamics.channels import AnyChannel, Channel, ChannelFunction
from nsb_gym.network import Interference
from nsb_gym.randomness import draw, make_key

# Column generation lists at most this many joint states, and with several, this many links.
MAX_STATES, MAX_FADING_LINKS = 4096, 16
# The most links that are solved together, under one-hop interference and under any other.
MAX_MATCHED_LINKS, MAX_LINKS = 1000, 120
# Of a larger part, this many links around its busiest group give the lower end.
CORE_LINKS = 80
MAX_PARTS = 16
MAX_REMEMBERED = 256

_remembered: dict[bytes, Load] = {}


class Part(NamedTuple):
    """Some of a network's links, with their demand and their channel."""

    interference: Interference
    links: Ints
    demand: Floats
    states: States

    def of(self, places: Ints) -> "Part":
        chosen = self.links[places], self.demand[places], self.states.of(places)
        return Part(self.interference, *chosen)

    def memberships(self) -> tuple[Ints, Ints]:
        """For each link in each of its groups: its place in this part, and the group."""
        start, groups = self.interference.link_groups
        sizes = np.diff(start)[self.links]
        places = np.repeat(np.arange(len(sizes)), sizes)
        shift = start[self.links] - (np.cumsum(sizes) - sizes)
        return places, groups[np.arange(len(places)) + shift[places]]

    def ceilings(self) -> Floats:
        """Each link's demand with its rivals', at least. A greedy schedule needs only the most."""
        places, groups = self.memberships()
        others = np.bincount(groups, self.demand[places])[groups] - self.demand[places]
        return self.demand + np.bincount(places, others)


def general_load(interference: Interference, demand: Floats, channel: AnyChannel | None) -> Load:
    """The load of `(m,)` demands, with a price for each link."""
    links, prices = np.flatnonzero(demand), np.zeros(len(demand))
    if not len(links):
        return Load(0.0, 0.0, prices)
    scale, states = float(demand.max()), _steady_state(channel, len(demand))
    part = Part(interference, links, demand[links] / scale, states.of(links))
    is_sample = isinstance(channel, ChannelFunction)
    wiring = interference.network.links if interference.one_hop else interference.conflicts
    arrays = (wiring, links, part.demand, *part.states, np.array([interference.one_hop, is_sample]))
    key = b"".join(hashlib.blake2b(array.tobytes()).digest() for array in arrays)
    if (found := _remembered.get(key)) is None:
        if len(_remembered) >= MAX_REMEMBERED:
            _remembered.clear()
        found = _remembered[key] = _busiest_part(part, is_sample)
    prices[links] = found.prices
    return found._replace(value=found.value * scale, upper=found.upper * scale, prices=prices)


def _steady_state(channel: AnyChannel | None, n_links: int) -> States:
    if channel is None:
        return States(np.ones((1, n_links)), np.ones((1, 1)))
    if isinstance(channel, Channel):
        values, odds = channel.per_link(n_links)
        return States(values.T / channel.mean, odds.T)
    n_rows = len(channel.samples)
    order = np.argsort(draw(make_key("rows"), np.arange(n_rows)))  # type: ignore[arg-type]
    return States(channel.samples[order] / channel.mean, np.full((n_rows, 1), 1 / n_rows))


def _busiest_part(whole: Part, is_sample: bool) -> Load:
    places, groups = whole.memberships()
    size = len(whole.links)
    label = components(np.column_stack([places, size + groups]), size + groups.max() + 1)[:size]
    ceiling = np.zeros(size)
    np.maximum.at(ceiling, label, whole.ceilings())
    best, upper, solved = Load(0.0, 0.0, np.zeros(size)), 0.0, 0
    for root in np.argsort(-ceiling, kind="stable"):
        if ceiling[root] <= best.value * (1 + 1e-12):
            break
        if solved >= MAX_PARTS:
            upper = max(upper, float(ceiling[root]))
            break
        members = np.flatnonzero(label == root)
        part = whole.of(members)
        found = _by_formula(part)
        solved += 1 if found is None else MAX_PARTS / 5000
        found = found or _connected(part, is_sample)
        upper = max(upper, found.upper)
        if found.value > best.value:
            best = found.among(members, size)
    is_settled = upper <= best.value * (1 + TOLERANCE)
    return best._replace(upper=best.value if is_settled else upper)


def _by_formula(part: Part) -> Load | None:
    is_clique = np.bincount(part.memberships()[1]).max() == len(part.links)
    return clique_load(part.demand, part.states) if is_clique else None


def _connected(part: Part, is_sample: bool) -> Load:
    size, one_hop = len(part.links), part.interference.one_hop
    places, groups = part.memberships()
    busiest = places[groups == np.bincount(groups, part.demand[places]).argmax()]
    if size <= (MAX_MATCHED_LINKS if one_hop else MAX_LINKS):
        with contextlib.suppress(TooHardError):
            return _solve(part, busiest, is_sample)
    core = _around(places, groups, busiest, part.demand)
    try:
        found = _solve(part.of(core), np.flatnonzero(np.isin(core, busiest)), is_sample)
    except TooHardError:
        core = busiest[:CORE_LINKS]
        found = _solve(part.of(core), np.arange(len(core)), is_sample)
    clique = _by_formula(part.of(busiest))
    found = found.among(core, size)
    if clique and clique.value > found.value:
        found = clique.among(busiest, size)
    server = Server(part.interference, part.links, part.states, greedy=True)
    upper = min(estimate(server, part.demand, is_sample).upper, float(part.ceilings().max()))
    return found._replace(upper=max(upper, found.upper))


def _around(places: Ints, groups: Ints, centre: Ints, demand: Floats) -> Ints:
    """`CORE_LINKS` links, at most, that lie nearest to `centre`. Of equals, the busiest."""
    nearness = np.zeros(len(demand))
    nearness[centre] = 1
    for _ in range(3):
        near = np.bincount(places, np.bincount(groups, nearness[places])[groups])
        nearness += near / near.max()
    return np.sort(np.lexsort((-demand, -nearness))[:CORE_LINKS])


def _solve(part: Part, clique: Ints, is_sample: bool) -> Load:
    """The load of a part, in which the links at the places `clique` all conflict."""
    rows = None if is_sample and np.ptp(part.states.values, axis=0).any() else _rows(part.states)
    server = Server(part.interference, part.links, rows or part.states)
    if rows is None:
        return estimate(server, part.demand, is_sample)
    return generate_columns(server, part.demand, np.isin(np.arange(len(part.links)), clique) * 1.0)


def _rows(states: States) -> States | None:
    """Each joint state once, if they are few enough for column generation."""
    n_links = states.values.shape[1]
    if states.joint:
        values, which = np.unique(states.values, axis=0, return_inverse=True)
        odds = np.bincount(which.ravel(), states.odds[:, 0])
    else:
        possible = [np.flatnonzero(odds) for odds in states.odds.T]
        if math.prod(map(len, possible)) > MAX_STATES:
            return None
        chosen = np.array(list(itertools.product(*possible))), np.arange(n_links)
        values, odds = states.values[chosen], states.odds[chosen].prod(axis=1)
    is_small = len(odds) == 1 or (len(odds) <= MAX_STATES and n_links <= MAX_FADING_LINKS)
    return States(values, odds[:, None]) if is_small else None

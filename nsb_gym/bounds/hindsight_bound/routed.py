"""The same least backlog, for packets that cross several links.

The linear program is a flow through time. In each slot the packets of a queue stay or take a move,
and the shares of the slot that a group's moves need add up to at most 1. At any prices of the
groups' slots, each packet's cheapest way out proves a lower bound. The primal-dual method also
keeps a *value* for each queue and slot: the dual variable of its packets' conservation.

Tables have a row for each slot. The queue OUT is their last column, whose value is 0.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds.hindsight_bound.program import RESTART, narrow
from nsb_gym.compiling import entry, kernel
from nsb_gym.dynamics.state import clear
from nsb_gym.network import Interference
from nsb_gym.network.flows import LINK, SOURCE, TARGET, Flows

# A first guess at how far values move, against packets.
FIRST_BALANCE = 20.0
# What the constraints of a link's groups weigh together, where a queue's weighs 1.
GROUP_WEIGHT = 4.0


class Paths(NamedTuple):
    """The moves, in the order of their links, and what one seed brings."""

    first_moves: Ints  # (m + 1,) of each link
    sources: Ints  # (k,)
    targets: Ints  # (k,)
    gains: Ints  # (k,)
    first_groups: Ints  # (m + 1,) into `groups`
    groups: Ints
    packets: Floats  # (slots, q + 1) those that are first seen in each slot
    needs: Floats  # (slots, m) the share of the slot that a packet needs, or 0 if the link is off
    warmup: int


class Point(NamedTuple):
    """A point of the method, or the step of each of its columns."""

    sent: Floats  # (slots, k)
    kept: Floats  # (slots, q + 1)
    values: Floats  # (slots + 1, q + 1)
    prices: Floats  # (slots, groups)


def least_routed_backlog(
    interference: Interference,
    flows: Flows,
    packets: Ints,
    channel: Ints,
    warmup: int,
    progress: Callable[[], None] | None = None,
) -> tuple[float, float]:
    """As `least_backlog`, where `packets` has a column for each flow."""
    (slots, n_links), size = channel.shape, flows.n_queues + 1
    order = np.argsort(flows.moves[:, LINK], kind="stable")
    links, sources, targets = (flows.moves[order, part] for part in (LINK, SOURCE, TARGET))
    moves = (
        np.searchsorted(links, np.arange(n_links + 1)),
        sources,
        targets % size,
        flows.gains[order],
    )
    # Packets are counted in units of what a link usually sends.
    unit = float(channel[channel > 0].mean()) if channel.any() else 1.0
    seen = np.zeros((slots, size))
    seen[:, flows.entries] = packets / unit
    needs = np.divide(unit, channel, np.zeros(channel.shape), where=channel > 0)
    paths = Paths(*moves, *interference.link_groups, seen, needs, warmup)
    by_queue, by_group = np.zeros((2, size)), np.zeros((2, interference.n_groups))
    values = np.zeros((slots + 1, size))

    def bounds(point: Point) -> tuple[float, float]:
        cheapest_ways(paths, point.prices, values)
        paid = float((values[:-1] * seen).sum()) * (1 - 1e-11)  # Rounding must not lift it.
        held = backlog_of(paths, point, by_queue, by_group)
        return unit * (paid - float(point.prices.sum())), unit * held

    low, high = narrow(_rounds(paths, interference.n_groups), bounds, progress)
    return low / (slots - warmup), high / (slots - warmup)


def _rounds(paths: Paths, n_groups: int) -> Iterator[Point]:
    """The method's iterates, each of which overwrites the last."""
    slots, size = paths.packets.shape
    shapes = (slots, len(paths.sources)), (slots, size), (slots + 1, size), (slots, n_groups)
    point, anchor, new = (Point(*map(np.zeros, shapes)) for _ in range(3))
    steps, by_queue, by_group = _steps(paths, n_groups), np.zeros((2, size)), np.zeros(n_groups)
    cheapest_ways(paths, point.prices, point.values)
    anchor.values[:] = point.values
    balance, done, since = FIRST_BALANCE, 0, 0
    while True:
        done, since = done + 1, since + 1
        iterate(paths, steps, balance, 1 / (since + 1), anchor, point, new, by_queue, by_group)
        yield new
        if since < max(RESTART * done, 10):
            continue
        moved = [((a - b) ** 2 / step).sum() for a, b, step in zip(new, anchor, steps, strict=True)]
        if (primal := sum(moved[:2])) > 0 and (dual := sum(moved[2:])) > 0:
            balance = math.sqrt(balance * math.sqrt(dual / primal))
        for table, fixed, latest in zip(point, anchor, new, strict=True):
            table[:] = fixed[:] = latest
        since = 0


def _steps(paths: Paths, n_groups: int) -> Point:
    """Pock and Chambolle's: 1 over the sum of a variable's, or a constraint's, coefficients."""
    counts, memberships = np.diff(paths.first_moves), np.diff(paths.first_groups)
    size, most, weight = (
        paths.packets.shape[1],
        paths.needs.max(axis=0),
        GROUP_WEIGHT / memberships.mean(),
    )
    sent = 1 / (2 + (weight * memberships * most).repeat(counts))
    ends = np.bincount(np.append(paths.sources, paths.targets), minlength=size)
    busy = np.bincount(paths.groups, (most * counts).repeat(memberships), n_groups)
    steps = sent, np.full(size, 0.5), 1 / (2 + ends), weight / np.where(busy > 0, busy, 1)
    return Point(*(step[None] for step in steps))


@kernel
def _price(paths: Paths, link: int, prices: Floats) -> float:
    total = 0.0
    for place in range(paths.first_groups[link], paths.first_groups[link + 1]):
        total += prices[paths.groups[place]]
    return total


@kernel
def _add(paths: Paths, link: int, by_group: Floats, share: float) -> None:
    for place in range(paths.first_groups[link], paths.first_groups[link + 1]):
        by_group[paths.groups[place]] += share


@entry
def cheapest_ways(paths: Paths, prices: Floats, values: Floats) -> None:
    """The least that a packet pays from each slot and queue on, in waiting and in prices."""
    for slot in range(len(prices) - 1, -1, -1):
        now, later, cost = values[slot], values[slot + 1], slot >= paths.warmup
        for queue in range(now.size - 1):
            now[queue] = cost + later[queue]
        for link in range(paths.needs.shape[1]):
            need = paths.needs[slot, link]
            if need:
                paid = cost + need * _price(paths, link, prices[slot])
                for move in range(paths.first_moves[link], paths.first_moves[link + 1]):
                    source = paths.sources[move]
                    now[source] = min(now[source], paid + later[paths.targets[move]])


@kernel
def _settle(
    anchor: Floats, point: Floats, new: Floats, place: int, value: float, pull: float
) -> float:
    """Note a variable's `value`, and move to its reflection, pulled to the anchor. Return that."""
    reflected = 2 * value - point[place]
    new[place], point[place] = value, reflected + pull * (anchor[place] - reflected)
    return reflected


@entry
def iterate(
    paths: Paths,
    steps: Point,
    balance: float,
    pull: float,
    anchor: Point,
    point: Point,
    new: Point,
    by_queue: Floats,
    used: Floats,
) -> None:
    """One round, in place. A slot's packets move before its values and prices do."""
    excess, landed, primal = by_queue[0], by_queue[1], 1 / balance
    clear(landed)
    for slot in range(len(paths.packets)):
        now, later, cost = point.values[slot], point.values[slot + 1], slot >= paths.warmup
        kept = anchor.kept[slot], point.kept[slot], new.kept[slot]
        for queue in range(now.size - 1):
            slope = cost + later[queue] - now[queue]
            value = max(kept[1][queue] - primal * steps.kept[0, queue] * slope, 0.0)
            packets = _settle(kept[0], kept[1], kept[2], queue, value, pull)
            excess[queue] = paths.packets[slot, queue] + landed[queue] - packets
            landed[queue] = packets
        clear(used)
        sent = anchor.sent[slot], point.sent[slot], new.sent[slot]
        for link in range(paths.needs.shape[1]):
            need = paths.needs[slot, link]
            if need:
                paid, total = cost + need * _price(paths, link, point.prices[slot]), 0.0
                for move in range(paths.first_moves[link], paths.first_moves[link + 1]):
                    source, target = paths.sources[move], paths.targets[move]
                    slope = paid + later[target] - now[source]
                    value = max(sent[1][move] - primal * steps.sent[0, move] * slope, 0.0)
                    packets = _settle(sent[0], sent[1], sent[2], move, value, pull)
                    excess[source] -= packets
                    landed[target] += packets
                    total += packets
                _add(paths, link, used, need * total)
        for queue in range(now.size - 1):
            value = now[queue] + balance * steps.values[0, queue] * excess[queue]
            _settle(anchor.values[slot], now, new.values[slot], queue, value, pull)
        prices = point.prices[slot]
        for group in range(used.size):
            value = max(prices[group] + balance * steps.prices[0, group] * (used[group] - 1), 0.0)
            _settle(anchor.prices[slot], prices, new.prices[slot], group, value, pull)


@entry
def backlog_of(paths: Paths, point: Point, by_queue: Floats, by_group: Floats) -> float:
    """The summed backlog when moves shrink to fit their groups and queues.

    What is then idle takes packets that were not meant to stay a hop nearer to their destination.
    """
    queues, landed, asked, used, total = by_queue[0], by_queue[1], by_group[0], by_group[1], 0.0
    n_links = paths.needs.shape[1]
    clear(queues)
    clear(landed)
    for slot in range(len(paths.packets)):
        for queue in range(queues.size - 1):
            queues[queue] += paths.packets[slot, queue] + landed[queue]
            total += queues[queue] * (slot >= paths.warmup)
        clear(landed)
        clear(asked)
        clear(used)
        for link in range(n_links):
            for move in range(paths.first_moves[link], paths.first_moves[link + 1]):
                _add(paths, link, asked, point.sent[slot, move] * paths.needs[slot, link])
        for turn in range(2 * n_links):
            link = (turn + slot) % n_links
            need = paths.needs[slot, link]
            if not need:
                continue
            fit, idle, sent = 1.0, 1.0, 0.0
            for group in paths.groups[paths.first_groups[link] : paths.first_groups[link + 1]]:
                fit, idle = min(fit, 1 / max(asked[group], 1)), min(idle, 1 - used[group])
            for move in range(paths.first_moves[link], paths.first_moves[link + 1]):
                source = paths.sources[move]
                if turn < n_links:
                    packets = min(point.sent[slot, move] * fit, queues[source])
                else:
                    spare = (queues[source] - point.kept[slot, source]) * (paths.gains[move] > 0)
                    packets = max(min(spare, idle / need - sent), 0.0)
                queues[source] -= packets
                landed[paths.targets[move]] += packets
                sent += packets
            _add(paths, link, used, sent * need)
    return total

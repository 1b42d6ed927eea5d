"""The least backlog of a scheduler that knows the future, and may split a slot between links.

This is a linear program. Each link gets a share of each slot, a group's shares add up to at most 1,
and no packet leaves before it has arrived. With a price (a dual variable) for each group and slot,
the program separates by link: each packet picks its cheapest slot. So any prices prove a lower
bound, and any shares, scaled to be feasible, an upper one. A primal-dual method (Chambolle and
Pock's, with Halpern's anchor and restarts) improves both until they meet. Each round costs about
one pass over the slots.

Tables have a row for each link or group, and a column for each slot.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nsb_gym.arrays import Floats, Ints, Records
from nsb_gym.compiling import entry, kernel
from nsb_gym.dynamics.state import clear
from nsb_gym.network import Interference

# The search aims for the first gap. After PATIENCE rounds it settles for the second.
WANTED_GAP, PROMISED_GAP = 0.005, 0.02
PATIENCE, MAX_ROUNDS = 1500, 20_000
ROUNDS_BETWEEN_CHECKS = 25
# A first guess at a price, in slots for which a link's packets wait.
FIRST_PRICE = 20.0
# Restart when the rounds since the last restart are this share of all rounds so far.
RESTART = 0.3

Iterate = TypeVar("Iterate")

# Where a piecewise linear function changes its slope, as a node of a skew heap. Node 0 is none.
BEND = np.dtype(
    [("place", np.float64), ("turn", np.float64), ("left", np.int64), ("right", np.int64)],
    align=True,
)


class SamplePath(NamedTuple):
    packets: Floats  # (m, slots) those that are first seen in each slot
    channel: Floats  # (m, slots) what the whole slot could send
    warmup: int


class Point(NamedTuple):
    shares: Floats
    prices: Floats


def least_backlog(
    interference: Interference,
    packets: Ints,
    channel: Ints,
    warmup: int,
    progress: Callable[[], None] | None = None,
) -> tuple[float, float]:
    """An interval for the least mean backlog, from `warmup` on.

    Row `t` of `packets` is first seen in slot `t`, and row `t` of `channel` can be sent in it.
    """
    from scipy.sparse import csr_array

    slots, n_links = packets.shape
    path = SamplePath(packets.T.astype(float, "C"), channel.T.astype(float, "C"), warmup)
    start, groups = interference.link_groups
    member = csr_array((np.ones(len(groups)), groups, start), (n_links, interference.n_groups))
    by_link, by_group = np.zeros(n_links), np.zeros((2, interference.n_groups))

    def bounds(point: Point) -> tuple[float, float]:
        # Rounding must not lift it.
        paid = cheapest_slots(path, member @ point.prices) * (1 - 1e-11)
        held = backlog_of(path, point.shares, start, groups, by_link, by_group)
        return paid - float(point.prices.sum()), held

    low, high = narrow(_rounds(path, member), bounds, progress)
    return low / (slots - warmup), high / (slots - warmup)


def narrow(
    points: Iterator[Iterate],
    bounds: Callable[[Iterate], tuple[float, float]],
    progress: Callable[[], None] | None,
) -> tuple[float, float]:
    """Follow a method until the bounds that its iterates prove are close enough."""
    low, high = 0.0, math.inf
    for done, point in enumerate(points):
        if progress is not None:
            progress()
        if done % ROUNDS_BETWEEN_CHECKS:
            continue
        lower, upper = bounds(point)
        low, high = max(low, lower), min(high, upper)
        gap = WANTED_GAP if done < PATIENCE else PROMISED_GAP
        if low >= (1 - gap) * high - 1e-9 or done >= MAX_ROUNDS:
            break
    return low, high


def _rounds(path: SamplePath, member: Any) -> Iterator[Point]:
    """The method's iterates. `member` is a sparse 0/1 matrix, of links by groups."""
    holds, slots = member.T.tocsr(), path.packets.shape[1]
    link_step = 1 / np.diff(member.indptr)
    group_step = 1 / np.maximum(np.diff(holds.indptr), 1)[:, None]
    balance = FIRST_PRICE * max(path.channel.mean(), 1)  # how far prices move, against shares
    bends, marks = np.zeros(2 * slots + 1, BEND), np.zeros((2, slots))
    point = anchor = Point(np.zeros(path.packets.shape), np.zeros((len(group_step), slots)))
    done = since = 0
    while True:
        shares = member @ point.prices
        nearest_shares(path, point.shares, link_step / balance, bends, marks, shares)
        reflected = 2 * shares - point.shares
        prices = np.maximum(point.prices + balance * group_step * (holds @ reflected - 1), 0)
        yield Point(shares, prices)
        done, since = done + 1, since + 1
        if since < max(RESTART * done, 10):
            point = Point(reflected, 2 * prices - point.prices)
            for table, fixed in zip(point, anchor, strict=True):
                table += (fixed - table) / (since + 1)
            continue
        price_move = ((prices - anchor.prices) ** 2 / group_step).sum()
        share_move = ((shares - anchor.shares) ** 2 / link_step[:, None]).sum()
        if price_move > 0 and share_move > 0:
            balance = math.sqrt(balance * math.sqrt(price_move / share_move))
        point = anchor = Point(shares, prices)
        since = 0


@entry
def cheapest_slots(path: SamplePath, prices: Floats) -> float:
    """The dual objective: the least that packets pay in waiting and in their links' `prices`."""
    total = 0.0
    for link in range(len(prices)):
        cost = paid = 0.0  # Invariant: `cost` is the least for a packet that the slot sees.
        for slot in range(prices.shape[1] - 1, -1, -1):
            if path.channel[link, slot]:
                cost = min(cost, prices[link, slot] / path.channel[link, slot])
            cost += slot >= path.warmup
            paid += cost * path.packets[link, slot]
        total += paid
    return total


@entry
def backlog_of(
    path: SamplePath, shares: Floats, start: Ints, groups: Ints, queues: Floats, by_group: Floats
) -> float:
    """The summed backlog when shares shrink to fit their groups, and then fill what is idle."""
    asked, used, total = by_group[0], by_group[1], 0.0
    n_links, slots = shares.shape
    clear(queues)
    for slot in range(slots):
        clear(asked)
        clear(used)
        for link in range(n_links):
            queues[link] += path.packets[link, slot]
            total += queues[link] * (slot >= path.warmup)
            for group in groups[start[link] : start[link + 1]]:
                asked[group] += shares[link, slot]
        for turn in range(2 * n_links):
            link = (turn + slot) % n_links
            own, most = groups[start[link] : start[link + 1]], path.channel[link, slot]
            if not (most and queues[link] > 0):
                continue
            share = queues[link] / most
            for group in own:
                fitted = shares[link, slot] / max(asked[group], 1)
                share = min(share, fitted if turn < n_links else 1 - used[group])
            queues[link] -= share * most
            for group in own:
                used[group] += share
    return total


@entry
def nearest_shares(
    path: SamplePath, old: Floats, steps: Floats, bends: Records, marks: Floats, new: Floats
) -> None:
    """The proximal step: minimise waiting and prices, plus the squared distance from `old`.

    `new` holds the prices on entry, and the shares on return. A link sends in a slot in proportion
    to how far the slot's *offer* exceeds a *reserve*. The reserve never rises with time, and is
    just high enough that no packet leaves before it has come.
    """
    offers, reserves = marks[0], marks[1]
    n_links, slots = old.shape
    for link in range(n_links):
        step, channel = steps[link], path.channel[link]
        for slot in range(slots):
            saved = slots - max(slot + 1, path.warmup)
            offers[slot] = saved + (old[link, slot] / step - new[link, slot]) / max(
                channel[slot], 1
            )
        _least_reserves(path.packets[link], channel, step, offers, bends, reserves)
        reserve = 0.0
        for slot in range(slots - 1, -1, -1):
            reserve = max(reserve, reserves[slot])
            new[link, slot] = step * channel[slot] * max(offers[slot] - reserve, 0)


@kernel
def _least_reserves(
    packets: Floats, channel: Floats, step: float, offers: Floats, bends: Records, reserves: Floats
) -> None:
    """For each slot, the least reserve that leaves its queue at 0 or more.

    Invariant: as a function of the reserve, the queue is `waiting` up to `corner`, and its slope
    changes at each of the heap's bends.
    """
    heap, waiting, corner = 0, 0.0, np.inf
    for slot in range(packets.size):
        waiting += packets[slot]
        gain, offer = step * channel[slot] * channel[slot], offers[slot]
        if not gain or offer <= 0 or (not waiting and offer <= corner):
            reserves[slot] = offer if gain else 0
            continue
        heap = _push(bends, heap, 2 * slot + 1, offer, -gain)
        corner, slope = offer, gain
        while heap:
            first = bends[heap]
            there = waiting + slope * (first.place - corner)
            if there >= 0:
                break
            corner, waiting, slope = first.place, there, slope + first.turn
            heap = _merge(bends, first.left, first.right)
        if slope > 1e-9 * gain:
            corner -= waiting / slope
            heap = _push(bends, heap, 2 * slot + 2, corner, slope)
        reserves[slot], waiting = corner, 0.0


@kernel
def _push(bends: Records, heap: int, node: int, place: float, turn: float) -> int:
    bend = bends[node]
    bend.place, bend.turn, bend.left, bend.right = place, turn, 0, 0
    return _merge(bends, heap, node)


@kernel
def _merge(bends: Records, one: int, other: int) -> int:
    """Join two heaps along their right sides, which become the left. Node 0 holds the result."""
    last = 0
    while one and other:
        if bends[other].place < bends[one].place:
            one, other = other, one
        bends[last].left, last, one = one, one, bends[one].right
        bends[last].right = bends[last].left
    bends[last].left = one + other
    return bends[0].left

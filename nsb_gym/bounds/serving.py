"""The passes over the slots that `timetable` makes."""

from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints, Records
from nsb_gym.compiling import entry, kernel
from nsb_gym.dynamics.state import clear

# Where a piecewise linear function changes its slope, as a node of a skew heap. Node 0 is none.
BEND = np.dtype(
    [("place", np.float64), ("turn", np.float64), ("left", np.int64), ("right", np.int64)],
    align=True,
)


class Demand(NamedTuple):
    packets: Floats  # (m, slots) those that are first seen in each slot
    channel: Floats  # (m, slots) what the whole slot could send
    warmup: int


@entry
def cheapest_slots(demand: Demand, prices: Floats) -> float:
    """What all packets pay, in waiting and at their links' `prices` for a whole slot."""
    total = 0.0
    for link in range(len(prices)):
        cost = paid = 0.0  # Invariant: `cost` is the least for a packet that the slot sees.
        for slot in range(prices.shape[1] - 1, -1, -1):
            if demand.channel[link, slot]:
                cost = min(cost, prices[link, slot] / demand.channel[link, slot])
            cost += slot >= demand.warmup
            paid += cost * demand.packets[link, slot]
        total += paid
    return total


@entry
def backlog_of(
    demand: Demand, shares: Floats, start: Ints, groups: Ints, queues: Floats, by_group: Floats
) -> float:
    """The summed backlog when shares shrink to fit their groups, and then fill what is idle."""
    asked, used, total = by_group[0], by_group[1], 0.0
    n_links, slots = shares.shape
    clear(queues)
    for slot in range(slots):
        clear(asked)
        clear(used)
        for link in range(n_links):
            queues[link] += demand.packets[link, slot]
            total += queues[link] * (slot >= demand.warmup)
            for group in groups[start[link] : start[link + 1]]:
                asked[group] += shares[link, slot]
        for turn in range(2 * n_links):
            link = (turn + slot) % n_links
            own, most = groups[start[link] : start[link + 1]], demand.channel[link, slot]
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
    demand: Demand, old: Floats, steps: Floats, bends: Records, marks: Floats, new: Floats
) -> None:
    """Trade each link's waiting and prices against the square of its shares' move from `old`.

    `new` holds the prices on entry, and the shares on return. A link sends in a slot in proportion
    to how far the slot's *offer* exceeds a *reserve*. The reserve never rises with time, and is
    just high enough that no packet leaves before it has come.
    """
    offers, reserves = marks[0], marks[1]
    n_links, slots = old.shape
    for link in range(n_links):
        step, channel = steps[link], demand.channel[link]
        for slot in range(slots):
            saved = slots - max(slot + 1, demand.warmup)
            offers[slot] = saved + (old[link, slot] / step - new[link, slot]) / max(
                channel[slot], 1
            )
        _least_reserves(demand.packets[link], channel, step, offers, bends, reserves)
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

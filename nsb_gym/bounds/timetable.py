"""The least backlog of a scheduler that knows the future, and may split a slot between links.

This is a linear program. Each link gets a share of each slot, a group's shares add up to at most 1,
and no packet leaves before it has come. Give each group a price in each slot, and the links part:
each packet just picks its cheapest slot. Any prices so prove a lower bound, and any shares, once
mended, an upper one. A primal-dual method (Chambolle and Pock's, with Halpern's anchor and
restarts) improves both until they meet. Each round costs about one pass over the slots.

Tables have a row for each link or group, and a column for each slot.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds.serving import BEND, Demand, backlog_of, cheapest_slots, nearest_shares
from nsb_gym.network import Interference

# The search aims for the first gap. After PATIENCE rounds it settles for the second.
WANTED_GAP, PROMISED_GAP = 0.005, 0.02
PATIENCE, MAX_ROUNDS = 1500, 20_000
ROUNDS_BETWEEN_CHECKS = 25
# A first guess at a price, in slots for which a link's packets wait.
FIRST_PRICE = 20.0
# A restart comes when the rounds since the last are this share of all.
RESTART = 0.3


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
    demand = Demand(packets.T.astype(float, "C"), channel.T.astype(float, "C"), warmup)
    start, groups = interference.link_groups
    member = csr_array((np.ones(len(groups)), groups, start), (n_links, interference.n_groups))
    by_link, by_group = np.zeros(n_links), np.zeros((2, interference.n_groups))
    low, high = 0.0, math.inf
    for done, (shares, prices) in enumerate(_rounds(demand, member)):
        if progress is not None:
            progress()
        if done % ROUNDS_BETWEEN_CHECKS:
            continue
        paid = cheapest_slots(demand, member @ prices)
        low = max(low, paid * (1 - 1e-11) - float(prices.sum()))  # Rounding must not lift it.
        high = min(high, backlog_of(demand, shares, start, groups, by_link, by_group))
        gap = WANTED_GAP if done < PATIENCE else PROMISED_GAP
        if low >= (1 - gap) * high - 1e-9 or done >= MAX_ROUNDS:
            break
    return low / (slots - warmup), high / (slots - warmup)


def _rounds(demand: Demand, member: Any) -> Iterator[Point]:
    """Ever better points. `member` is a sparse 0/1 matrix, of links by groups."""
    holds, slots = member.T.tocsr(), demand.packets.shape[1]
    link_step = 1 / np.diff(member.indptr)
    group_step = 1 / np.maximum(np.diff(holds.indptr), 1)[:, None]
    balance = FIRST_PRICE * max(demand.channel.mean(), 1)  # how far prices move, against shares
    bends, marks = np.zeros(2 * slots + 1, BEND), np.zeros((2, slots))
    point = anchor = Point(np.zeros(demand.packets.shape), np.zeros((len(group_step), slots)))
    done = since = 0
    while True:
        shares = member @ point.prices
        nearest_shares(demand, point.shares, link_step / balance, bends, marks, shares)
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

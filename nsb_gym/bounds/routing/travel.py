"""The slots that packets spend on their way to a bottleneck, and from it.

A *job* is the work that one flow brings to some links. Its *head* is the fewest hops before it can
start, and its *tail* the fewest after it. Jobs with at least some head and some tail must all be
done in the slots between the two.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds.prices import Load
from nsb_gym.bounds.routing.paths import Router
from nsb_gym.network import Interference
from nsb_gym.network.flows import LINK, SOURCE, TARGET, Flows

# Limits on the search, all of which leave a valid bound: the groups that are tried, the moves that
# their searches for paths scan, and the distinct heads or tails of one group.
MAX_GROUPS, MAX_PATH_WORK, MAX_THRESHOLDS = 300, 3_000_000, 32


class Delay(NamedTuple):
    """These links, and the ways to and from them, need this many slots."""

    slots: float
    links: Ints


def longest_way(flows: Flows, packets: Ints, lengths: Floats) -> tuple[float, Ints]:
    """The length and the links of the longest way that a packet must take."""
    router = Router(flows)
    distances = router.distances(lengths) * (packets > 0)
    return float(distances.max()), np.sort(
        router.paths(lengths, distances.argmax(0, keepdims=True))[1]
    )


def on_fixed_routes(
    interference: Interference, flows: Flows, packets: Ints, capacity: Ints
) -> Iterator[Delay]:
    """For the groups that could need the most slots."""
    from scipy.sparse import csr_array

    used = np.flatnonzero(packets)
    places, links = Router(flows).paths(np.ones(len(capacity)), used)
    hops = flows.hops[flows.entries[used]]
    order = np.argsort(places, kind="stable")
    places, links = places[order], links[order]
    heads = np.arange(len(places)) - (np.cumsum(hops) - hops)[places]
    tails, amounts = hops[places] - heads - 1, packets[used][places]
    jobs = csr_array(
        (np.ones(len(links)), (links, np.arange(len(links)))), (len(capacity), len(links))
    )
    for members in _busiest_groups(
        interference, np.bincount(links, amounts, len(capacity)) / capacity
    ):
        which, own = jobs[members].nonzero()
        yield Delay(_span(heads[own], tails[own], which, amounts[own], capacity[members]), members)


def routed_freely(
    interference: Interference, flows: Flows, packets: Ints, capacity: Ints, load: Load
) -> Iterator[Delay]:
    """For the busiest groups, and for the prices that prove the `load` of the packets."""
    router, (link, source, target) = Router(flows), flows.moves[:, [LINK, SOURCE, TARGET]].T
    left, ends = np.append(flows.hops, 0)[target], flows.destinations[source]
    groups = _busiest_groups(interference, flows.link_sums(packets) / capacity)
    groups = groups[: MAX_PATH_WORK // len(link) // 2 + 1]
    tries = (np.bincount(members, minlength=len(capacity)).astype(float) for members in groups)
    # At each of these prices, no schedule is worth more than 1.
    worth = packets @ router.distances(load.prices / capacity) / load.lower
    for prices in (load.prices / worth, *tries):
        work = packets * router.distances(prices / capacity)
        if len(jobs := np.flatnonzero(work)):
            is_priced, tails = prices[link] > 0, np.full(flows.network.n_nodes, len(link))
            heads = router.distances(np.ones(len(capacity)), np.unique(source[is_priced]))
            np.minimum.at(tails, ends[is_priced], left[is_priced])
            tails = tails[flows.destinations[flows.entries[jobs]]]
            # Rounding must not add a slot.
            amounts, one = work[jobs] * (1 - 1e-11), np.ones(1, np.int64)
            slots = _span(heads[jobs].astype(np.int64), tails, jobs * 0, amounts, one)
            yield Delay(slots, np.flatnonzero(prices))


def _busiest_groups(interference: Interference, slots: Floats) -> list[Ints]:
    start, links = interference.group_links
    busy = np.diff(np.append(0, slots[links].cumsum())[start])
    order = np.argsort(-busy, kind="stable")[:MAX_GROUPS]
    members = (links[start[group] : start[group + 1]] for group in order)
    return [own for own in members if slots[own].any()]


def _span(heads: Ints, tails: Ints, servers: Ints, amounts: Floats | Ints, speeds: Ints) -> int:
    """The least time for jobs on servers that take turns, each for whole slots."""
    (heads, rows), (tails, columns) = _thresholds(heads), _thresholds(tails)
    used, servers = np.unique(servers, return_inverse=True)
    table = np.zeros((len(heads), len(tails), len(used)), amounts.dtype)
    np.add.at(table, (rows, columns, servers), amounts)
    table = table[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
    slots = -(-table // speeds[used]).sum(axis=2)
    return int(((heads[:, None] + slots + tails) * (slots > 0)).max())


def _thresholds(values: Ints) -> tuple[Ints, Ints]:
    """Some of the distinct values, and the place among them to which each value rounds down."""
    distinct = np.unique(values)
    distinct = distinct[:: -(-len(distinct) // MAX_THRESHOLDS)]
    return distinct, np.searchsorted(distinct, values, "right") - 1

"""A heavy independent set of a conflict graph of any size: greedy, improved by ejection chains.

A chain forces one link into the schedule, which ejects its active neighbours. It then keeps adding
the best link that the ejections made room for, even at a loss, and that link may eject others. The
schedule takes the chain up to its most profitable step, if any step is in profit.

Each slot starts afresh, so the schedule depends only on the weights and the key.
"""

from nsb_gym.arrays import Array
from nsb_gym.compiling import entry, kernel
from nsb_gym.compiling.intrinsics import select
from nsb_gym.randomness import Key
from nsb_gym.solvers.conflicts import Conflicts, SetWork, draw_tie_breakers
from nsb_gym.solvers.graph import INDEX, NONE, Index, Work
from nsb_gym.solvers.sorting import sort_by_weight

# A chain takes no further loss once it has ejected this many links.
MAX_EJECTED = 10

# No chain starts once the search has taken this many steps for each link and neighbour.
STEPS_PER_ITEM = 300

# The gain of a link that cannot join the chain.
BARRED = -(2**62)

# The rows of `SetWork.lists`.
ADDED, CANDIDATES = range(2)


@entry  # Compiled and cached once, for all the kernels that call it.
def local_set(conflicts: Conflicts, set_work: SetWork, work: Work, n_links: int, key: Key) -> int:
    """Schedule `work.links[:n_links]`, whose `work.link_weight` is positive.

    The schedule is left in `work.links`; return its size. No further link fits it, and it is at
    least as heavy as the greedy one. Ties and precision are as in `heaviest_set`.
    """
    draw_tie_breakers(set_work.weights, work, n_links, key)
    links = work.links[:n_links]
    n_neighbours = _connect(conflicts, set_work, links)
    sort_by_weight(work, n_links, key)
    _fill(set_work, links)
    set_work.effort[0] += _improve(set_work, work, links, STEPS_PER_ITEM * (n_links + n_neighbours))
    _fill(set_work, links)
    count = 0
    for link in links:
        links[INDEX(count)] = link
        count += set_work.search[link].active
    return count


@kernel
def _connect(conflicts: Conflicts, set_work: SetWork, links: Array) -> int:
    """Start with no link active, and list each one's competing neighbours. Return their number."""
    count = 0
    for link in links:
        own = set_work.search[link]
        own.weight = own.gain = set_work.weights[link]
        own.freed, own.barred_in, own.active, own.untried = 0, 0, False, True
        own.start = count
        for place in range(conflicts.start[link], conflicts.start[link + 1]):
            neighbour = set_work.competing[INDEX(count)] = conflicts.neighbours[place]
            count += set_work.weights[neighbour] > 0
        own.stop = count
    return count


@kernel
def _fill(set_work: SetWork, links: Array) -> None:
    """Activate in turn each of `links` that has no active neighbour."""
    for link in links:
        own = set_work.search[link]
        if (own.gain == own.weight) & (not own.active):
            _switch(set_work, link, True)


@kernel
def _switch(set_work: SetWork, link: Index, active: bool) -> None:
    own = set_work.search[link]
    own.active, change = active, -own.weight if active else own.weight
    for place in range(own.start, own.stop):
        set_work.search[set_work.competing[place]].gain += change


@kernel
def _improve(set_work: SetWork, work: Work, links: Array, budget: int) -> int:
    """Start a chain from each link, and again where the schedule changed. Return the steps."""
    steps, chain, improved = 0, 0, True
    while improved:
        improved, steps = False, steps + len(links)
        for link in links:
            own = set_work.search[link]
            # A chain seldom makes up for losing more than its first link weighs.
            if not (own.untried & (own.gain > -own.weight) & (steps < budget)):
                continue
            own.untried = False
            first = _challenger(set_work, link) if own.active else link
            if first != NONE:
                chain += 1
                length, n_candidates, cost = _follow_chain(set_work, work.spare, first, chain)
                _end_chain(set_work, length, n_candidates)
                improved, steps = improved | (length > 0), steps + cost
    return steps


@kernel
def _challenger(set_work: SetWork, link: Index) -> Index:
    """The neighbour from which to start a chain against an active link, or NONE.

    Links that are each too light to start one can outweigh a hub together. This is their best,
    if their weights, each as a share of all that blocks it, add up to more than 1.
    """
    own, best, best_gain, claim = set_work.search[link], link, BARRED, 0.0
    for place in range(own.start, own.stop):
        neighbour = set_work.competing[place]
        other = set_work.search[neighbour]
        best = select(other.gain > best_gain, neighbour, best)
        best_gain = max(other.gain, best_gain)
        claim += other.weight / (other.weight - other.gain)
    is_light = best_gain <= -set_work.search[best].weight
    return select(is_light & (claim > 1), best, INDEX(NONE))


@kernel
def _follow_chain(
    set_work: SetWork, ejected: Array, link: Index, chain: int
) -> tuple[int, int, int]:
    """List the links of chain number `chain` in ADDED, and leave the schedule as it is.

    After its first step it takes a loss only while it is less behind than its first link weighs.
    Return its most profitable length, the number of CANDIDATES, and the steps that it took.
    """
    search = set_work.search
    gain, most_loss = search[link].gain, search[link].weight
    profit = best_profit = length = best_length = n_candidates = n_ejected = steps = 0
    while gain > 0 or length == 0 or (profit + gain > -most_loss and n_ejected < MAX_EJECTED):
        set_work.lists[ADDED, INDEX(length)] = link
        profit, length = profit + gain, length + 1
        best_length = select(profit > best_profit, length, best_length)
        best_profit = max(profit, best_profit)
        own, before = search[link], n_ejected
        n_ejected = _bar_neighbours(set_work, link, chain, ejected, n_ejected)
        own.untried = False  # Much the same chain would follow from it.
        for index in range(before, n_ejected):
            out = ejected[INDEX(index)]
            n_candidates = _free_neighbours(set_work, out, chain, n_candidates)
            steps += search[out].stop - search[out].start
        link, gain = _best_candidate(set_work, n_candidates, chain)
        steps += own.stop - own.start + n_candidates
    return best_length, n_candidates, steps


@kernel
def _bar_neighbours(set_work: SetWork, link: Index, chain: int, ejected: Array, count: int) -> int:
    """Bar `link` and its neighbours from the chain, and append the active ones to `ejected`."""
    own = set_work.search[link]
    own.barred_in = chain
    for place in range(own.start, own.stop):
        neighbour = ejected[INDEX(count)] = set_work.competing[place]
        other = set_work.search[neighbour]
        count += other.active & (other.barred_in != chain)
        other.barred_in = chain
    return count


@kernel
def _free_neighbours(set_work: SetWork, link: Index, chain: int, count: int) -> int:
    """Credit an ejected link's weight to its neighbours, and append the new ones to CANDIDATES."""
    own = set_work.search[link]
    weight = own.weight
    for place in range(own.start, own.stop):
        neighbour = set_work.lists[CANDIDATES, INDEX(count)] = set_work.competing[place]
        other = set_work.search[neighbour]
        may_join = other.barred_in != chain
        count += may_join & (other.freed == 0)
        other.freed += select(may_join, weight, 0)
    return count


@kernel
def _best_candidate(set_work: SetWork, n_candidates: int, chain: int) -> tuple[Index, int]:
    """The link that would add most to the chain, and its gain."""
    best, best_gain = INDEX(0), BARRED
    for index in range(n_candidates):
        link = set_work.lists[CANDIDATES, INDEX(index)]
        own = set_work.search[link]
        gain = select(own.barred_in == chain, BARRED, own.gain + own.freed)
        best, best_gain = select(gain > best_gain, link, best), max(gain, best_gain)
    return best, best_gain


@kernel
def _end_chain(set_work: SetWork, length: int, n_candidates: int) -> None:
    """Put the chain's first `length` links in the schedule, and forget the rest."""
    for index in range(n_candidates):
        own = set_work.search[set_work.lists[CANDIDATES, INDEX(index)]]
        own.freed = 0
        own.untried |= length > 0
    for index in range(length):
        link = set_work.lists[ADDED, INDEX(index)]
        own = set_work.search[link]
        for place in range(own.start, own.stop):
            if set_work.search[set_work.competing[place]].active:
                _switch(set_work, set_work.competing[place], False)
        _switch(set_work, link, True)
        own.untried = True

"""The heaviest independent set of a conflict graph, exactly, or a refusal.

The competing links fall into connected components. Each gets a bit matrix of its conflicts, is cut
down by reductions, and falls apart again. Branch and bound solves the pieces that remain.
"""

import math

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.limits import MAX_CONNECTED_LINKS, MAX_SOLVER_STEPS
from nsb_gym.randomness import Key, draw, make_key, shuffle
from nsb_gym.solvers.bit_sets import add, words_for
from nsb_gym.solvers.branching import solve_component
from nsb_gym.solvers.conflicts import Conflicts, SetWork, make_set_work, unmark
from nsb_gym.solvers.graph import INDEX, Work, make_graph, make_work
from nsb_gym.solvers.sorting import sort_descending

# Returned in place of a size, by a solver that has used up its budget.
TOO_HARD = -2


@kernel
def heaviest_set(
    conflicts: Conflicts, set_work: SetWork, work: Work, n_links: int, key: Key
) -> int:
    """Schedule `work.links[:n_links]`, whose `work.link_weight` is positive.

    The schedule is left in `work.links`; return its size, or TOO_HARD. Each link draws a lot, and
    of equally heavy schedules the one with the largest sum of lots wins. No weights overflow, but
    where they add up to 2**53 or more, they count only to a float64's precision of that sum.
    """
    component, schedule = set_work.lists[0], set_work.lists[1]
    unmark(set_work)
    for index in range(n_links):
        set_work.marked[work.links[index]] = True
    count, budget = 0, MAX_SOLVER_STEPS
    for index in range(n_links):
        if not set_work.marked[work.links[index]]:
            continue
        size = _list_component(conflicts, set_work, work, n_links, index)
        if size > MAX_CONNECTED_LINKS:
            return TOO_HARD
        _rank(component, size, work, draw(key, ~index))
        _draw_lots(set_work, work, size, key)
        _fill_matrix(conflicts, set_work, size)
        if size <= 64:  # Inlined with a constant, the loops over words vanish.
            count, budget = solve_component(set_work, size, 1, count, budget)
        else:
            count, budget = solve_component(set_work, size, words_for(size), count, budget)
        if budget < 0:
            return TOO_HARD
    for index in range(count):
        work.links[index] = schedule[index]
    return count


def heaviest_links(conflicts: Conflicts, weights: Floats) -> Ints | None:
    """The links, in order, of the heaviest independent set, or None if it is too hard to find.

    It holds only links of positive weight, and is exact to the precision of a float64.
    """
    n_links = len(weights)
    work = make_work(make_graph(1, np.zeros((n_links, 2), np.int64), np.ones(n_links, np.int64)))
    links = np.flatnonzero(weights > 0)
    work.links[: len(links)] = links
    exponent = np.frexp(weights.max(initial=0))[1]
    work.link_weight[links] = np.ceil(np.ldexp(weights[links], 58 - exponent)).clip(min=1)
    count = solve(conflicts, make_set_work(conflicts), work, len(links), make_key("heaviest"))
    return None if count == TOO_HARD else np.sort(work.links[:count]).astype(np.int64)


@entry
def solve(conflicts: Conflicts, set_work: SetWork, work: Work, n_links: int, key: Key) -> int:
    """`heaviest_set`, for Python to call."""
    return heaviest_set(conflicts, set_work, work, n_links, key)


@kernel
def _list_component(
    conflicts: Conflicts, set_work: SetWork, work: Work, n_links: int, root: int
) -> int:
    """List and unmark the marked links that are connected to `work.links[root]`.

    Links that fit one word all go together, because bit sets split them faster.
    """
    component, marked = set_work.lists[0], set_work.marked
    size = n_links if n_links <= 64 else 1
    for index in range(size):
        component[index] = work.links[root + index]
        marked[component[index]] = False
    index = 0
    while index < size < n_links:
        link = component[index]
        for place in range(conflicts.start[link], conflicts.start[link + 1]):
            rival = conflicts.rivals[place]
            component[INDEX(size)] = rival
            size += marked[rival]
            marked[rival] = False
        index += 1
    return size


@kernel
def _rank(component: Array, size: int, work: Work, key: Key) -> None:
    """Put the lightest first, and equal links in random order."""
    shuffle(component, size, key)
    heaviest = 0
    for index in range(size):
        heaviest = max(heaviest, work.link_weight[component[index]])
    for index in range(size):
        work.keys[0, index] = heaviest - work.link_weight[component[index]]
    sort_descending(component, size, work)


@kernel
def _draw_lots(set_work: SetWork, work: Work, size: int, key: Key) -> None:
    """Scale the weights to a sum just under 2**62, and put random bits below them.

    Left to itself, the search would settle ties in favour of links with few rivals. That starves
    the busiest ones, and raises MaxWeight's backlog by as much as 40%.
    """
    component, total = set_work.lists[0], 0.0
    for index in range(size):
        total += work.link_weight[component[index]]
    room = 62 - math.frexp(total)[1]
    lot_bits = max(room - math.frexp(float(size))[1], 0) if total < 2.0**53 else 8
    for index in range(size):
        link = component[index]
        scaled = (((work.link_weight[link] - 1) >> max(-room, 0)) + 1) << max(room, 0)
        lot = np.int64(draw(key, link) >> np.uint64(1)) >> (63 - lot_bits)
        set_work.members[index].weight = scaled + lot


@kernel
def _fill_matrix(conflicts: Conflicts, set_work: SetWork, size: int) -> None:
    """Each member sets its bit in all its rivals' `column`, unread if they are not members."""
    component, column = set_work.lists[0], set_work.column
    for word in range(words_for(size)):
        for member in range(size):
            column[component[member]] = 0
        for member in range(64 * word, min(64 * word + 64, size)):
            link, bit = component[member], 1 << (member & 63)
            for place in range(conflicts.start[link], conflicts.start[link + 1]):
                column[conflicts.rivals[place]] |= bit
        for member in range(size):
            set_work.matrix[member, word] = column[component[member]]
    for member in range(size):
        add(set_work.matrix[member], member)

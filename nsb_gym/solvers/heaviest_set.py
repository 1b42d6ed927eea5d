"""The heaviest independent set of a conflict graph, exactly, or a refusal.

A pass over the graph's decision diagram always takes the same time. A search of the competing
links is faster when they are few, and is the only way where the diagram would be too large.
"""

from collections.abc import Callable

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.limits import MAX_CONNECTED_LINKS
from nsb_gym.randomness import Key, make_key
from nsb_gym.solvers.bit_sets import add, fill, has, lowest, remove, words_for
from nsb_gym.solvers.branching import solve_component
from nsb_gym.solvers.conflicts import Conflicts, SetWork, draw_tie_breakers, make_set_work
from nsb_gym.solvers.diagram import follow_diagram
from nsb_gym.solvers.graph import Work, make_graph, make_work

# Returned in place of a size, by a solver that has used up its budget.
TOO_HARD = -2

# In the time that a search takes to set up one link, a pass covers about this many nodes.
NODES_PER_LINK = 200

# A search that has a diagram to fall back on gets one step for this many of its nodes.
NODES_PER_STEP = 3

# Up to this many links, a good order takes longer to find than it saves.
FEW_LINKS = 32


@entry  # Compiled and cached once, for all the kernels that call it.
def heaviest_set(
    conflicts: Conflicts, set_work: SetWork, work: Work, n_links: int, key: Key
) -> int:
    """Schedule `work.links[:n_links]`, whose `work.link_weight` is positive.

    The schedule is left in `work.links`; return its size, or TOO_HARD. Each link draws a
    tie-breaker, and of equally heavy schedules the one with the largest sum of those wins. No
    weights overflow, but where they add up to 2**53 or more, each counts only to the 15th digit of
    that sum.
    """
    draw_tie_breakers(set_work.weights, work, n_links, key)
    count, n_nodes, schedule = TOO_HARD, len(conflicts.diagram), set_work.lists[1]
    if not 0 < n_nodes <= NODES_PER_LINK * n_links:
        budget = n_nodes // NODES_PER_STEP if n_nodes else conflicts.budget
        count = _search_components(conflicts, set_work, work, n_links, budget)
    if n_nodes and count == TOO_HARD:
        set_work.effort[0] += n_nodes
        count = follow_diagram(conflicts.diagram, set_work.weights, set_work.best, schedule)
    for index in range(count):
        work.links[index] = schedule[index]
    return count


def heaviest_links(
    conflicts: Conflicts, weights: Floats, search: Callable[..., int] = heaviest_set
) -> Ints | None:
    """The links, in order, of the heaviest independent set, or None if it is too hard to find.

    It holds only links of positive weight, each counted to the 15th digit of the sum of all.
    `search` may be another solver of the same form.
    """
    n_links = len(weights)
    work = make_work(make_graph(1, np.zeros((n_links, 2), np.int64), np.ones(n_links, np.int64)))
    links = np.flatnonzero(weights > 0)
    work.links[: len(links)] = links
    exponent = np.frexp(weights.max(initial=0))[1]
    work.link_weight[links] = np.ceil(np.ldexp(weights[links], 58 - exponent)).clip(min=1)
    count = search(conflicts, make_set_work(conflicts), work, len(links), make_key("heaviest"))
    return None if count == TOO_HARD else np.sort(work.links[:count]).astype(np.int64)


@kernel
def _search_components(
    conflicts: Conflicts, set_work: SetWork, work: Work, n_links: int, budget: int
) -> int:
    """Schedule each connected component of the competing links. Return the count, or TOO_HARD."""
    fill(set_work.marked, 0, len(set_work.marked))
    for index in range(n_links):
        add(set_work.marked, work.links[index])
    count = 0
    for index in range(n_links):
        if has(set_work.marked, work.links[index]):
            size = _list_component(conflicts, set_work, work, n_links, index)
            if size > MAX_CONNECTED_LINKS:
                return TOO_HARD
            if size > FEW_LINKS:
                _rank(conflicts, set_work, size)
                budget -= size * size
            _fill_matrix(conflicts, set_work, size)
            count, left = solve_component(set_work, size, words_for(size), count, budget)
            set_work.effort[0] += size * size + budget - left
            budget = left
            if budget < 0:
                return TOO_HARD
    return count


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
        remove(marked, component[index])
    index = 0
    while index < size < n_links:
        link = component[index]
        for place in range(conflicts.mask_start[link], conflicts.mask_start[link + 1]):
            mask = conflicts.masks[place]
            found = marked[mask.word] & mask.bits
            marked[mask.word] ^= found
            while found:
                component[size] = 64 * mask.word + lowest(found)
                size, found = size + 1, found ^ 1 << lowest(found)
        index += 1
    return size


@kernel
def _rank(conflicts: Conflicts, set_work: SetWork, size: int) -> None:
    """Keep moving the link with most neighbours left to the back, where the search branches first.

    A heavy link counts for a little more.
    """
    component, n_neighbours, total = set_work.lists[0], set_work.column, 0
    for index in range(size):
        n_neighbours[component[index]] = 0
        total += set_work.weights[component[index]]
    for index in range(size):
        _add_to_neighbours(conflicts, n_neighbours, component[index], 1)
    for last in range(size - 1, 0, -1):
        most, chosen = 0.0, last
        for index in range(last + 1):
            link = component[index]
            score = n_neighbours[link] * (set_work.weights[link] + total / size * 4)
            most, chosen = max(most, score), index if score > most else chosen
        component[chosen], component[last] = component[last], component[chosen]
        _add_to_neighbours(conflicts, n_neighbours, component[last], -1)


@kernel
def _add_to_neighbours(conflicts: Conflicts, values: Ints, link: int, amount: int) -> None:
    for place in range(conflicts.start[link], conflicts.start[link + 1]):
        values[conflicts.neighbours[place]] += amount


@kernel
def _fill_matrix(conflicts: Conflicts, set_work: SetWork, size: int) -> None:
    """Each member sets its bit in all its neighbours' `column`, unread if they are not members."""
    component, column = set_work.lists[0], set_work.column
    for word in range(words_for(size)):
        for member in range(size):
            column[component[member]] = 0
        for member in range(64 * word, min(64 * word + 64, size)):
            _add_to_neighbours(conflicts, column, component[member], 1 << (member & 63))
        for member in range(size):
            set_work.matrix[member, word] = column[component[member]]
    for member in range(size):
        add(set_work.matrix[member], member)
        set_work.members[member].weight = set_work.weights[component[member]]

"""The maximal cliques of a conflict graph: all of them, or enough to hold every conflict.

Python loops over the links and compiled code does each one's work, so that Ctrl-C is heard.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.solvers.bit_sets import (
    END,
    add,
    count_shared,
    fill,
    first,
    intersect,
    remove,
    subtract,
    unite,
    words_for,
)
from nsb_gym.solvers.conflicts import Conflicts
from nsb_gym.solvers.graph import INDEX

# The entries of `Found.tally`.
COUNT, STEPS_LEFT = range(2)

# What `list_cliques` knows of the members that conflict with all of a clique in the making.
CANDIDATES, TRIED, BRANCHES = range(3)


class Found(NamedTuple):
    """Clique `c` is `links[start[c]:start[c + 1]]`. One that does not fit uses up the steps."""

    start: Ints
    links: Array
    tally: Ints


def make_found(max_cliques: int, max_entries: int, steps: int) -> Found:
    tally = np.array([0, steps], np.int64)
    return Found(np.zeros(max_cliques + 1, np.int64), np.zeros(max_entries, INDEX), tally)


def all_cliques(conflicts: Conflicts, found: Found) -> tuple[Ints, Array] | None:
    """`(start, links)` of every maximal clique, by lowest link, or None if `found` runs out."""
    size = int(np.diff(conflicts.start).max()) + 1
    member_of = np.zeros(len(conflicts.start) - 1, INDEX)
    matrix = np.zeros((size, words_for(size)), np.int64)
    sets = np.zeros((size, 3, words_for(size)), np.int64)
    return _collect(list_cliques, conflicts, found, np.zeros(size, INDEX), member_of, matrix, sets)


def covering_cliques(conflicts: Conflicts, found: Found) -> tuple[Ints, Array] | None:
    """Like `all_cliques`, but each clique is the first to hold some link or some conflict."""
    n_links = len(conflicts.start) - 1
    covered, counts = (
        np.zeros(len(conflicts.neighbours), np.bool_),
        np.zeros((2, n_links), np.int64),
    )
    return _collect(cover_conflicts, conflicts, found, np.zeros(n_links, INDEX), covered, counts)


def _collect(
    visit: Callable[..., None], conflicts: Conflicts, found: Found, *scratch: Array
) -> tuple[Ints, Array] | None:
    for link in range(len(conflicts.start) - 1):
        visit(conflicts, found, link, *scratch)
        if found.tally[STEPS_LEFT] < 0:
            return None
    start = found.start[: found.tally[COUNT] + 1]
    return start, found.links[: start[-1]]


@kernel
def _arcs(conflicts: Conflicts, link: int) -> slice:
    return slice(conflicts.start[link], conflicts.start[link + 1])


@kernel
def _record(found: Found, clique: Array, size: int) -> None:
    count = found.tally[COUNT]
    start = found.start[count]
    if count + 1 == len(found.start) or start + size > len(found.links):
        found.tally[STEPS_LEFT] = -1
        return
    for index in range(size):
        found.links[start + index] = clique[index]
    found.start[count + 1], found.tally[COUNT] = start + size, count + 1


@entry
def list_cliques(
    conflicts: Conflicts,
    found: Found,
    link: int,
    clique: Array,
    member_of: Array,
    matrix: Ints,
    sets: Ints,
) -> None:
    """Record the maximal cliques whose lowest link is `link`: Bron and Kerbosch, with pivots."""
    neighbours = conflicts.neighbours[_arcs(conflicts, link)]
    words = words_for(len(neighbours) + 1)
    if not _fill_matrix(conflicts, found, link, member_of, matrix, sets[0]):
        return
    clique[0], depth, is_new = link, 0, True
    while depth >= 0 and found.tally[STEPS_LEFT] >= 0:
        here = sets[depth]
        if is_new and not _choose_branches(found, matrix, here, words):
            _record(found, clique, depth + 1)
        member = first(here[BRANCHES], words, 0)
        is_new = member != END
        depth += 1 if is_new else -1
        if is_new:
            clique[depth] = neighbours[member - 1]
            intersect(sets[depth, CANDIDATES], here[CANDIDATES], matrix[member], words)
            intersect(sets[depth, TRIED], here[TRIED], matrix[member], words)
            remove(here[BRANCHES], member)
            remove(here[CANDIDATES], member)
            add(here[TRIED], member)


@kernel
def _fill_matrix(
    conflicts: Conflicts, found: Found, link: int, member_of: Array, matrix: Ints, sets: Ints
) -> bool:
    """The neighbours become members 1, 2, ... Stop at a lower one that would join every clique."""
    neighbours = conflicts.neighbours[_arcs(conflicts, link)]
    words, n_higher = words_for(len(neighbours) + 1), 0
    fill(sets[CANDIDATES], 0, words)
    fill(sets[TRIED], 0, words)
    for index in range(len(neighbours)):
        member_of[neighbours[index]] = index + 1
        add(sets[CANDIDATES if neighbours[index] > link else TRIED], index + 1)
        n_higher += neighbours[index] > link
    has_cliques = True
    for index in range(len(neighbours)):
        row, others = matrix[index + 1], conflicts.neighbours[_arcs(conflicts, neighbours[index])]
        fill(row, 0, words)
        for other in others:
            add(row, member_of[other])
        found.tally[STEPS_LEFT] -= len(others)
        if neighbours[index] < link and count_shared(row, sets[CANDIDATES], words) == n_higher:
            has_cliques = False
            break
    for neighbour in neighbours:
        member_of[neighbour] = 0
    return has_cliques


@kernel
def _choose_branches(found: Found, matrix: Ints, sets: Ints, words: int) -> bool:
    """Branch on the candidates that the best pivot leaves out. False if no member is left."""
    candidates, branches = sets[CANDIDATES], sets[BRANCHES]
    unite(branches, candidates, sets[TRIED], words)
    enough = max(count_shared(candidates, candidates, words) - 1, 0)
    pivot, most, member = END, -1, first(branches, words, 0)
    while member != END and most < enough:
        shared = count_shared(candidates, matrix[member], words)
        if shared > most:
            pivot, most = member, shared
        found.tally[STEPS_LEFT] -= words
        member = first(branches, words, member + 1)
    subtract(branches, candidates, matrix[max(pivot, 0)], words)
    return pivot != END


@entry
def cover_conflicts(
    conflicts: Conflicts, found: Found, link: int, clique: Array, covered: Array, counts: Ints
) -> None:
    """Record maximal cliques until they hold `link` and each of its conflicts."""
    start, stop = conflicts.start[link], conflicts.start[link + 1]
    clique[0] = link
    if start == stop:
        _record(found, clique, 1)
    for arc in range(start, stop):
        if not covered[arc] and found.tally[STEPS_LEFT] >= 0:
            _record(found, clique, _grow(conflicts, found, clique, covered, counts))


@kernel
def _grow(conflicts: Conflicts, found: Found, clique: Array, covered: Array, counts: Ints) -> int:
    """Extend `clique[:1]` by the link that covers most new conflicts, for as long as one fits."""
    met, new = counts[0], counts[1]  # each link's conflicts with the clique, and those not covered
    candidates = conflicts.neighbours[_arcs(conflicts, clique[0])]
    for link in candidates:
        met[link] = new[link] = 0
    size, most = 0, 0
    while most >= 0:
        newest, size, most = clique[size], size + 1, -1
        start, stop = np.int64(conflicts.start[newest]), np.int64(conflicts.start[newest + 1])
        for arc in range(start, stop):
            met[conflicts.neighbours[arc]] += 1
            new[conflicts.neighbours[arc]] += not covered[arc]
        for link in candidates:
            if met[link] == size and new[link] > most:
                clique[size], most = link, new[link]
        found.tally[STEPS_LEFT] -= len(candidates) + 2 * (stop - start)
    for link in clique[:size]:
        met[link] = -1
    for link in clique[:size]:
        for arc in range(conflicts.start[link], conflicts.start[link + 1]):
            covered[arc] |= met[conflicts.neighbours[arc]] < 0
    for link in clique[:size]:
        met[link] = 0
    return size

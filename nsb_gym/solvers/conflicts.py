"""A conflict graph as kernels see it, their scratch memory, and its greedy schedules.

Its vertices are links. A link's neighbours are those that it conflicts with, and a schedule is an
independent set: it holds no two neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Ints, Records
from nsb_gym.compiling import kernel
from nsb_gym.limits import MAX_CONNECTED_LINKS, MAX_SOLVER_STEPS
from nsb_gym.randomness import Key, draw
from nsb_gym.solvers.bit_sets import fill, has, words_for
from nsb_gym.solvers.diagram import NO_DIAGRAM, make_diagram
from nsb_gym.solvers.graph import INDEX, Work
from nsb_gym.solvers.sorting import sort_by_weight

# A link of the component that is being solved. Three fields are lists, which share the array.
MEMBER = np.dtype(
    [
        ("weight", np.int64),
        ("uncovered", np.int64),  # the part of its weight that no clique of the bound has paid for
        ("picked", INDEX),  # list: the members that the schedule may hold, least certain first
        ("path", INDEX),  # list: the member taken at each depth of the search
        ("first_branch", INDEX),  # list: where each depth's branches start
    ],
    align=True,
)

# A competing link, as the local search sees it.
SEARCHED = np.dtype(
    [
        ("weight", np.int64),
        ("gain", np.int64),  # its weight, less that of its active neighbours
        ("freed", np.int64),  # the weight of those that the current chain has ejected
        ("start", INDEX),  # its neighbours are `competing[start:stop]`
        ("stop", INDEX),
        ("barred_in", INDEX),  # the last chain that added it or a neighbour
        ("active", np.bool_),
        ("untried", np.bool_),  # whether a chain should start from it
    ],
    align=True,
)

# One word of a bit set of links. Neighbours mostly have close numbers, so a few words hold them.
MASK = np.dtype([("word", INDEX), ("bits", np.int64)])

BRANCH = np.dtype([("bound", np.int64), ("member", INDEX)], align=True)
MAX_BRANCHES = 2**18

# The rows of `SetWork.sets`: the members that are not yet solved, three for passing use, and from
# FREE on one for each depth of the search.
LEFT, PENDING, NEAR, CLIQUE, FREE = range(5)


class Conflicts(NamedTuple):
    """Link `k` conflicts with `neighbours[start[k]:start[k + 1]]`, which are in order."""

    start: Array  # (m + 1,)
    neighbours: Array  # (2k,)
    mask_start: Array  # (m + 1,)
    masks: Records  # MASK: likewise, the bit set of each link and its neighbours
    diagram: Records  # (d,) DECISION, where d may be 0
    budget: int = MAX_SOLVER_STEPS  # for the exact solver's search in one slot


class SetWork(NamedTuple):
    """Scratch memory for one thread. No result depends on what an earlier slot left here."""

    marked: Ints  # a bit set of links; after `keep_independent`, those kept and their neighbours
    lists: Array  # (2, m + 1) lists of links, such as a component's and those scheduled so far
    weights: Ints  # (m,) with their tie-breakers, and 0 for a link that does not compete
    best: Ints  # (d,) the weight of the heaviest set below each node of the diagram
    column: Ints  # (m,) each link's count of neighbours, then one word of its row of `matrix`
    effort: Ints  # (1,) steps of a search since its caller last paused
    search: Records  # (m,) SEARCHED
    competing: Array  # (2k + 1,) `Conflicts.neighbours`, without the links that do not compete
    # The rest serves one component, of at most c links.
    members: Records  # (c + 1,) MEMBER
    matrix: Ints  # (c, words) for each member, the bit set of itself and its neighbours
    sets: Ints  # (FREE + c + 1, words)
    branches: Records  # BRANCH


def make_conflicts(n_links: int, pairs: Ints, *, diagram: bool = True) -> Conflicts:
    """Lay out `pairs`, a (k, 2) array that lists each pair of conflicting links once.

    The diagram can take a second to build, and only speeds up `heaviest_set`.
    """
    one, other = pairs.astype(np.int64, copy=False).T
    links = np.arange(n_links, dtype=np.int64)
    arcs = np.sort(np.concatenate([one << 32 | other, other << 32 | one, links << 32 | links]))
    firsts = np.flatnonzero(np.diff(arcs >> 6, prepend=-1))
    masks = np.zeros(len(firsts), MASK)
    masks["word"] = arcs[firsts].astype(INDEX) >> 6
    masks["bits"] = np.bitwise_or.reduceat(1 << (arcs & 63), firsts)
    mask_start = _starts(arcs[firsts], n_links)
    arcs = arcs[arcs >> 32 != arcs.astype(INDEX)]
    start, neighbours = _starts(arcs, n_links), arcs.astype(INDEX)
    is_wanted = diagram and n_links <= MAX_CONNECTED_LINKS
    decisions = make_diagram(start, neighbours) if is_wanted else NO_DIAGRAM
    return Conflicts(start, neighbours, mask_start, masks, decisions)


def _starts(arcs: Ints, n_links: int) -> Array:
    """Where each link's arcs start, if they are sorted and hold it in their upper 32 bits."""
    return np.searchsorted(arcs, np.arange(n_links + 1, dtype=np.int64) << 32).astype(INDEX)


def make_set_work(conflicts: Conflicts) -> SetWork:
    """Allocate the scratch memory for a conflict graph. Pages that go unused are never touched."""
    n_links = len(conflicts.start) - 1
    size = min(n_links, MAX_CONNECTED_LINKS)
    return SetWork(
        marked=np.zeros(words_for(n_links), np.int64),
        lists=np.zeros((2, n_links + 1), INDEX),
        weights=np.zeros(n_links, np.int64),
        best=np.zeros(len(conflicts.diagram), np.int64),
        column=np.zeros(n_links, np.int64),
        effort=np.zeros(1, np.int64),
        search=np.zeros(n_links, SEARCHED),
        competing=np.zeros(len(conflicts.neighbours) + 1, INDEX),
        members=np.zeros(size + 1, MEMBER),
        matrix=np.zeros((size, words_for(size)), np.int64),
        sets=np.zeros((FREE + size + 1, words_for(size)), np.int64),
        branches=np.zeros(min(size * (size + 1) // 2 + 1, MAX_BRANCHES), BRANCH),
    )


@kernel
def draw_tie_breakers(weights: Ints, work: Work, n_links: int, key: Key) -> None:
    """Scale the links' weights to a sum just under 2**62, and put random bits below them.

    Left to itself, a search would settle ties in favour of links with few neighbours. That
    starves the busiest ones, and raises MaxWeight's backlog by as much as 40%.
    """
    total = 0.0
    for index in range(n_links):
        total += work.link_weight[work.links[index]]
    room = 62 - math.frexp(total)[1]
    carry_bits = math.frexp(float(min(n_links, MAX_CONNECTED_LINKS)))[1]
    tie_bits = max(room - carry_bits, 0) if total < 2.0**53 else 11
    for link in range(weights.size):
        weights[link] = 0
    for index in range(n_links):
        link = work.links[index]
        scaled = (((work.link_weight[link] - 1) >> max(-room, 0)) + 1) << max(room, 0)
        weights[link] = scaled + (np.int64(draw(key, link) >> np.uint64(1)) >> (63 - tie_bits))


@kernel
def greedy_set(conflicts: Conflicts, set_work: SetWork, work: Work, n_links: int, key: Key) -> int:
    """Take each of `work.links[:n_links]` that fits, largest `work.link_weight` first.

    Equal links come in random order. The schedule is left in `work.links`; return its size.
    """
    sort_by_weight(work, n_links, key)
    return keep_independent(conflicts, set_work, work, n_links)


@kernel
def keep_independent(conflicts: Conflicts, set_work: SetWork, work: Work, n_links: int) -> int:
    """Drop each of `work.links[:n_links]` with a neighbour kept before it. Return how many stay."""
    fill(set_work.marked, 0, len(set_work.marked))
    count = 0
    for index in range(n_links):
        link = work.links[index]
        if still_fits(set_work, link):
            work.links[count] = link
            count += 1
            for place in range(conflicts.mask_start[link], conflicts.mask_start[link + 1]):
                mask = conflicts.masks[place]
                set_work.marked[mask["word"]] |= mask["bits"]
    return count


@kernel
def still_fits(set_work: SetWork, link: int) -> bool:
    """Whether `link` can join what `keep_independent` has just kept. A kept link cannot."""
    return not has(set_work.marked, link)

"""The heaviest independent set of a bit matrix: reductions, then branch and bound.

Each step of the work is taken from `budget`, and a function gives up once that is negative.
"""

from nsb_gym.compiling import kernel
from nsb_gym.solvers.bit_sets import (
    END,
    add,
    count_shared,
    fill,
    first,
    has,
    intersect,
    remove,
    subtract,
    unite,
)
from nsb_gym.solvers.conflicts import CLIQUE, FREE, LEFT, NEAR, PENDING, SetWork
from nsb_gym.solvers.graph import INDEX

# A step is one word of a bit set, and visiting a member takes this many more.
VISIT = 12


@kernel
def solve_component(
    set_work: SetWork, size: int, words: int, count: int, budget: int
) -> tuple[int, int]:
    """Add the best links to the `count` scheduled so far. Return the new count and the budget."""
    left = set_work.sets[LEFT]
    fill(left, size, words)
    n_picked, budget = _reduce(set_work, words, budget)
    while budget >= 0 and first(left, words, 0) != END:
        _split_off_piece(set_work, words)
        n_picked, budget = _search(set_work, words, n_picked, budget)
    # A member that a reduction picked gives way to any neighbour picked after it.
    fill(left, size, words)
    for index in range(n_picked - 1, -1, -1):
        member = set_work.members[INDEX(index)].picked
        if has(left, member):
            subtract(left, left, set_work.matrix[member], words)
            set_work.lists[1, count] = set_work.lists[0, member]
            count += 1
    return count, budget


@kernel
def _reduce(set_work: SetWork, words: int, budget: int) -> tuple[int, int]:
    """Drop from LEFT what needs no search. Return how many members that picks, and the budget.

    A member is picked if its neighbours all conflict, or if it outweighs them all together. They
    each lose its weight, and it gives way to any of them that is picked later. Otherwise it drops
    each neighbour that is no heavier and blocks all that it blocks.
    """
    members, matrix, sets = set_work.members, set_work.matrix, set_work.sets
    left, pending, near, beaten = sets[LEFT], sets[PENDING], sets[NEAR], sets[CLIQUE]
    intersect(pending, left, left, words)
    n_picked, member = 0, first(pending, words, 0)
    while member != END and budget >= 0:
        intersect(near, left, matrix[INDEX(member)], words)
        intersect(beaten, near, near, words)
        weight, others = members[INDEX(member)].weight, 0
        neighbour = first(near, words, 0)
        while neighbour != END:
            intersect(beaten, beaten, matrix[INDEX(neighbour)], words)
            others += members[INDEX(neighbour)].weight
            neighbour, budget = first(near, words, neighbour + 1), budget - words - VISIT
        is_clique = count_shared(near, beaten, words) == count_shared(near, near, words)
        picks = is_clique | (weight >= others - weight)
        members[INDEX(n_picked)].picked = member
        n_picked += picks
        if picks:
            intersect(beaten, near, near, words)
        else:
            remove(beaten, member)
        neighbour = first(beaten, words, 0)
        while neighbour != END:
            spare = members[INDEX(neighbour)].weight - weight
            if picks | (spare <= 0):
                members[INDEX(neighbour)].weight = spare
                unite(pending, pending, matrix[INDEX(neighbour)], words)
            if spare <= 0:
                remove(left, neighbour)
            neighbour = first(beaten, words, neighbour + 1)
        remove(pending, member)
        intersect(pending, pending, left, words)
        member = first(pending, words, member)
        if member == END:
            member = first(pending, words, 0)
    return n_picked, budget


@kernel
def _split_off_piece(set_work: SetWork, words: int) -> None:
    """Move a connected piece of LEFT to FREE."""
    left, piece, pending = set_work.sets[LEFT], set_work.sets[FREE], set_work.sets[PENDING]
    fill(piece, 0, words)
    fill(pending, 0, words)
    member = first(left, words, 0)
    while member != END:
        add(piece, member)
        remove(left, member)
        unite(pending, pending, set_work.matrix[INDEX(member)], words)
        intersect(pending, pending, left, words)
        member = first(pending, words, 0)


@kernel
def _search(set_work: SetWork, words: int, n_picked: int, budget: int) -> tuple[int, int]:
    """Pick the best of FREE. Return how many members are then picked, and the budget.

    At each depth, row `FREE + depth` holds the members that fit the path and have not been tried.
    """
    members, branches, sets = set_work.members, set_work.branches, set_work.sets
    best = best_size = weight = depth = top = 0
    while budget >= 0:
        members[INDEX(depth)].first_branch = top
        top, budget = _list_branches(set_work, words, depth, best - weight, top, budget)
        while (
            top == members[INDEX(depth)].first_branch
            or weight + branches[INDEX(top - 1)].bound <= best
        ):
            if depth == 0:
                return n_picked + best_size, budget
            top, depth = members[INDEX(depth)].first_branch, depth - 1
            weight -= members[members[INDEX(depth)].path].weight
        top -= 1
        member, free = branches[INDEX(top)].member, sets[INDEX(FREE + depth)]
        remove(free, member)
        subtract(sets[INDEX(FREE + depth + 1)], free, set_work.matrix[member], words)
        members[INDEX(depth)].path = member
        weight, depth = weight + members[member].weight, depth + 1
        if weight > best:
            best, best_size = weight, depth
            for step in range(depth):
                members[n_picked + step].picked = members[step].path
    return n_picked, budget


@kernel
def _list_branches(
    set_work: SetWork, words: int, depth: int, needed: int, top: int, budget: int
) -> tuple[int, int]:
    """Stack the members of which a set heavier than `needed` holds one. Return top and budget.

    A schedule has at most one member of a clique. So cliques, each with a price, are added until
    each member's cliques pay for its weight. The sum of the prices at that moment bounds every set
    of that member and those paid for before it.
    """
    members, matrix, sets = set_work.members, set_work.matrix, set_work.sets
    unpaid, clique = sets[PENDING], sets[CLIQUE]
    intersect(unpaid, sets[INDEX(FREE + depth)], sets[INDEX(FREE + depth)], words)
    member = first(unpaid, words, 0)
    while member != END:
        members[INDEX(member)].uncovered = members[INDEX(member)].weight
        member = first(unpaid, words, member + 1)
    if top + count_shared(unpaid, unpaid, words) >= len(set_work.branches):
        return top, -1
    bound, member = 0, first(unpaid, words, 0)
    while member != END:
        price = members[INDEX(member)].uncovered
        intersect(clique, unpaid, unpaid, words)
        while member != END:
            intersect(clique, clique, matrix[INDEX(member)], words)
            # Paying the larger of two close weights saves a clique for their difference.
            owed = members[INDEX(member)].uncovered
            price = max(price, owed) if abs(price - owed) <= price >> 3 else min(price, owed)
            member, budget = first(clique, words, member + 1), budget - words - VISIT
        bound += price
        member = first(clique, words, 0)
        while member != END:
            members[INDEX(member)].uncovered -= price
            is_paid = members[INDEX(member)].uncovered <= 0
            unpaid[INDEX(member >> 6)] ^= is_paid << (member & 63)
            branch = set_work.branches[INDEX(top)]
            branch.member, branch.bound = member, bound
            top += is_paid & (bound > needed)
            member = first(clique, words, member + 1)
        member = first(unpaid, words, 0)
    return top, budget

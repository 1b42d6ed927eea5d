"""A stable sort that never branches on the data: a mispredicted comparison costs ten good ones."""

from nsb_gym.arrays import Array
from nsb_gym.compiling import kernel
from nsb_gym.randomness import Key, shuffle
from nsb_gym.solvers.graph import BUCKETS, INDEX, Work

FEW = 64


@kernel
def sort_by_weight(work: Work, n_links: int, key: Key) -> None:
    """Sort `work.links[:n_links]`, largest `work.link_weight` first, and equal ones at random."""
    shuffle(work.links, n_links, key)
    for index in range(n_links):
        work.keys[0, index] = work.link_weight[work.links[index]]
    sort_descending(work.links, n_links, work)


@kernel
def sort_descending(items: Array, count: int, work: Work) -> None:
    """Sort `items[:count]` by `work.keys[0, :count]`, largest first. Keys are not negative."""
    keys = work.keys[0]
    used_bits = 0
    for index in range(count):
        used_bits |= keys[index]
    digit_bits = 1
    while 1 << digit_bits <= min(used_bits, 4 * count, BUCKETS - 1):
        digit_bits += 1
    if used_bits >> digit_bits and count <= FEW:
        _sort_by_comparing_all(items, count, work)
        return
    shift = 0
    while used_bits >> shift:
        if (used_bits >> shift) & 1:
            _sort_by_digit(items, count, work, shift, (1 << digit_bits) - 1)
            shift = min(shift + digit_bits, 63)
        else:
            shift += 1


@kernel
def _sort_by_comparing_all(items: Array, count: int, work: Work) -> None:
    """An item's place is the number of items that beat it."""
    keys = work.keys[0]
    for index in range(count):
        key, place = keys[index], 0
        for other in range(count):
            place += keys[other] > key - (other < index)
        work.spare[INDEX(place)] = items[index]
    for index in range(count):
        items[index] = work.spare[index]


@kernel
def _sort_by_digit(items: Array, count: int, work: Work, shift: int, mask: int) -> None:
    """One pass of a radix sort. Keys below a few times `count` need only one."""
    keys, moved_keys, next_place = work.keys[0], work.keys[1], work.buckets
    for digit in range(mask + 1):
        next_place[digit] = 0
    for index in range(count):
        next_place[INDEX(~keys[index] >> shift & mask)] += 1
    placed = 0
    for digit in range(mask + 1):
        next_place[digit], placed = placed, placed + next_place[digit]
    for index in range(count):
        bucket = INDEX(~keys[index] >> shift & mask)
        place = next_place[bucket]
        next_place[bucket] = place + 1
        work.spare[place], moved_keys[place] = items[index], keys[index]
    for index in range(count):
        items[index], keys[index] = work.spare[index], moved_keys[index]

"""Sets of small numbers, each a row of int64 of which the first `words` are in use."""

import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.compiling import kernel
from nsb_gym.compiling.intrinsics import count_bits
from nsb_gym.solvers.graph import INDEX

END = -1


@kernel
def words_for(size: int) -> int:
    return (size + 63) >> 6


@kernel
def add(items: Ints, item: int) -> None:
    items[INDEX(item >> 6)] |= 1 << (item & 63)


@kernel
def remove(items: Ints, item: int) -> None:
    items[INDEX(item >> 6)] &= ~(1 << (item & 63))


@kernel
def has(items: Ints, item: int) -> bool:
    return (items[INDEX(item >> 6)] >> (item & 63)) & 1 != 0


@kernel
def fill(items: Ints, size: int, words: int) -> None:
    """Make `items` hold the numbers below `size`, and no others."""
    for word in range(words):
        left = max(size - 64 * word, 0)
        items[word] = -1 if left >= 64 else ~(-1 << left)


@kernel
def intersect(result: Ints, one: Ints, other: Ints, words: int) -> None:
    for word in range(words):
        result[word] = one[word] & other[word]


@kernel
def subtract(result: Ints, one: Ints, other: Ints, words: int) -> None:
    for word in range(words):
        result[word] = one[word] & ~other[word]


@kernel
def unite(result: Ints, one: Ints, other: Ints, words: int) -> None:
    for word in range(words):
        result[word] = one[word] | other[word]


@kernel
def count_shared(one: Ints, other: Ints, words: int) -> int:
    count = 0
    for word in range(words):
        count += count_bits(one[word] & other[word])
    return count


@kernel
def lowest(word: int) -> int:
    """The place of the lowest bit that is set."""
    bits = np.uint64(word)  # A signed subtraction would overflow at the top bit.
    return count_bits(~bits & (bits - np.uint64(1)))


@kernel
def first(items: Ints, words: int, start: int) -> int:
    """The least member from `start` on, or END."""
    wanted = -1 << (start & 63)
    for word in range(start >> 6, words):
        found = items[INDEX(word)] & wanted
        if found:
            return 64 * word + lowest(found)
        wanted = -1
    return END

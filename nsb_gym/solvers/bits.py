"""Listing the few items of many that pass a test, with next to no mispredicted branches.

The test fills a word, a bit for each item, in a loop that the compiler turns into vector code.
"""

from typing import Any

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.compiling import kernel
from nsb_gym.compiling.intrinsics import count_bits

WORD = 64

# `append_bits` may write this far past the items that it lists.
OVERSHOOT = 8


@kernel
def bit(passes: bool, place: int) -> Any:
    return np.uint64(passes) << np.uint64(place)


@kernel
def append_bits(word: Any, first: int, found: Array, count: int) -> int:
    """Append `first + place` to `found[:count]` for each bit that is set. Return the new count."""
    end = count + count_bits(word)
    while count < end:
        for ahead in range(OVERSHOOT):
            below_lowest = ~word & (word - np.uint64(1))
            found[np.uint32(count + ahead)] = first + count_bits(below_lowest)
            word &= word - np.uint64(1)
        count += OVERSHOOT
    return end


@kernel
def list_between(values: Array, low: int, high: int, found: Array) -> int:
    """List in `found` the indices with `low <= value < high`. Return how many there are."""
    count = 0
    for first in range(0, values.size, WORD):
        word, part = np.uint64(0), values[first : first + WORD]
        for place in range(part.size):
            word |= bit((low <= part[place]) & (part[place] < high), place)
        count = append_bits(word, first, found, count)
    return count

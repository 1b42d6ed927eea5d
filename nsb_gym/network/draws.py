"""Random integers that are the same on every machine and in every library version."""

import numpy as np

from nsb_gym.arrays import Array, Ints

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


class Draws:
    """The SplitMix64 stream of Steele, Lea and Flood, drawn an array at a time."""

    def __init__(self, seed: int) -> None:
        self._seed = np.uint64(seed)
        self._drawn = 0

    def words(self, count: int) -> Array:
        """Return the next `count` outputs, as uint64."""
        steps = np.arange(self._drawn + 1, self._drawn + count + 1, dtype=np.uint64)
        self._drawn += count
        word = self._seed + steps * _GOLDEN_GAMMA
        word = (word ^ (word >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> 27)) * np.uint64(0x94D049BB133111EB)
        return word ^ (word >> 31)

    def below(self, bound: int, count: int) -> Ints:
        """Return `count` integers from `range(bound)`, uniform to within `bound / 2**64`."""
        return (self.words(count) % np.uint64(bound)).astype(np.int64)

    def permutation(self, count: int) -> Ints:
        """Return `range(count)` in random order. Words never repeat, so any sort agrees."""
        return np.argsort(self.words(count))

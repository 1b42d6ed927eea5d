"""The space of matchings. Saved SB3 models refer to this module and class by name."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from nsb_gym.arrays import Ints


class MatchingSpace(spaces.MultiBinary):
    """A `MultiBinary` over the links whose samples are matchings.

    It contains every 0/1 vector, because the environment can repair any of them.
    """

    def __init__(self, links: Ints) -> None:
        super().__init__(len(links))
        self.links = links

    def sample(self, mask: Any = None, probability: Any = None) -> NDArray[np.int8]:
        """A random maximal matching: of all links, or of a `MultiBinary` sample if it is masked."""
        plain = mask is None and probability is None
        offered = np.ones(self.shape, np.int8) if plain else super().sample(mask, probability)
        order = self.np_random.permutation(np.flatnonzero(offered))
        if mask is not None:
            order = order[np.argsort(mask[order] != 1, kind="stable")]  # Required links go first.
        matching = np.zeros(self.shape, np.int8)
        busy: set[int] = set()
        for link, ends in zip(order.tolist(), self.links[order].tolist(), strict=True):
            if busy.isdisjoint(ends):
                busy.update(ends)
                matching[link] = 1
        return matching

"""The space of schedules. Saved SB3 models refer to this module and class by name."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from nsb_gym.arrays import Array, Ints


class MatchingSpace(spaces.MultiBinary):
    """A `MultiBinary` over the links whose samples are feasible schedules.

    It contains every 0/1 vector, because the environment can repair any of them.
    """

    # Beyond one-hop interference: where each link's rivals start, and all of them in turn.
    rivals: tuple[Array, ...] | None = None

    def __init__(self, links: Ints, rivals: tuple[Array, ...] | None = None) -> None:
        super().__init__(len(links))
        self.links, self.rivals = links, rivals

    def sample(self, mask: Any = None, probability: Any = None) -> NDArray[np.int8]:
        """A random maximal schedule: of all links, or of a `MultiBinary` sample if it is masked."""
        plain = mask is None and probability is None
        offered = np.ones(self.shape, np.int8) if plain else super().sample(mask, probability)
        order = self.np_random.permutation(np.flatnonzero(offered))
        if mask is not None:
            order = order[np.argsort(mask[order] != 1, kind="stable")]  # Required links go first.
        schedule = np.zeros(self.shape, np.int8)
        if self.rivals is None:
            busy: set[int] = set()
            for link, ends in zip(order.tolist(), self.links[order].tolist(), strict=True):
                if busy.isdisjoint(ends):
                    busy.update(ends)
                    schedule[link] = 1
        else:
            (start, rivals), blocked = self.rivals, np.zeros(self.shape, bool)
            for link in order.tolist():
                if not blocked[link]:
                    blocked[rivals[start[link] : start[link + 1]]] = True
                    schedule[link] = 1
        return schedule

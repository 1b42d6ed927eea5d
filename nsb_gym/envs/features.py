"""Where each feature lies in the flat `features` observation."""

from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.kernels import features as kernel

# Above log(1 + the most packets that a network can hold).
FEATURE_CEILING = 36.0


class FeatureLayout(NamedTuple):
    n_nodes: int
    n_links: int
    sequential: bool

    @property
    def link_width(self) -> int:
        return len(kernel.SEQUENTIAL_LINK_FEATURES if self.sequential else kernel.LINK_FEATURES)

    @property
    def size(self) -> int:
        return self.n_nodes * kernel.NODE_WIDTH + self.n_links * self.link_width + kernel.FRAME

    def split(self, features: Any) -> tuple[Any, Any, Any]:
        """View `(..., size)` as nodes `(..., n, 7)`, links `(..., m, width)` and frame `(..., 3)`.

        It works on NumPy arrays and on torch tensors.
        """
        leading, links_start = features.shape[:-1], self.n_nodes * kernel.NODE_WIDTH
        nodes, links = features[..., :links_start], features[..., links_start : -kernel.FRAME]
        return (
            nodes.reshape(*leading, self.n_nodes, kernel.NODE_WIDTH),
            links.reshape(*leading, self.n_links, self.link_width),
            features[..., -kernel.FRAME :],
        )

    def constants(self, ends: Ints, busy_share: Floats) -> Array:
        """A row with only the rates set. `busy_share` is each link's rate over its capacity."""
        row = np.zeros(self.size, np.float32)
        nodes, links, _ = self.split(row)
        node_share = np.bincount(ends.ravel(), np.repeat(busy_share, 2), self.n_nodes)
        nodes[:, kernel.RATE] = np.log1p(node_share)
        links[:, kernel.LINK_RATE] = np.log1p(busy_share)
        return row

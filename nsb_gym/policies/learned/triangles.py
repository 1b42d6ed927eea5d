"""The triangles that the policy watches. Like a node, a triangle serves one link a slot."""

from itertools import combinations

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.network import Network
from nsb_gym.network.model import link_keys
from nsb_gym.solvers.graph import INDEX

# A dense graph has far more triangles than links, and its nodes fill up before they do.
MAX_DEGREE = 8


def find_triangles(network: Network) -> Array:
    """The `(t, 3)` links of each triangle that has a corner with at most MAX_DEGREE links.

    Each is found once, from its corner of least degree, so the cost is linear in the links.
    """
    n_nodes, degree = network.n_nodes, network.degree
    # Turn each link to point away from its end of lower rank, and group the links by that end.
    ends = network.links
    rank = degree[ends] * n_nodes + ends
    corner, far = np.where(rank[:, :1] < rank[:, 1:], ends, ends[:, ::-1]).T
    sides = np.flatnonzero(degree[corner] <= MAX_DEGREE)
    sides = sides[np.argsort(corner[sides], kind="stable")]
    count = np.bincount(corner[sides], minlength=n_nodes)
    start = np.cumsum(count) - count

    keys = link_keys(ends, n_nodes)
    by_key = np.argsort(keys)
    found = [np.zeros((0, 3), np.int64)]
    for places in combinations(range(count.max()), 2):
        pairs = sides[start[count > places[1], None] + places]
        wanted = link_keys(far[pairs], n_nodes)
        third = by_key[np.searchsorted(keys, wanted, sorter=by_key) % len(keys)]
        found.append(np.column_stack([pairs, third])[keys[third] == wanted])
    return np.vstack(found).astype(INDEX)

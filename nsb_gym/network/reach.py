"""The pairs of links that are near each other, by hops or by distance.

Each function returns `(k, 2)` link indices, lower first and sorted. The work is products of sparse
boolean matrices, made a piece at a time so that too many conflicts are refused early.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Ints
from nsb_gym.errors import InputError
from nsb_gym.network.geometry import sorted_links, within_distance
from nsb_gym.network.listing import warn
from nsb_gym.network.model import Network

Matrix = Any  # a `scipy.sparse.csr_array` of bools

_PIECE = 10_000_000  # multiplications


def within_hops(network: Network, hops: int) -> Ints:
    """Links at most `hops` steps apart in the line graph: two ends are `hops - 1` links apart."""
    ends = reached = _ends(network)
    step = _closeness(network.links, network.n_nodes)
    for _ in range(hops - 1):
        before, reached = reached.nnz, _product(reached, step)
        if reached.nnz == before:
            break
        # Every link at a reached node is a neighbour, and is counted here at most twice.
        if (reached @ network.degree).sum() // 2 - network.n_links > 2 * limits.MAX_CONFLICTS:
            raise too_many_conflicts()
    return _pairs(_product(reached, ends.T.tocsr()))


def within_range(network: Network, distance: float) -> Ints:
    """Links that have ends at most `distance` apart."""
    if network.coordinates is None:
        raise InputError(
            f"a range needs the nodes' positions, and {network.name} has none; "
            'give it positions, or use "hops:K"'
        )
    linked = np.flatnonzero(network.degree)
    try:
        close = linked[within_distance(network.coordinates[linked], distance, network.geographic)]
    except InputError:
        raise too_many_conflicts() from None
    if (
        network.geographic
        and distance
        and np.ptp(network.coordinates[close, :2], axis=1).sum() == 0
    ):
        cause = "a range on latitude and longitude is in metres"
        warn(network.name, [f"{cause}, and no two sites are within {distance:g} of each other"])
    ends = _ends(network)
    return _pairs(_product(_product(ends, _closeness(close, network.n_nodes)), ends.T.tocsr()))


def too_many_conflicts() -> InputError:
    return InputError(
        f"more than the limit of {limits.MAX_CONFLICTS:,} pairs of links conflict; "
        "use a smaller network or a shorter reach"
    )


def _matrix(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows), np.bool_), (rows, columns)), shape=shape)


def _ends(network: Network) -> Matrix:
    """(m, n): whether a node is an end of a link."""
    links = np.arange(2 * network.n_links) // 2
    return _matrix(links, network.links.ravel(), (network.n_links, network.n_nodes))


def _closeness(pairs: Ints, n_nodes: int) -> Matrix:
    """(n, n): whether two nodes are the same, or one of `pairs`."""
    (one, other), nodes = pairs.T, np.arange(n_nodes)
    return _matrix(np.r_[one, other, nodes], np.r_[other, one, nodes], (n_nodes, n_nodes))


def _product(left: Matrix, right: Matrix) -> Matrix:
    """Multiply, where `left` has a row for each link, unless that shows too many conflicts.

    A link that reaches some nodes or links has at least half as many neighbours, less one.
    """
    from scipy.sparse import vstack

    n_links = left.shape[0]
    cost = np.cumsum(left @ np.diff(right.indptr).astype(np.int64))
    cuts = np.r_[0, np.flatnonzero(np.diff(cost // _PIECE)) + 1, n_links]
    pieces, room = [], 4 * limits.MAX_CONFLICTS + 2 * n_links
    for start, stop in pairwise(cuts):
        pieces.append(left[start:stop] @ right)
        room -= pieces[-1].nnz
        if room < 0:
            raise too_many_conflicts()
    return vstack(pieces, format="csr")


def _pairs(conflicting: Matrix) -> Ints:
    n_links = conflicting.shape[0]
    if conflicting.nnz - n_links > 2 * limits.MAX_CONFLICTS:
        raise too_many_conflicts()
    one, other = conflicting.nonzero()
    is_kept = one < other
    return sorted_links(np.column_stack([one[is_kept], other[is_kept]]).astype(np.int64), n_links)

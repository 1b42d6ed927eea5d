"""The random topologies. Each is a function of its arguments alone, in exact arithmetic."""

import math
from itertools import product

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Ints
from nsb_gym.checks import whole_number
from nsb_gym.errors import InputError
from nsb_gym.network.draws import Draws
from nsb_gym.network.geometry import Point, delaunay, pairs_within, sorted_links, squared_distance
from nsb_gym.network.model import check_size, link_keys
from nsb_gym.network.shapes import Shape, complete

# Points lie on a square lattice this wide, so their squared distances are exact in a float64.
_SIDE = 2**24
_MEAN_DEGREE = 6

# The first seeds that give the paper's counts: 79 links with a maximum degree of 7, and connected.
MESH_SEED = 24
RANDOM_SEED = 0


def mesh(size: int = 30, seed: int = MESH_SEED) -> Shape:
    """The Delaunay triangulation of random points in the unit square, numbered left to right."""
    points = sorted(_spaced_points(whole_number("N", size, 3, 100_000), Draws(seed)))
    return Shape(size, delaunay(points), np.array(points) / _SIDE)


def random(size: int = 100, n_links: int = 248, seed: int = RANDOM_SEED) -> Shape:
    """A uniform choice among the graphs with these counts: Erdős and Rényi's G(n, m)."""
    check_size("too large", whole_number("N", size, 2), n_links)
    n_pairs = size * (size - 1) // 2
    whole_number("M", n_links, 1, n_pairs)
    draws = Draws(seed)
    if 2 * n_links > n_pairs:
        pairs = np.column_stack(np.triu_indices(size, 1))[draws.permutation(n_pairs)]
    else:
        pairs = np.empty((0, 2), np.int64)
        while len(pairs) < n_links:
            pairs = np.vstack([pairs, draws.below(size, 2 * n_links).reshape(-1, 2)])
            pairs = pairs[pairs[:, 0] != pairs[:, 1]]
            pairs = pairs[np.sort(np.unique(link_keys(pairs, size), return_index=True)[1])]
    return Shape(size, sorted_links(pairs[:n_links], size))


def regular(size: int, degree: int, seed: int = 0) -> Shape:
    """Pair up `degree` stubs per node at random. Parallel edges become a link's packets."""
    n_stubs = whole_number("N", size, 2) * whole_number("D", degree, 1, 100_000)
    check_size("too large", size, n_stubs // 2)
    if n_stubs % 2:
        raise InputError("N or D must be even, because every edge has two ends")
    draws = Draws(seed)
    pairs = (draws.permutation(n_stubs) // degree).reshape(-1, 2)
    for loop in np.flatnonzero(pairs[:, 0] == pairs[:, 1]):
        # Trading an end with an edge that avoids this node keeps all degrees and makes no loop.
        while pairs[loop, 0] == pairs[loop, 1]:
            other = draws.below(len(pairs), 1)[0]
            if pairs[loop, 0] not in pairs[other]:
                pairs[loop, 1], pairs[other, 0] = pairs[other, 0], pairs[loop, 1]
    keys, packets = np.unique(link_keys(pairs, size), return_counts=True)
    return Shape(size, np.column_stack(np.divmod(keys, size)), packets=packets)


def geometric(size: int, seed: int = 0) -> Shape:
    """Uniform points in the unit square, in Z-order, linked within the range for mean degree 6."""
    whole_number("N", size, 2, limits.MAX_NODES)
    points = Draws(seed).below(_SIDE, 2 * size).reshape(-1, 2)
    points = points[np.argsort(_z_order(points), kind="stable")]
    if size <= _MEAN_DEGREE + 1:
        return Shape(size, complete(size).links, points / _SIDE)
    # Half-way between two integers, so that no rounding can move a pair across the boundary.
    reach = math.sqrt(_range_for(_MEAN_DEGREE / (size - 1)) ** 2 + 0.5)
    return Shape(size, pairs_within(points.astype(np.float64), reach), points / _SIDE)


def _spaced_points(count: int, draws: Draws) -> list[Point]:
    """Draw uniform points, passing over any that lands within `gap` of an earlier one."""
    gap = 2 * _SIDE // math.isqrt(9 * count)
    cells: dict[Point, list[Point]] = {}
    points: list[Point] = []
    while len(points) < count:
        for x, y in draws.below(_SIDE, 2 * count).reshape(-1, 2).tolist():
            column, row = x // gap, y // gap
            around = product(range(column - 1, column + 2), range(row - 1, row + 2))
            near = (point for cell in around for point in cells.get(cell, ()))
            if all(squared_distance(point, (x, y)) >= gap**2 for point in near):
                cells.setdefault((column, row), []).append((x, y))
                points.append((x, y))
    return points[:count]


def _range_for(probability: float) -> int:
    """Return the lattice distance within which two uniform points lie with this probability."""
    low, high = 0, _SIDE
    while high - low > 1:
        middle = (low + high) // 2
        r = middle / _SIDE
        # The disc's area, less what the square's borders cut off on average.
        if r * r * (math.pi - 8 / 3 * r + r * r / 2) < probability:
            low = middle
        else:
            high = middle
    return high


def _z_order(points: Ints) -> Ints:
    """Interleave the bits of x and y, so that nearby points mostly get nearby keys."""
    byte = np.arange(256)
    spread = np.sum([(byte >> bit & 1) << 2 * bit for bit in range(8)], axis=0)
    wide = sum(spread[points >> shift & 255] << 2 * shift for shift in (0, 8, 16))
    return np.asarray(wide) @ (1, 2)

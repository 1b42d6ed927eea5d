"""Links from positions: by radio range, and by Delaunay triangulation."""

from itertools import pairwise

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Floats, Ints
from nsb_gym.errors import InputError
from nsb_gym.network.model import link_keys

Point = tuple[int, int]

_EARTH_RADIUS = 6_371_008.8  # metres
_ROUNDING = 1 + 1e-9  # So that 0.4 and 0.1 are within 0.3 of each other.


def sorted_links(pairs: Ints, n_nodes: int) -> Ints:
    """Return `(k, 2)` pairs with the lower index first, in sorted order."""
    return np.column_stack(np.divmod(np.sort(link_keys(pairs, n_nodes)), n_nodes))


def within_distance(points: Floats, distance: float, geographic: bool) -> Ints:
    """Return the sorted pairs of a network's coordinates that are at most a user's range apart.

    This is the one distance of `radio_range` and `range:R`. It counts any height, and for
    longitude and latitude it is in metres along the Earth's surface.
    """
    if geographic:
        longitude, latitude = np.radians(points[:, :2]).T
        ring = np.cos(latitude)
        sphere = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        points = np.column_stack([*sphere, points[:, 2:] / _EARTH_RADIUS])
        angle = distance / _EARTH_RADIUS
        distance = 2 * np.sin(angle / 2) if angle < np.pi else angle  # The chord under that arc.
    return pairs_within(points, distance * _ROUNDING)


def pairs_within(points: Floats, distance: float) -> Ints:
    """Return the sorted index pairs of the `(n, d)` points that are at most `distance` apart."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    could_exceed = len(points) ** 2 > 2 * limits.MAX_LINKS
    if could_exceed and _count_exceeds_limit(points, distance):
        raise InputError(
            f"the radio range gives more than the limit of {limits.MAX_LINKS:,} links; shorten it"
        )
    pairs = tree.query_pairs(distance, output_type="ndarray").astype(np.int64)
    return sorted_links(pairs, len(points))


def _count_exceeds_limit(points: Floats, distance: float) -> bool:
    """Count without listing, on ever larger subsets, so that a vast range is found out early."""
    from scipy.spatial import KDTree

    for stride in (256, 16, 1):
        tree = KDTree(points[::stride])
        if tree.count_neighbors(tree, distance) - tree.n > 2 * limits.MAX_LINKS:
            return True
    return False


def delaunay(points: list[Point]) -> Ints:
    """Return the sorted links of the Delaunay triangulation of distinct, sorted points.

    Each point joins the sides of the hull that it can see, and Lawson's flips then restore the
    empty-circle property. The arithmetic is on Python integers, so every machine agrees.
    """
    # apex[a, b] is c for each anticlockwise triangle a, b, c.
    apex: dict[tuple[int, int], int] = {}
    lower: list[int] = []
    upper: list[int] = []
    for new, point in enumerate(points):
        while len(lower) > 1 and _turn(points[lower[-2]], points[lower[-1]], point) < 0:
            _attach(apex, points, lower.pop(), lower[-1], new)
        while len(upper) > 1 and _turn(points[upper[-2]], points[upper[-1]], point) > 0:
            _attach(apex, points, upper[-2], upper.pop(), new)
        lower.append(new)
        upper.append(new)
    sides = {(min(side), max(side)) for side in (*apex, *pairwise(lower))}
    return np.array(sorted(sides), np.int64)


def _attach(
    apex: dict[tuple[int, int], int], points: list[Point], start: int, end: int, new: int
) -> None:
    """Add the anticlockwise triangle `start, end, new`, flipping each side that `new` spoils."""
    sides = [(start, end)]
    while sides:
        a, b = sides.pop()
        far = apex.get((b, a))
        if far is not None and _in_circle(points[a], points[b], points[new], points[far]):
            del apex[b, a]
            apex.pop((a, b), None)
            sides += [(a, far), (far, b)]
        else:
            apex[a, b], apex[b, new], apex[new, a] = new, a, b


def _turn(a: Point, b: Point, c: Point) -> int:
    """Twice the area of the triangle: positive if it runs anticlockwise."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _in_circle(a: Point, b: Point, c: Point, point: Point) -> bool:
    """Tell whether `point` is strictly inside the circle through the anticlockwise triangle."""
    return (
        squared_distance(a, point) * _turn(point, b, c)
        + squared_distance(b, point) * _turn(point, c, a)
        + squared_distance(c, point) * _turn(point, a, b)
    ) > 0


def squared_distance(a: Point, b: Point) -> int:
    """Return the exact squared distance between two points."""
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2

"""Where the nodes go. The same network always gets the same picture."""

from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.drawing.marks import HEADING_HEIGHT, PANEL_HEIGHT, PANEL_WIDTH
from nsb_gym.network import Network

MARGIN = 28
PIVOTS = 40
# Refining compares all pairs of nodes in each round.
MAX_REFINED_NODES = 800
ROUNDS = 120
SPREADING_ROUNDS = 60
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Outline(NamedTuple):
    """What a layout needs of a `Network`, for a graph that is none. It may have no links."""

    n_nodes: int
    links: Ints
    positions: Floats | None


def place_in_panel(network: Network | Outline, margin: float = MARGIN) -> Floats:
    """`(n, 2)` points that fill a panel below its heading."""
    width, height = PANEL_WIDTH, PANEL_HEIGHT - HEADING_HEIGHT
    points = place_nodes(network, width - 2 * margin, height - 2 * margin)
    return points + np.array([width / 2, HEADING_HEIGHT + height / 2])


def place_nodes(network: Network | Outline, width: float, height: float) -> Floats:
    """`(n, 2)` points in a box of this size around the origin, with y downwards."""
    if network.n_nodes == 1:
        return np.zeros((1, 2))
    points = network.positions
    if points is None or (points == points[0]).all():
        points = _stretched(_by_hops(network))
    points = points / np.abs(points).max()  # Differences of the largest floats would overflow.
    points = points - (points.min(axis=0) + points.max(axis=0)) / 2
    return points * (1, -1) / max((np.ptp(points, axis=0) / (width, height)).max(), 1e-300)


def spread(points: Floats, gap: float) -> Floats:
    """Push points of a panel apart until they are about `gap` from each other."""
    from scipy.spatial import KDTree

    if len(points) > MAX_REFINED_NODES:
        return points
    low, high = (MARGIN, HEADING_HEIGHT + MARGIN), (PANEL_WIDTH - MARGIN, PANEL_HEIGHT - MARGIN)
    points = points + 0.1 * _spiral(len(points))
    for _ in range(SPREADING_ROUNDS):
        one, other = KDTree(points).query_pairs(gap, output_type="ndarray").T
        apart = points[one] - points[other]
        push = 0.4 * apart * (gap / np.linalg.norm(apart, axis=1, keepdims=True).clip(1e-9) - 1)
        np.add.at(points, one, push)
        np.add.at(points, other, -push)
        points = points.clip(low, high)
    return points


def node_spacing(points: Floats) -> float:
    """The distance to the nearest other node, for a node in a crowded part."""
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    nearest = KDTree(distinct).query(distinct, k=2)[0][:, 1]
    return float(np.quantile(nearest, 0.2, method="lower"))


def _by_hops(network: Network | Outline) -> Floats:
    """Points whose distances follow the hops between the nodes."""
    size = network.n_nodes
    refine = size <= MAX_REFINED_NODES
    pivots = np.arange(size) if refine else np.linspace(0, size - 1, PIVOTS).astype(np.int64)
    hops = _hops(network, pivots)
    points = _project(hops)
    points += 0.3 * _spiral(size)  # Nodes with the same neighbours land on one spot.
    return _relax(points, hops) if refine else points


def _spiral(size: int) -> Floats:
    """`(size, 2)` distinct points of the unit disc, as in a sunflower."""
    node = np.arange(size)
    spiral = np.sqrt((node + 1) / size) * np.exp(1j * GOLDEN_ANGLE * node)
    return np.column_stack([spiral.real, spiral.imag])


def _hops(network: Network | Outline, sources: Ints) -> Floats:
    """`(n, sources)` path lengths. Separate components count as just beyond the longest path."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import shortest_path

    ends = tuple(network.links.T.astype(np.int32))
    graph = csr_array((np.ones(len(network.links)), ends), shape=(network.n_nodes,) * 2)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=sources).T
    reachable = np.isfinite(hops)
    return np.where(reachable, hops, hops[reachable].max() + 1)


def _project(hops: Floats) -> Floats:
    """Classical scaling from pivots (Brandes and Pich), about as wide as the longest path."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(values[:2])
    points *= np.where(np.arange(len(points)) @ points < 0, -1, 1)  # LAPACK's signs are arbitrary.
    return points * hops.max() / max(np.ptp(points), 1e-9)


def _relax(points: Floats, hops: Floats) -> Floats:
    """Stress majorization: each node moves to the weighted mean of where the others want it."""
    inverse = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weight = inverse**2
    total = weight.sum(axis=1, keepdims=True)
    for _ in range(ROUNDS):
        x, y = points.T
        push = inverse / np.sqrt((x[:, None] - x) ** 2 + (y[:, None] - y) ** 2 + 1e-9)
        wanted = (weight - push) @ points + push.sum(axis=1, keepdims=True) * points
        points = 0.1 * points + 0.9 * wanted / total  # Undamped, a single link would oscillate.
    return points


def _stretched(points: Floats) -> Floats:
    """Widen the narrow side by up to a half, to use more of a square panel."""
    extent = np.maximum(np.ptp(points, axis=0), 1e-9)
    return points * np.minimum(extent.max() / extent, 1.5)

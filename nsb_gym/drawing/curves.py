"""The course of each link: straight, or bowed around a node that it would seem to end at."""

import copy
from typing import Self

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.drawing.canvas import Path
from nsb_gym.drawing.marks import HEADING_HEIGHT, PANEL_HEIGHT, PANEL_WIDTH

# Among more nodes or links than these, bows for all would add clutter rather than remove it.
MAX_BOWED_NODES, MAX_BOWED_LINKS = 64, 200
# Among more nodes than these, no link bows.
MAX_AVOIDED_NODES = 300
# The middle of a link moves sideways in steps, by at most `_REACH` or this share of its length.
_STEP, _REACH, _SHARE = 6, 24, 0.3
# Opposite links bow by up to this much.
_PARTING = 13
# A bow keeps this far from the sides of the panel.
_BORDER = 9
_CORNERS = np.linspace(0, 1, 17)


class Curves:
    """Lines between the nodes, which keep `clearance` from other nodes' centres if they can.

    Two links that join the same nodes, one each way, each bow to their own right.

    Attributes:
        points: `(n, 2)` where the nodes are.
        lengths: `(m,)` the distance between each link's ends.
        paths: for each link, the corners of its line.
        clear: `(m,)` whether the link is known to keep its clearance.
    """

    def __init__(self, points: Floats, links: Ints, clearance: float) -> None:
        self.points, self._ends = points, points[links]
        self._links, self._clearance = links, clearance
        self._found: dict[int, tuple[float, bool]] = {}
        self.lengths = np.linalg.norm(self._ends[:, 1] - self._ends[:, 0], axis=1)
        opposed = np.isin(links @ (len(points), 1), links @ (1, len(points)))
        self._least_bows = -np.minimum(_PARTING, 0.14 * self.lengths) * opposed
        self._bows, self.clear = self._least_bows.copy(), np.zeros(len(links), bool)
        self.paths: list[list[list[float]]] = self._ends.tolist()
        for link in np.flatnonzero(opposed).tolist():
            corners = _CORNERS if self.lengths[link] > 40 else _CORNERS[::4]
            self.paths[link] = self.along(link, corners).tolist()
        if len(points) <= MAX_BOWED_NODES and len(links) <= MAX_BOWED_LINKS:
            self._bend(np.arange(len(links)))

    def with_bows(self, links: Ints) -> Self:
        """A copy in which these links bow, though there may be too many for all to."""
        other = copy.copy(self)
        other._bows, other.clear, other.paths = self._bows.copy(), self.clear.copy(), [*self.paths]
        if len(self.points) <= MAX_AVOIDED_NODES:
            other._bend(links)
        return other

    def along(self, link: int, shares: Floats) -> Floats:
        """`(k, 2)` points at these shares of the way. A bow is a parabola."""
        start, end = self._ends[link]
        bow = 4 * shares * (1 - shares) * self._bows[link]
        return start + np.outer(shares, end - start) + np.outer(bow, self.sideways(link))

    def sideways(self, link: int) -> Floats:
        """A unit vector across the link, to its left."""
        start, end = self._ends[link]
        return (end - start)[::-1] * (1, -1) / max(self.lengths[link], 1e-9)

    def at(self, link: int, share: float) -> tuple[Floats, Floats]:
        """The point at this share of the way, and the unit vector along the link there."""
        before, point, after = self.along(link, share + np.array([-0.01, 0, 0.01]))
        return point, (after - before) / max(np.hypot(*(after - before)), 1e-9)

    def shortened(self, link: int, gap: float) -> Path:
        """The link's line without about `gap` at each end."""
        share = gap / max(self.lengths[link], 2 * gap)
        return self.along(link, np.linspace(share, 1 - share, len(self.paths[link]))).tolist()

    def segments(self) -> tuple[Floats, Ints]:
        """The `(k, 2, 2)` straight pieces of all paths, and the link that each belongs to."""
        pieces = [_pieces(np.array(path)) for path in self.paths]
        return np.concatenate(pieces), np.repeat(np.arange(len(pieces)), list(map(len, pieces)))

    def _bend(self, links: Ints) -> None:
        for link in links.tolist():
            if link not in self._found:
                self._found[link] = self._search(link)
            self._bows[link], self.clear[link] = self._found[link]
            if self._bows[link]:
                self.paths[link] = self.along(link, _CORNERS).tolist()

    def _search(self, link: int) -> tuple[float, bool]:
        """The least bow that clears the other nodes or, failing that, one that intrudes little."""
        reach = int(max(_REACH, _SHARE * self.lengths[link]) / _STEP) * _STEP
        nodes = np.delete(self.points, self._links[link], axis=0)
        nodes = nodes[distances(nodes, self._ends[link][None])[:, 0] < reach + self._clearance]
        side = -1 if link % 2 else 1  # Links along one line would otherwise crowd one side of it.
        bows: list[float] = sorted(
            range(-reach, reach + 1, _STEP), key=lambda b: (abs(b), -side * b)
        )
        if least := self._least_bows[link]:
            bows = [least + bow for bow in bows if bow <= 0]
        costs = {}
        for bow in bows:
            self._bows[link] = bow
            path = self.along(link, _CORNERS)
            if bow == least or _in_panel(path):
                gaps = distances(nodes, _pieces(path)).min(axis=1)
                if (gaps >= self._clearance).all():
                    return bow, True
                costs[bow] = (self._clearance - gaps).clip(0).sum() + abs(bow) / 10
        return min(costs, key=costs.__getitem__), False


def distances(spots: Floats, segments: Floats) -> Floats:
    """`(s, k)`: from each of the `(s, 2)` spots to each of the `(k, 2, 2)` segments."""
    offset, direction = spots[:, None] - segments[:, 0], segments[:, 1] - segments[:, 0]
    share = (offset * direction).sum(axis=2) / ((direction**2).sum(axis=1) + 1e-9)
    return np.linalg.norm(offset - share.clip(0, 1)[..., None] * direction, axis=2)


def _pieces(path: Floats) -> Floats:
    return np.stack([path[:-1], path[1:]], axis=1)


def _in_panel(path: Floats) -> bool:
    low, high = (_BORDER, HEADING_HEIGHT + _BORDER), (PANEL_WIDTH - _BORDER, PANEL_HEIGHT - _BORDER)
    return bool(((path >= low) & (path <= high)).all())

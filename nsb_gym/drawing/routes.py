"""The course of each link: straight, or bowed around a node that it would seem to end at."""

import numpy as np

from nsb_gym.arrays import Floats, Ints

# Among more nodes or links than these, bows would add clutter rather than remove it.
MAX_BOWED_NODES, MAX_BOWED_LINKS = 64, 200
# How far the middle of a link may move sideways, the best first.
_BOWS = (0, 6, -6, 12, -12, 18, -18, 24, -24)
_CORNERS = np.linspace(0, 1, 17)


class Routes:
    """Lines between the nodes, which keep `clearance` from other nodes' centres if they can.

    Attributes:
        points: `(n, 2)` where the nodes are.
        lengths: `(m,)` the distance between each link's ends.
        paths: for each link, the corners of its line.
    """

    def __init__(self, points: Floats, links: Ints, clearance: float) -> None:
        self.points, self._ends = points, points[links]
        self.lengths = np.linalg.norm(self._ends[:, 1] - self._ends[:, 0], axis=1)
        self._bows = np.zeros(len(links))
        self.paths: list[list[list[float]]] = self._ends.tolist()
        if len(points) <= MAX_BOWED_NODES and len(links) <= MAX_BOWED_LINKS:
            for link, pair in enumerate(links):
                self._avoid(link, np.delete(points, pair, axis=0), clearance)

    def along(self, link: int, shares: Floats) -> Floats:
        """`(k, 2)` points at these shares of the way. A bow is a parabola."""
        start, end = self._ends[link]
        bow = 4 * shares * (1 - shares) * self._bows[link]
        return start + np.outer(shares, end - start) + np.outer(bow, self.sideways(link))

    def sideways(self, link: int) -> Floats:
        """A unit vector across the link."""
        start, end = self._ends[link]
        return (end - start)[::-1] * (1, -1) / max(self.lengths[link], 1e-9)

    def segments(self) -> tuple[Floats, Ints]:
        """The `(k, 2, 2)` straight pieces of all paths, and the link that each belongs to."""
        pieces = [_pieces(np.array(path)) for path in self.paths]
        return np.concatenate(pieces), np.repeat(np.arange(len(pieces)), list(map(len, pieces)))

    def _avoid(self, link: int, nodes: Floats, clearance: float) -> None:
        """Take the first bow that clears `nodes`, and stay straight if none does."""
        for bow in _BOWS:
            self._bows[link] = bow
            path = self.along(link, _CORNERS)
            if (distances(nodes, _pieces(path)) >= clearance).all():
                self.paths[link] = path.tolist() if bow else self.paths[link]
                return
        self._bows[link] = 0


def distances(spots: Floats, segments: Floats) -> Floats:
    """`(s, k)`: from each of the `(s, 2)` spots to each of the `(k, 2, 2)` segments."""
    offset, direction = spots[:, None] - segments[:, 0], segments[:, 1] - segments[:, 0]
    share = (offset * direction).sum(axis=2) / ((direction**2).sum(axis=1) + 1e-9)
    return np.linalg.norm(offset - share.clip(0, 1)[..., None] * direction, axis=2)


def _pieces(path: Floats) -> Floats:
    return np.stack([path[:-1], path[1:]], axis=1)

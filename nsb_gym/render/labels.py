"""Finding room for text in a diagram. Labels of one kind are drawn all together or not at all."""

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.render.marks import HEADING_HEIGHT, PANEL_HEIGHT, PANEL_WIDTH

MAX_LABELS = 300

# Where along its link a number may stand, the best first.
_STOPS = 0.5 + np.array([0, *(sign * step for step in range(1, 17) for sign in (1, -1))]) / 40
# Where a name may stand, as seen from its node.
_SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)])


class Room:
    """The boxes that are taken, each as its centre and half its width and height."""

    def __init__(self, centres: Floats, halves: Floats) -> None:
        self.centres, self.halves = centres, halves

    def take(self, candidates: Floats, half: Floats, cost: Floats) -> bool:
        """Add a box at the cheapest of the `(k, 2)` candidates that is free, if one is."""
        gaps = np.abs(candidates[:, None] - self.centres) - self.halves - half
        free = (gaps.max(axis=2) >= 0).all(axis=1)
        free &= (candidates - half >= (0, HEADING_HEIGHT)).all(axis=1)
        free &= (candidates + half <= (PANEL_WIDTH, PANEL_HEIGHT)).all(axis=1)
        if free.any():
            self.centres = np.vstack([self.centres, candidates[free][cost[free].argmin()]])
            self.halves = np.vstack([self.halves, half])
        return bool(free.any())


def place_on_links(room: Room, points: Floats, links: Ints, half: Floats) -> Floats | None:
    """`(m, 2)` centres for a box on each link, away from crossings. None if one has no room."""
    ends = points[links]
    order = np.argsort(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), kind="stable")
    for link in order:
        candidates = ends[link, 0] + _STOPS[:, None] * (ends[link, 1] - ends[link, 0])
        others = np.delete(ends, link, axis=0)
        cost = _crowding(candidates, others, half.max() + 2) + np.abs(_STOPS - 0.5)
        if not room.take(candidates, half, cost):
            return None
    return room.centres[-len(links) :][np.argsort(order)]


def place_beside_nodes(
    room: Room, points: Floats, links: Ints, radius: float, halves: Floats
) -> Floats | None:
    """`(n, 2)` centres for a box beside each node, away from links. None if one has no room."""
    for point, half in zip(points, halves, strict=True):
        candidates = point + _SIDES * (half + radius + 1)
        along = candidates[:, None] + np.linspace(-1, 1, 5)[:, None] * (half[0], 0)
        crowding = _crowding(along.reshape(-1, 2), points[links], half[1] + 3)
        cost = crowding.reshape(len(_SIDES), -1).sum(axis=1) + np.arange(len(_SIDES)) / 100
        if not room.take(candidates, half, cost):
            return None
    return room.centres[-len(points) :]


def _crowding(spots: Floats, segments: Floats, reach: float) -> Floats:
    """For each spot, a cost of up to 1 from each of the `(k, 2, 2)` segments within reach."""
    offset, direction = spots[:, None] - segments[:, 0], segments[:, 1] - segments[:, 0]
    share = (offset * direction).sum(axis=2) / ((direction**2).sum(axis=1) + 1e-9)
    distance = np.linalg.norm(offset - share.clip(0, 1)[..., None] * direction, axis=2)
    return (1 - distance / reach).clip(0).sum(axis=1)

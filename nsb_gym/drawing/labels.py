"""Finding room for text in a diagram, and giving up on a kind of label where it is too crowded."""

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.drawing.marks import HEADING_HEIGHT, PANEL_HEIGHT, PANEL_WIDTH
from nsb_gym.drawing.routes import Routes, distances

MAX_LABELS = 300
# A number that lies on another link as well is hard to attribute. This share of them may.
MAX_AMBIGUOUS = 0.25
# This share of the names may be left out. No number may, as its link would pass for empty.
MAX_UNNAMED = 0.25

# Where along its link a number may stand, the best first.
_STOPS = 0.5 + np.array([0, *(sign * step for step in range(1, 17) for sign in (1, -1))]) / 40
# If the link is too short, its number stands to one side of it.
_STOP_COSTS = np.append(np.abs(_STOPS - 0.5), [5, 5])
# Where a name may stand, as seen from its node.
_SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)])


class Room:
    """The boxes that are taken, each as its centre and half its width and height."""

    def __init__(self, centres: Floats, halves: Floats) -> None:
        self.centres, self.halves = centres, halves

    def take(self, candidates: Floats, half: Floats, cost: Floats) -> int | None:
        """Add a box at the cheapest of the `(k, 2)` candidates that is free, and say which."""
        gaps = np.abs(candidates[:, None] - self.centres) - self.halves - half
        free = (gaps.max(axis=2) >= 0).all(axis=1)
        free &= (candidates - half >= (0, HEADING_HEIGHT)).all(axis=1)
        free &= (candidates + half <= (PANEL_WIDTH, PANEL_HEIGHT)).all(axis=1)
        if not free.any():
            return None
        best = int(np.where(free, cost, np.inf).argmin())
        self.centres = np.vstack([self.centres, candidates[best]])
        self.halves = np.vstack([self.halves, half])
        return best


def place_on_links(room: Room, routes: Routes, half: Floats) -> Floats | None:
    """`(m, 2)` centres for a box on each link, away from crossings. None if they are crowded."""
    order, ambiguous = np.argsort(routes.lengths, kind="stable"), 0
    segments, owners = routes.segments()
    for link in order:
        spots, aside = routes.along(link, _STOPS), routes.sideways(link) * (half + 9)
        candidates = np.vstack([spots, spots[0] + aside, spots[0] - aside])
        gaps = distances(candidates, segments[owners != link])
        best = room.take(candidates, half, _crowding(gaps, half.max() + 4) + _STOP_COSTS)
        ambiguous += best is not None and (gaps[best] < half[1] + 1).any()
        if best is None or ambiguous > MAX_AMBIGUOUS * order.size:
            return None
    return room.centres[-order.size :][np.argsort(order)]


def place_beside_nodes(room: Room, routes: Routes, radius: float, halves: Floats) -> Floats | None:
    """`(n, 2)` centres for a box beside each node, away from links.

    A box that has no room gets NaN, and the result is None if too many have none.
    """
    (segments, _), centres = routes.segments(), np.full_like(halves, np.nan)
    for node, (point, half) in enumerate(zip(routes.points, halves, strict=True)):
        candidates = point + _SIDES * (half + 1.3 * radius + 1)
        along = candidates[:, None] + np.linspace(-1, 1, 5)[:, None] * (half[0], 0)
        crowding = _crowding(distances(along.reshape(-1, 2), segments), half[1] + 3)
        cost = crowding.reshape(len(_SIDES), -1).sum(axis=1) + np.arange(len(_SIDES)) / 100
        if (best := room.take(candidates, half, cost)) is not None:
            centres[node] = candidates[best]
    return centres if np.isnan(centres).mean() <= MAX_UNNAMED else None


def _crowding(gaps: Floats, reach: float) -> Floats:
    """For each row of distances, a cost of up to 1 from each that is within reach."""
    return (1 - gaps / reach).clip(0).sum(axis=1)

"""Finding room for text in a diagram, and giving up on a kind of label where it is too crowded."""

from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.drawing.canvas import WHITE, Canvas, Colour, Point
from nsb_gym.drawing.curves import Curves, distances
from nsb_gym.drawing.fonts import fitted, text_width
from nsb_gym.drawing.marks import (
    HEADING_HEIGHT,
    INK,
    PANEL_HEIGHT,
    PANEL_WIDTH,
    rate_colours,
)
from nsb_gym.network import Network

MAX_LABELS = 300
NAME_SIZES, NUMBER_SIZES = (11, 9), (13, 11, 9)
NAME_WIDTH = 96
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


class Text(NamedTuple):
    """Where the labels of one kind stand, and how large they are."""

    centres: Floats
    size: float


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


def place_on_links(room: Room, curves: Curves, half: Floats) -> Floats | None:
    """`(m, 2)` centres for a box on each link, away from crossings. None if they are crowded."""
    order, ambiguous = np.argsort(curves.lengths, kind="stable"), 0
    segments, owners = curves.segments()
    for link in order:
        spots, aside = curves.along(link, _STOPS), curves.sideways(link) * (half + 9)
        candidates = np.vstack([spots, spots[0] + aside, spots[0] - aside])
        gaps = distances(candidates, segments[owners != link])
        best = room.take(candidates, half, _crowding(gaps, half.max() + 4) + _STOP_COSTS)
        ambiguous += best is not None and (gaps[best] < half[1] + 1).any()
        if best is None or ambiguous > MAX_AMBIGUOUS * order.size:
            return None
    return room.centres[-order.size :][np.argsort(order)]


def node_names(network: Network, radius: float) -> tuple[list[str], float | None]:
    """The names, unless they are too many, and any text size at which all fit into their nodes."""
    if network.n_nodes > MAX_LABELS:
        return [], None
    names = [fitted(node, 11, NAME_WIDTH) for node in network.nodes]
    for size in NAME_SIZES:
        if max(size, *(text_width(name, size) for name in names)) <= 1.6 * radius:
            return names, size
    return names, None


def place_names(taken: Room, curves: Curves, radius: float, names: list[str]) -> Text | None:
    """A name beside each node, at the largest size that has room."""
    if all(name.isdecimal() for name in names):  # Outside their nodes, they would pass for queues.
        return None
    for size in NAME_SIZES:
        halves = np.array([(text_width(name, size) + 2, size + 1) for name in names]) / 2
        centres = place_beside_nodes(Room(taken.centres, taken.halves), curves, radius, halves)
        if centres is not None:
            return Text(centres, size)
    return None


def draw_names(canvas: Canvas, names: list[str], places: Text) -> None:
    for node in np.flatnonzero(np.isfinite(places.centres[:, 0])):
        centre, name = places.centres[node], names[node]
        canvas.box(centre, text_width(name, places.size) + 1, places.size, WHITE, rounding=3)
        canvas.text(centre, name, places.size, INK)


def tag_size(text: str, size: float) -> tuple[float, float]:
    """The width and height of the box behind a number."""
    return text_width(text, size) + 0.5 * size, 1.2 * size


def rate_text(rate: int) -> str:
    return f"@{short_count(rate)}"


def draw_rate(canvas: Canvas, centre: Point, rate: int, top: int | None, size: float) -> None:
    """On a green that deepens towards the rate `top`, or without one on white."""
    colour = tuple(rate_colours(np.array([rate]), top)[0].tolist()) if top else WHITE
    canvas.box(centre, *tag_size(rate_text(rate), size), colour, rounding=3)
    canvas.text(centre, rate_text(rate), size, INK)


def draw_rate_dots(
    canvas: Canvas, curves: Curves, rates: Ints, top: int, radius: float, colour: Colour
) -> None:
    """Where there is no room for text, the area of a dot on each link is its rate."""
    for link in np.flatnonzero(rates).tolist():
        canvas.disc(curves.at(link, 0.5)[0], radius * min(rates[link] / top, 1) ** 0.5, colour)


def most_digits(queues: Ints, full: int) -> int:
    """The characters to leave room for. It follows the scale, so that it seldom changes."""
    return min(len(str(max(full - 1, queues.max()))), 4)


def short_count(number: int) -> str:
    """At most four characters, rounded down: 9999, 10k, 999k, 1M. The limit is 1P."""
    if number < 10_000:
        return str(number)
    thousands = (len(str(number)) - 1) // 3
    return f"{number // 1000**thousands}{'kMGTP'[thousands - 1]}"


def place_beside_nodes(room: Room, curves: Curves, radius: float, halves: Floats) -> Floats | None:
    """`(n, 2)` centres for a box beside each node, away from links.

    A box that has no room gets NaN, and the result is None if too many have none.
    """
    (segments, _), centres = curves.segments(), np.full_like(halves, np.nan)
    for node, (point, half) in enumerate(zip(curves.points, halves, strict=True)):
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

"""A network as nodes and lines, with as much text as has room."""

from functools import partial
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import WHITE, Canvas, Path, Point
from nsb_gym.drawing.labels import MAX_LABELS, Room, place_beside_nodes, place_on_links
from nsb_gym.drawing.layout import node_spacing, place_nodes
from nsb_gym.drawing.legend import Entry
from nsb_gym.drawing.lettering import fitted, text_width
from nsb_gym.drawing.routes import Routes
from nsb_gym.drawing.scene import CRITICAL, ORDINARY, Scene, counted
from nsb_gym.network import Network

MARGIN = 28
TEXT_SIZES = (13, 11, 9)
NAME_WIDTH = 96
# Heavy and critical nodes keep at least this radius, so that their shapes can be told apart.
MARKED_RADIUS = 3.2


class Text(NamedTuple):
    """Where the labels of one kind stand, and how large they are."""

    centres: Floats
    size: float


class Diagram:
    """Sizes follow from the network alone, so that nothing shifts between frames."""

    def __init__(self, network: Network) -> None:
        width, height = marks.PANEL_WIDTH, marks.PANEL_HEIGHT - marks.HEADING_HEIGHT
        points = place_nodes(network, width - 2 * MARGIN, height - 2 * MARGIN)
        self._points = points + np.array([width / 2, marks.HEADING_HEIGHT + height / 2])
        self._radius = float(np.clip(0.3 * node_spacing(self._points), 1.2, 12))
        self._routes = Routes(self._points, network.links, self._radius + 5)
        # Lines thin out as their total length grows, so that they never fill the panel.
        length = self._routes.lengths.sum()
        self._thickest = min(0.8 * self._radius + 1, 9, 0.4 * width * height / max(length, 1))
        self._rim = float(np.clip(0.27 * self._radius, 0.9, 3))

        few = network.n_nodes <= MAX_LABELS
        self._names = [fitted(node, 11, NAME_WIDTH) for node in network.nodes] if few else []
        self._inside = self._size_inside_nodes()
        self._plans: dict[int, tuple[Text | None, Text | None]] = {}

    def draw(self, canvas: Canvas, scene: Scene, full: int) -> None:
        queues, active = scene.queues.tolist(), scene.active.tolist()
        for link in np.lexsort((scene.queues, scene.active)).tolist():
            self._draw_link(canvas, self._routes.paths[link], queues[link], full, active[link])
        for node in np.argsort(scene.ranks, kind="stable"):
            rank = scene.ranks[node]
            radius = self._radius if rank == ORDINARY else max(self._radius, MARKED_RADIUS)
            marks.draw_node(canvas, self._points[node], radius, rank)
            if self._inside:
                colour = WHITE if rank == CRITICAL else marks.INK
                canvas.text(self._points[node], self._names[node], self._inside, colour)
        numbers, names = self._plan(min(len(str(max(full - 1, *queues))), 4))
        if numbers:
            _draw_numbers(canvas, scene, numbers)
        if names:
            for node in np.flatnonzero(np.isfinite(names.centres[:, 0])):
                centre, name = names.centres[node], self._names[node]
                canvas.box(centre, text_width(name, names.size) + 1, names.size, WHITE, rounding=3)
                canvas.text(centre, name, names.size, marks.INK)

    def key(self, full: int) -> list[Entry]:
        def sample(canvas: Canvas, centre: Point, packets: int, active: bool = False) -> None:
            x, y = centre
            self._draw_link(canvas, [(x - 12, y), (x + 12, y)], packets, full, active)

        return [
            Entry("empty", partial(sample, packets=0)),
            *(Entry(counted(n, "packet"), partial(sample, packets=n)) for n in (1, full)),
            Entry("active link", partial(sample, packets=full // 10, active=True)),
        ]

    def _draw_link(self, canvas: Canvas, path: Path, packets: int, full: int, active: bool) -> None:
        width = marks.link_width(packets, full, self._thickest)
        if active:
            marks.draw_active_link(canvas, path, width, self._rim)
        else:
            marks.draw_idle_link(canvas, path, width, empty=not packets)

    def _size_inside_nodes(self) -> float | None:
        """The text size at which every name fits into its node, if there is one."""
        for size in TEXT_SIZES[1:] if self._names else ():
            widest = max(text_width(name, size) for name in self._names)
            if max(widest, size) <= 1.6 * self._radius:
                return size
        return None

    def _plan(self, digits: int) -> tuple[Text | None, Text | None]:
        """Room for numbers of this length on the links, and then for names beside the nodes."""
        if digits not in self._plans:
            room, numbers = self._place_numbers(digits)
            self._plans[digits] = numbers, self._place_names(room)
        return self._plans[digits]

    def _place_numbers(self, digits: int) -> tuple[Room, Text | None]:
        nodes = self._points, np.full_like(self._points, self._radius)
        for size in TEXT_SIZES if self._names and len(self._routes.paths) <= MAX_LABELS else ():
            room, half = Room(*nodes), np.array(_tag_size("0" * digits, size)) / 2
            centres = place_on_links(room, self._routes, half)
            if centres is not None:
                return room, Text(centres, size)
        return Room(*nodes), None

    def _place_names(self, taken: Room) -> Text | None:
        # Numbered nodes are named inside or not at all: outside, they would pass for queues.
        if self._inside or all(name.isdecimal() for name in self._names):
            return None
        for size in TEXT_SIZES[1:]:
            halves = np.array([(text_width(name, size) + 2, size + 1) for name in self._names]) / 2
            room = Room(taken.centres, taken.halves)
            centres = place_beside_nodes(room, self._routes, self._radius, halves)
            if centres is not None:
                return Text(centres, size)
        return None


def short_count(number: int) -> str:
    """At most four characters, rounded down: 9999, 10k, 999k, 1M. The limit is 1P."""
    if number < 10_000:
        return str(number)
    thousands = (len(str(number)) - 1) // 3
    return f"{number // 1000**thousands}{'kMGTP'[thousands - 1]}"


def _tag_size(text: str, size: float) -> tuple[float, float]:
    return text_width(text, size) + 0.5 * size, 1.2 * size


def _draw_numbers(canvas: Canvas, scene: Scene, numbers: Text) -> None:
    for link in np.flatnonzero(scene.queues):
        text, centre = short_count(int(scene.queues[link])), numbers.centres[link]
        ground, ink = (marks.BLUE, WHITE) if scene.active[link] else (WHITE, marks.INK)
        canvas.box(centre, *_tag_size(text, numbers.size), ground, rounding=3)
        canvas.text(centre, text, numbers.size, ink)

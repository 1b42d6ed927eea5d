"""A network as nodes and lines, with as much text as has room."""

from functools import partial

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import WHITE, Canvas, Path, Point
from nsb_gym.drawing.labels import (
    MAX_LABELS,
    NAME_SIZES,
    Room,
    Text,
    draw_names,
    most_digits,
    place_names,
    place_on_links,
    short_count,
)
from nsb_gym.drawing.layout import node_spacing, place_in_panel
from nsb_gym.drawing.legend import Entry, Key, hindrance_entries, node_entries, queue_entries
from nsb_gym.drawing.lettering import fitted, text_width
from nsb_gym.drawing.routes import Routes
from nsb_gym.drawing.scene import ACTIVE, BLOCKED, CRITICAL, FREE, OFF, ORDINARY, Scene
from nsb_gym.drawing.subject import Subject

TEXT_SIZES = (13, 11, 9)
NAME_WIDTH = 96
# Heavy and critical nodes keep at least this radius, so that their shapes can be told apart.
MARKED_RADIUS = 3.2
# A number can hide most of a short link, so its ground repeats the status.
_TAGS = {OFF: marks.ORANGE, BLOCKED: marks.PINK, FREE: WHITE, ACTIVE: marks.BLUE}


class Diagram:
    """Sizes follow from the network alone, so that nothing shifts between frames."""

    def __init__(self, subject: Subject) -> None:
        self._subject, network = subject, subject.network
        self._points = place_in_panel(network)
        self._radius = float(np.clip(0.3 * node_spacing(self._points), 1.2, 12))
        self._rim = float(np.clip(0.27 * self._radius, 0.9, 3))
        # Lines thin out as their total length grows, so that they never fill the panel.
        length = np.linalg.norm(np.diff(self._points[network.links], axis=1), axis=2).sum()
        area = marks.PANEL_WIDTH * (marks.PANEL_HEIGHT - marks.HEADING_HEIGHT)
        self._thickest = min(0.8 * self._radius + 1, 9, 0.4 * area / max(length, 1))
        widest = self._thickest + 2.6 * self._rim
        self._routes = Routes(self._points, network.links, self._radius + widest / 2 + 1)

        few = network.n_nodes <= MAX_LABELS
        self._names = [fitted(node, 11, NAME_WIDTH) for node in network.nodes] if few else []
        self._inside = self._size_inside_nodes()
        self._plans: dict[int, tuple[Text | None, Text | None]] = {}

    def draw(self, canvas: Canvas, scene: Scene, full: int) -> None:
        numbers, names = self._plan(most_digits(scene.queues, full))
        # A number stays where it is, so then its link has to as well.
        routes = self._routes if numbers else self._routes.with_bows(np.flatnonzero(scene.active))
        statuses = self._subject.statuses(scene)
        widths = [marks.link_width(n, full, self._thickest) for n in scene.queues.tolist()]
        for link in np.flatnonzero(statuses == BLOCKED).tolist():
            self._draw_band(canvas, routes.paths[link], widths[link])
        for link in np.lexsort((scene.queues, statuses)).tolist():
            empty = not scene.queues[link]
            self._draw_link(canvas, routes.paths[link], widths[link], empty, statuses[link])
        self._draw_nodes(canvas, scene)
        # A link that passed under a node would seem to end there, so an active one passes over.
        for link in np.flatnonzero(scene.active & ~routes.clear).tolist():
            path = routes.shortened(link, 1.4 * max(self._radius, MARKED_RADIUS))
            marks.draw_active_link(canvas, path, widths[link], self._rim)
        if numbers:
            _draw_numbers(canvas, scene, statuses, numbers)
        if names:
            draw_names(canvas, self._names, names)

    def key(self, full: int) -> Key:
        def sample(
            canvas: Canvas, centre: Point, packets: int = full // 10, status: int = FREE
        ) -> None:
            path, width = marks.sample_path(centre), marks.link_width(packets, full, self._thickest)
            if status == BLOCKED:
                self._draw_band(canvas, path, width)
            self._draw_link(canvas, path, width, not packets, status)

        active = Entry("active link", partial(sample, status=ACTIVE))
        others = hindrance_entries(sample, self._subject) + node_entries(self._subject)
        return [*queue_entries(sample, full), active], others

    def _draw_band(self, canvas: Canvas, path: Path, width: float) -> None:
        """What a blocked link lies on."""
        canvas.line(path, width + 2.6 * self._rim, marks.PINK)

    def _draw_link(
        self, canvas: Canvas, path: Path, width: float, empty: bool, status: int
    ) -> None:
        if status == ACTIVE:
            marks.draw_active_link(canvas, path, width, self._rim)
        elif status == OFF:
            marks.draw_off_link(canvas, path, width, period=3 * self._rim + 1)
        else:
            hairline = WHITE if status == BLOCKED else marks.FAINT
            canvas.line(path, width, hairline if empty else marks.QUEUE)

    def _draw_nodes(self, canvas: Canvas, scene: Scene) -> None:
        ranks = scene.ranks if self._subject.ranks_nodes else np.full(len(self._points), ORDINARY)
        for node in np.argsort(ranks, kind="stable"):
            rank = ranks[node]
            radius = self._radius if rank == ORDINARY else max(self._radius, MARKED_RADIUS)
            marks.draw_node(canvas, self._points[node], radius, rank)
            if self._inside:
                colour = WHITE if rank == CRITICAL else marks.INK
                canvas.text(self._points[node], self._names[node], self._inside, colour)

    def _size_inside_nodes(self) -> float | None:
        """The text size at which every name fits into its node, if there is one."""
        for size in NAME_SIZES if self._names else ():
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
        return place_names(taken, self._routes, self._radius, self._names)


def _tag_size(text: str, size: float) -> tuple[float, float]:
    return text_width(text, size) + 0.5 * size, 1.2 * size


def _draw_numbers(canvas: Canvas, scene: Scene, statuses: Array, numbers: Text) -> None:
    for link in np.flatnonzero(scene.queues):
        text, centre = short_count(int(scene.queues[link])), numbers.centres[link]
        canvas.box(centre, *_tag_size(text, numbers.size), _TAGS[statuses[link]], rounding=3)
        canvas.text(centre, text, numbers.size, WHITE if scene.active[link] else marks.INK)

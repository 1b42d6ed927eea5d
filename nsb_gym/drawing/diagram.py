"""A network as nodes and lines, with as much text as has room."""

from functools import partial

import numpy as np

from nsb_gym.arrays import Array, Floats
from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import WHITE, Canvas, Path, Point
from nsb_gym.drawing.curves import Curves
from nsb_gym.drawing.labels import (
    MAX_LABELS,
    NUMBER_SIZES,
    Room,
    Text,
    draw_names,
    draw_rate,
    draw_rate_dots,
    most_digits,
    node_names,
    place_names,
    place_on_links,
    rate_text,
    short_count,
    tag_size,
)
from nsb_gym.drawing.layout import node_spacing, place_in_panel
from nsb_gym.drawing.legend import (
    Entry,
    Key,
    idle_entries,
    node_entries,
    option_rows,
    queue_entries,
)
from nsb_gym.drawing.scene import ACTIVE, BLOCKED, CRITICAL, FREE, OFF, ORDINARY, PictureSpec, Scene

# Heavy and critical nodes keep at least this radius, so that their shapes can be told apart.
MARKED_RADIUS = 3.2
# A number can hide most of a short link, so its ground repeats the status.
_TAGS = {OFF: marks.ORANGE, BLOCKED: marks.PINK, FREE: WHITE, ACTIVE: marks.BLUE}


class Diagram:
    """Sizes follow from the network alone, so that nothing shifts between frames."""

    def __init__(self, spec: PictureSpec) -> None:
        self._spec, network = spec, spec.network
        self._points = place_in_panel(network)
        self._radius = float(np.clip(0.3 * node_spacing(self._points), 1.2, 12))
        self._rim = float(np.clip(0.27 * self._radius, 0.9, 3))
        # Lines thin out as their total length grows, so that they never fill the panel.
        length = np.linalg.norm(np.diff(self._points[network.links], axis=1), axis=2).sum()
        area = marks.PANEL_WIDTH * (marks.PANEL_HEIGHT - marks.HEADING_HEIGHT)
        self._thickest = min(0.8 * self._radius + 1, 9, 0.4 * area / max(length, 1))
        widest = self._thickest + 2.6 * self._rim
        self._curves = Curves(self._points, network.links, self._radius + widest / 2 + 1)

        self._names, self._inside = node_names(network, self._radius)
        self._plans: dict[int, tuple[Text | None, Text | None]] = {}

    def draw(self, canvas: Canvas, scene: Scene, full: int) -> None:
        numbers, names = self._plan(most_digits(scene.queues, full))
        # A number stays where it is, so then its link has to as well.
        curves = self._curves if numbers else self._curves.with_bows(np.flatnonzero(scene.active))
        statuses = self._spec.statuses(scene)
        widths = [marks.link_width(n, full, self._thickest) for n in scene.queues.tolist()]
        for link in np.flatnonzero(statuses == BLOCKED).tolist():
            self._draw_band(canvas, curves.paths[link], widths[link])
        for link in np.lexsort((scene.queues, statuses)).tolist():
            empty = not scene.queues[link]
            self._draw_link(canvas, curves.paths[link], widths[link], empty, statuses[link])
        self._draw_nodes(canvas, scene)
        # A link that passed under a node would seem to end there, so an active one passes over.
        for link in np.flatnonzero(scene.active & ~curves.clear).tolist():
            path = curves.shortened(link, 1.4 * max(self._radius, MARKED_RADIUS))
            marks.draw_active_link(canvas, path, widths[link], self._rim)
        if self._spec.network.directed:
            self._draw_arrowheads(canvas, curves, statuses, widths)
        if numbers:
            self._draw_numbers(canvas, scene, statuses, numbers)
        elif top := self._spec.top_rate:
            draw_rate_dots(canvas, curves, scene.rates, top, 0.6 * self._radius, marks.GREEN)
        self._draw_signs(canvas, scene, curves, numbers)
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
        others = idle_entries(sample, self._spec) + node_entries(self._spec)
        has_numbers = (
            self._plan(most_digits(np.array([0]), full))[0] if self._spec.top_rate else True
        )
        rate = None if has_numbers else partial(Canvas.disc, radius=4, colour=marks.GREEN)
        return [[*queue_entries(sample, full), active], others, *option_rows(self._spec, rate)]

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
        ranks = scene.ranks if self._spec.ranks_nodes else np.full(len(self._points), ORDINARY)
        for node in np.argsort(ranks, kind="stable"):
            rank = ranks[node]
            radius = self._radius if rank == ORDINARY else max(self._radius, MARKED_RADIUS)
            marks.draw_node(canvas, self._points[node], radius, rank)
            if self._inside:
                colour = WHITE if rank == CRITICAL else marks.INK
                canvas.text(self._points[node], self._names[node], self._inside, colour)

    def _draw_arrowheads(
        self, canvas: Canvas, curves: Curves, statuses: Array, widths: list[float]
    ) -> None:
        for link in np.argsort(statuses, kind="stable").tolist():
            active = statuses[link] == ACTIVE
            size = 0.65 * widths[link] + (2.8 if active else 1.6) * self._rim
            share = 1 - (1.7 * self._radius + 1.2 * size) / max(curves.lengths[link], 1e-9)
            colour = marks.BLUE if active else marks.MUTED
            marks.draw_arrowhead(canvas, *curves.at(link, max(share, 0.65)), size, colour)

    def _draw_numbers(self, canvas: Canvas, scene: Scene, statuses: Array, numbers: Text) -> None:
        """A link's packets, with its rate to their right."""
        size, top = numbers.size, self._spec.top_rate
        for link, (x, y) in enumerate(numbers.centres):
            text, rate = short_count(int(scene.queues[link])), int(scene.rates[link]) if top else 0
            width, height = tag_size(text, size) if scene.queues[link] else (0, 0)
            beside = tag_size(rate_text(rate), size - 2)[0] if rate else 0
            if rate:
                draw_rate(canvas, (x + width / 2, y), rate, top, size - 2)
            if width:
                centre = x - beside / 2, y
                canvas.box(centre, width, height, _TAGS[statuses[link]], rounding=3)
                canvas.text(centre, text, size, WHITE if scene.active[link] else marks.INK)

    def _draw_signs(
        self, canvas: Canvas, scene: Scene, curves: Curves, numbers: Text | None
    ) -> None:
        """That of a full queue stands before the link's number, and that of a failure after it."""
        radius = float(np.clip(0.55 * self._radius, 2.2, 6.5))
        signs = (
            (marks.draw_full, self._spec.full_queues(scene), -1),
            (marks.draw_failure, scene.failed, 1),
        )
        for draw, links, side in signs:
            for link in links.tolist():
                (centre, heading), gap = curves.at(link, 0.5), radius
                if numbers:
                    half = self._half_tag(most_digits(scene.queues, 1), numbers.size)
                    centre, gap = (
                        numbers.centres[link],
                        1.2 * radius + float(np.abs(heading) @ half),
                    )
                draw(canvas, centre + side * gap * heading, radius)

    def _half_tag(self, digits: int, size: float) -> Floats:
        (width, height), top = tag_size("0" * digits, size), self._spec.top_rate
        return np.array([width + (tag_size(rate_text(top), size - 2)[0] if top else 0), height]) / 2

    def _plan(self, digits: int) -> tuple[Text | None, Text | None]:
        """Room for numbers of this length on the links, and then for names beside the nodes."""
        if digits not in self._plans:
            room, numbers = self._place_numbers(digits)
            names = (
                None if self._inside else place_names(room, self._curves, self._radius, self._names)
            )
            self._plans[digits] = numbers, names
        return self._plans[digits]

    def _place_numbers(self, digits: int) -> tuple[Room, Text | None]:
        nodes = self._points, np.full_like(self._points, self._radius)
        for size in NUMBER_SIZES if self._names and len(self._curves.paths) <= MAX_LABELS else ():
            room, half = Room(*nodes), self._half_tag(digits, size)
            centres = place_on_links(room, self._curves, half)
            if centres is not None:
                return room, Text(centres, size)
        return Room(*nodes), None

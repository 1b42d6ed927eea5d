"""A conflict graph: a disc for each link, and a line between each two that conflict."""

from functools import partial

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import WHITE, Canvas, Point
from nsb_gym.drawing.curves import Curves
from nsb_gym.drawing.fonts import text_width
from nsb_gym.drawing.labels import draw_rate, most_digits, short_count
from nsb_gym.drawing.layout import Outline, place_in_panel, spread
from nsb_gym.drawing.legend import Entry, Key, idle_entries, option_rows, queue_entries
from nsb_gym.drawing.scene import ACTIVE, BLOCKED, FREE, OFF, PictureSpec, Scene

# A link's status is a ring around its disc, out to this multiple of the radius.
RING = 1.35
TEXT_SIZES = (13, 11, 9, 8)
# A disc of this radius has room for the link's index above its packets.
INDEXED_RADIUS = 12
# Under a smaller disc than this, a rate is a dot and not text.
RATE_RADIUS = 9


class ConflictGraph:
    """Longer queues are darker discs, as they are darker cells in a matrix."""

    def __init__(self, spec: PictureSpec) -> None:
        self._spec, network, pairs = spec, spec.network, spec.interference.conflicts
        given = network.positions
        middles = None if given is None else (given[network.links] / 2).sum(axis=1)
        self._radius = float(np.clip(85 / np.sqrt(network.n_links), 0.8, 16))
        outer = RING * self._radius
        points = place_in_panel(Outline(network.n_links, pairs, middles))
        self._points = spread(points, 2.8 * outer)
        self._curves = Curves(self._points, pairs, outer + 2)
        self._line = float(np.clip(12_000 / max(self._curves.lengths.sum(), 1), 0.4, 1.5))

    def draw(self, canvas: Canvas, scene: Scene, full: int) -> None:
        one, other = self._spec.interference.conflicts.T
        blocking = scene.active[one] | scene.active[other]
        for pair in np.argsort(blocking, kind="stable").tolist():
            colour = marks.PURPLE if blocking[pair] else marks.FAINT
            canvas.line(self._curves.paths[pair], self._line, colour)
        statuses, shades = self._spec.statuses(scene), marks.shades(scene.queues, full)
        for link in np.argsort(statuses, kind="stable"):
            _draw_link(canvas, self._points[link], self._radius, statuses[link], shades[link])
        size = self._number_size(most_digits(scene.queues, full))
        for link, (x, y) in enumerate(self._points) if size else ():
            ink = WHITE if scene.active[link] or shades[link].mean() < 135 else marks.INK
            if self._radius >= INDEXED_RADIUS:
                canvas.text((x, y - 0.47 * self._radius), f"#{link}", 0.55 * self._radius, ink)
                y += 0.27 * self._radius
            if scene.queues[link]:
                canvas.text((x, y), short_count(int(scene.queues[link])), size, ink)
        self._draw_signs(canvas, scene)

    def _draw_signs(self, canvas: Canvas, scene: Scene) -> None:
        """Failures and full queues at a disc's shoulders, and its rate below it."""
        radius, top = self._radius, self._spec.top_rate
        for link in np.flatnonzero(scene.rates).tolist() if top else ():
            centre, rate = self._points[link] + (0, RING * radius), int(scene.rates[link])
            if radius >= RATE_RADIUS:
                draw_rate(canvas, centre, rate, top, 9)
            else:
                canvas.disc(centre, 0.6 * radius * min(rate / top, 1) ** 0.5, marks.GREEN)
        for point in self._points[self._spec.full_queues(scene)]:
            marks.draw_full(canvas, point - radius, max(0.4 * radius, 2.2))
        for point in self._points[scene.failed]:
            marks.draw_failure(canvas, point + np.array([radius, -radius]), max(0.4 * radius, 2.2))

    def key(self, full: int) -> Key:
        def sample(canvas: Canvas, centre: Point, packets: int = 0, status: int = FREE) -> None:
            _draw_link(canvas, centre, 6.5, status, marks.shades(np.array([packets]), full)[0])

        def conflict(canvas: Canvas, centre: Point) -> None:
            canvas.line(marks.sample_path(centre), 1.5, marks.FAINT)

        active = Entry("active link", partial(sample, status=ACTIVE))
        others = idle_entries(sample, self._spec)
        others += [Entry("conflict", conflict)] if self._curves.paths else []
        rate = (
            None
            if self._radius >= RATE_RADIUS
            else partial(Canvas.disc, radius=4, colour=marks.GREEN)
        )
        return [[*queue_entries(sample, full), active], others, *option_rows(self._spec, rate)]

    def _number_size(self, digits: int) -> float:
        """The text size at which a number of this length fits into a disc, or 0."""
        for size in TEXT_SIZES:
            if max(text_width("0" * digits, size), size) <= 1.7 * self._radius:
                return size
        return 0


def _draw_link(canvas: Canvas, centre: Point, radius: float, status: int, shade: Array) -> None:
    """The rings are those of a diagram's links: a sleeve, a pale band, or dashes."""
    outer, edge = RING * radius, min(1.0, radius / 6)
    if status == ACTIVE:
        canvas.disc(centre, outer, marks.BLUE)
        canvas.disc(centre, outer - edge, marks.SKY)
        canvas.disc(centre, radius, marks.BLUE)
        return
    if status == BLOCKED:
        canvas.disc(centre, outer, marks.PINK)
    elif status == OFF:
        angles = np.linspace(0, 2 * np.pi, 49)
        ring = centre + 1.24 * radius * np.column_stack([np.cos(angles), np.sin(angles)])
        marks.draw_off_link(canvas, ring.tolist(), 0.22 * radius, period=radius)
    canvas.disc(centre, radius, marks.MUTED)
    canvas.disc(centre, radius - edge, tuple(shade.tolist()))

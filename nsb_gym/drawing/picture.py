"""A whole frame: one or more panels of the same network, above a legend."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from PIL import Image

from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import WHITE, Canvas, even
from nsb_gym.drawing.conflicts import ConflictGraph
from nsb_gym.drawing.diagram import Diagram
from nsb_gym.drawing.flows import FlowDiagram
from nsb_gym.drawing.fonts import fitted, text_width
from nsb_gym.drawing.legend import HEIGHT, draw_legend
from nsb_gym.drawing.matrix import Matrix, is_dense
from nsb_gym.drawing.scene import PictureSpec, Scene
from nsb_gym.errors import InputError

MAX_POINTS, MAX_LINES = 20_000, 50_000
INDENT = 20


class Panel(NamedTuple):
    title: str
    scene: Scene
    outcome: str = ""  # stands out beside the title


class Painter:
    """Draws frames of one task, each panel `size` pixels wide."""

    def __init__(self, spec: PictureSpec, size: int) -> None:
        self.spec, self._view = spec, _view_of(spec)
        self._zoom = size / marks.PANEL_WIDTH

    def frame(self, panels: Sequence[Panel], longest_queue: int) -> Image.Image:
        """Up to three panels in a row, and four as a square, on a scale that fits that queue."""
        columns = 2 if len(panels) == 4 else min(len(panels), 3)
        rows, full = -(-len(panels) // columns), marks.full_scale(longest_queue)
        legend = draw_legend(self._view.key(full), columns * marks.PANEL_WIDTH, self._zoom)
        width, height, strip = (
            even(side * self._zoom) for side in (marks.PANEL_WIDTH, marks.PANEL_HEIGHT, HEIGHT)
        )
        frame = Image.new("RGB", (columns * width, rows * height + strip), WHITE)
        # A taller legend takes its room from the panel, so that all tasks' frames have one size.
        zoom = self._zoom * (1 - (legend.height - strip) / height)
        for number, panel in enumerate(panels):
            image = self._panel(panel, full, zoom)
            left = number % columns * width + (width - image.width) // 2
            frame.paste(image, (left, number // columns * height))
        frame.paste(legend, (0, frame.height - legend.height))
        return frame

    def _panel(self, panel: Panel, full: int, zoom: float) -> Image.Image:
        canvas = Canvas(marks.PANEL_WIDTH, marks.PANEL_HEIGHT, zoom)
        room = marks.PANEL_WIDTH - 2 * INDENT
        summary = fitted(panel.scene.summary(), 14, room)
        canvas.text_from((INDENT, 46), summary, 14, marks.MUTED)
        if panel.outcome:
            width = text_width(panel.outcome, 16) + 20
            centre = (INDENT + room - width / 2, 22)
            canvas.box(centre, width, 26, marks.INK, rounding=5)
            canvas.text(centre, panel.outcome, 16, WHITE)
            room -= round(width) + 8
        self._draw_title(canvas, panel.title, room)
        self._view.draw(canvas, panel.scene, full)
        return canvas.finish()

    def _draw_title(self, canvas: Canvas, title: str, room: float) -> None:
        """A task with options is named in smaller type if need be, and also after a policy."""
        left, task = float(INDENT), self.spec.title
        if title != task or not self.spec.has_options:
            text = fitted(title, 20, room)
            canvas.text_from((left, 22), text, 20, marks.INK)
            left += text_width(text, 20) + 12
        if self.spec.has_options and (room := room + INDENT - left) > 60:
            largest, colour = (20, marks.INK) if title == task else (14, marks.MUTED)
            natural = text_width(fitted(task, largest, math.inf), largest)
            size = min(max(int(0.98 * largest * room / natural), 10), largest)
            canvas.text_from((left, 22), fitted(task, size, room), size, colour)


def _view_of(spec: PictureSpec) -> Diagram | FlowDiagram | Matrix | ConflictGraph:
    network = spec.network
    if spec.is_conflict_graph:
        _check_size(links=network.n_links, conflicts=len(spec.interference.conflicts))
        return ConflictGraph(spec)
    if is_dense(network) and spec.flows is None:
        return Matrix(spec)
    _check_size(nodes=network.n_nodes, links=network.n_links)
    return Diagram(spec) if spec.flows is None else FlowDiagram(spec, spec.flows)


def _check_size(**counts: int) -> None:
    (points, n_points), (lines, n_lines) = counts.items()
    if n_points > MAX_POINTS or n_lines > MAX_LINES:
        raise InputError(
            f"a picture holds up to {MAX_POINTS:,} {points} and {MAX_LINES:,} {lines}, found "
            f'{n_points:,} and {n_lines:,}; render_mode="ansi" summarises a network of any size'
        )

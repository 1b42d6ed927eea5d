"""A whole frame: one or more panels of the same network, above a legend."""

from collections.abc import Sequence
from typing import NamedTuple

from PIL import Image

from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import WHITE, Canvas
from nsb_gym.drawing.conflicts import ConflictGraph
from nsb_gym.drawing.diagram import Diagram
from nsb_gym.drawing.legend import draw_legend
from nsb_gym.drawing.lettering import fitted, text_width
from nsb_gym.drawing.matrix import Matrix, is_dense
from nsb_gym.drawing.scene import Scene
from nsb_gym.drawing.subject import Subject
from nsb_gym.errors import InputError

MAX_POINTS, MAX_LINES = 20_000, 50_000
INDENT = 20


class Panel(NamedTuple):
    title: str
    scene: Scene
    outcome: str = ""  # stands out beside the title


class Painter:
    """Draws frames of one task, each panel `size` pixels wide."""

    def __init__(self, subject: Subject, size: int) -> None:
        self.subject, self._view = subject, _view_of(subject)
        self._zoom = size / marks.PANEL_WIDTH

    def frame(self, panels: Sequence[Panel], longest_queue: int) -> Image.Image:
        """Up to three panels in a row, and four as a square, on a scale that fits that queue."""
        columns = 2 if len(panels) == 4 else min(len(panels), 3)
        rows, full = -(-len(panels) // columns), marks.full_scale(longest_queue)
        images = [self._panel(panel, full) for panel in panels]
        legend = draw_legend(self._view.key(full), columns * marks.PANEL_WIDTH, self._zoom)
        width, height = images[0].size
        frame = Image.new("RGB", (columns * width, rows * height + legend.height), WHITE)
        for number, image in enumerate(images):
            frame.paste(image, (number % columns * width, number // columns * height))
        frame.paste(legend, (0, rows * height))
        return frame

    def _panel(self, panel: Panel, full: int) -> Image.Image:
        canvas = Canvas(marks.PANEL_WIDTH, marks.PANEL_HEIGHT, self._zoom)
        room = marks.PANEL_WIDTH - 2 * INDENT
        summary = fitted(panel.scene.summary(), 14, room)
        canvas.text_from((INDENT, 46), summary, 14, marks.MUTED)
        if panel.outcome:
            width = text_width(panel.outcome, 16) + 20
            centre = (INDENT + room - width / 2, 22)
            canvas.box(centre, width, 26, marks.INK, rounding=5)
            canvas.text(centre, panel.outcome, 16, WHITE)
            room -= round(width) + 8
        canvas.text_from((INDENT, 22), fitted(panel.title, 20, room), 20, marks.INK)
        self._view.draw(canvas, panel.scene, full)
        return canvas.finish()


def _view_of(subject: Subject) -> Diagram | Matrix | ConflictGraph:
    network = subject.network
    if subject.is_conflict_graph:
        _check_size(links=network.n_links, conflicts=len(subject.interference.conflicts))
        return ConflictGraph(subject)
    if is_dense(network):
        return Matrix(subject)
    _check_size(nodes=network.n_nodes, links=network.n_links)
    return Diagram(subject)


def _check_size(**counts: int) -> None:
    (points, n_points), (lines, n_lines) = counts.items()
    if n_points > MAX_POINTS or n_lines > MAX_LINES:
        raise InputError(
            f"a picture holds up to {MAX_POINTS:,} {points} and {MAX_LINES:,} {lines}, found "
            f'{n_points:,} and {n_lines:,}; render_mode="ansi" summarises a network of any size'
        )

"""The strip under the panels that says what each mark means."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from PIL import Image

from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import Canvas, Point
from nsb_gym.drawing.lettering import text_width
from nsb_gym.drawing.scene import CRITICAL, HEAVY, ORDINARY

HEIGHT = 48
TEXT_SIZE = 13
SAMPLE_WIDTH = 30
GAP = 18


class Entry(NamedTuple):
    text: str
    draw: Callable[[Canvas, Point], None]  # a sample around that centre


NODES = [
    Entry(text, partial(marks.draw_node, radius=6.5, rank=rank))
    for text, rank in (("node", ORDINARY), ("heavy node", HEAVY), ("critical node", CRITICAL))
]


def draw_legend(links: list[Entry], width: float, zoom: float) -> Image.Image:
    """Centred on one line if that fits, and else with the nodes below the links."""
    canvas = Canvas(width, HEIGHT, zoom)
    rows = [links + NODES] if _width(links + NODES) < width - 2 * GAP else [links, NODES]
    for number, row in enumerate(rows):
        x, y = (width - _width(row)) / 2, HEIGHT / 2 - 2 + 21 * (number - (len(rows) - 1) / 2)
        for entry in row:
            entry.draw(canvas, (x + 12, y))
            canvas.text_from((x + SAMPLE_WIDTH, y), entry.text, TEXT_SIZE, marks.INK)
            x += _width([entry]) + GAP
    return canvas.finish()


def _width(row: list[Entry]) -> float:
    return sum(SAMPLE_WIDTH + text_width(entry.text, TEXT_SIZE) + GAP for entry in row) - GAP

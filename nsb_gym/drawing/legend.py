"""The strip under the panels that says what each mark means."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from PIL import Image

from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import Canvas, Point
from nsb_gym.drawing.lettering import text_width
from nsb_gym.drawing.scene import BLOCKED, CRITICAL, HEAVY, OFF, ORDINARY, counted
from nsb_gym.drawing.subject import Subject

HEIGHT = 48
TEXT_SIZE = 13
SAMPLE_WIDTH = 30
GAP = 18


class Entry(NamedTuple):
    text: str
    draw: Callable[[Canvas, Point], None]  # a sample around that centre


Key = tuple[list[Entry], list[Entry]]  # two rows
_HINDRANCES = {BLOCKED: "blocked by an active link", OFF: "off (channel 0)"}
_RANKS = {ORDINARY: "node", HEAVY: "heavy node", CRITICAL: "critical node"}


def queue_entries(sample: Callable[..., None], full: int) -> list[Entry]:
    texts = {0: "empty", 1: counted(1, "packet"), full: counted(full, "packet")}
    return [Entry(text, partial(sample, packets=packets)) for packets, text in texts.items()]


def hindrance_entries(sample: Callable[..., None], subject: Subject) -> list[Entry]:
    return [Entry(_HINDRANCES[kind], partial(sample, status=kind)) for kind in subject.hindrances]


def node_entries(subject: Subject) -> list[Entry]:
    ranks = _RANKS if subject.ranks_nodes else [ORDINARY]
    return [Entry(_RANKS[rank], partial(marks.draw_node, radius=6.5, rank=rank)) for rank in ranks]


def draw_legend(key: Key, width: float, zoom: float) -> Image.Image:
    """Centred, and on one line if that fits."""
    canvas, joined = Canvas(width, HEIGHT, zoom), key[0] + key[1]
    rows = [joined] if _width(joined) < width - 2 * GAP else key
    for number, row in enumerate(rows):
        x, y = (width - _width(row)) / 2, HEIGHT / 2 - 2 + 21 * (number - (len(rows) - 1) / 2)
        for entry in row:
            entry.draw(canvas, (x + 12, y))
            canvas.text_from((x + SAMPLE_WIDTH, y), entry.text, TEXT_SIZE, marks.INK)
            x += _width([entry]) + GAP
    return canvas.finish()


def _width(row: list[Entry]) -> float:
    return sum(SAMPLE_WIDTH + text_width(entry.text, TEXT_SIZE) + GAP for entry in row) - GAP

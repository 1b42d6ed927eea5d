"""The strip under the panels that says what each mark means."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from PIL import Image

from nsb_gym.drawing import marks
from nsb_gym.drawing.canvas import Canvas, Point
from nsb_gym.drawing.fonts import text_width
from nsb_gym.drawing.labels import draw_rate
from nsb_gym.drawing.scene import BLOCKED, CRITICAL, HEAVY, OFF, ORDINARY, PictureSpec, counted

HEIGHT, ROW_HEIGHT = 48, 21  # The first is that of two rows.
TEXT_SIZES = (13, 12, 11, 10, 9)
GAP = 18


class Entry(NamedTuple):
    text: str
    draw: Callable[[Canvas, Point], None]  # a sample around that centre
    width: float = 30  # of the sample and the space after it


Key = list[list[Entry]]  # up to four rows
_IDLE_CAUSES = {BLOCKED: "blocked by an active link", OFF: "off (channel 0)"}
_RANKS = {ORDINARY: "node", HEAVY: "heavy node", CRITICAL: "critical node"}


def queue_entries(sample: Callable[..., None], full: int) -> list[Entry]:
    texts = {0: "empty", 1: counted(1, "packet"), full: counted(full, "packet")}
    return [Entry(text, partial(sample, packets=packets)) for packets, text in texts.items()]


def idle_entries(sample: Callable[..., None], spec: PictureSpec) -> list[Entry]:
    return [Entry(_IDLE_CAUSES[kind], partial(sample, status=kind)) for kind in spec.idle_causes]


def node_entries(spec: PictureSpec) -> list[Entry]:
    ranks = _RANKS if spec.ranks_nodes else [ORDINARY]
    return [Entry(_RANKS[rank], partial(marks.draw_node, radius=6.5, rank=rank)) for rank in ranks]


def option_rows(spec: PictureSpec, rate: Callable[[Canvas, Point], None] | None = None) -> Key:
    """A row for failures, full queues and rates, if the task can have any."""
    row = [Entry("failed to send", marks.draw_failure)] * spec.may_fail
    row += [Entry("full queue", marks.draw_full)] * (spec.buffer is not None)
    if top := spec.top_rate:
        rate = rate or partial(draw_rate, rate=top, top=top, size=11)
        row.append(Entry(f"rate: up to {counted(top, 'packet')} a slot", rate))
    return [row] if row else []


def draw_legend(key: Key, width: float, zoom: float) -> Image.Image:
    """Centred, and on fewer rows if they fit. Its height depends on the number of rows alone."""
    sizes = TEXT_SIZES if len(key) > 2 else TEXT_SIZES[:1]
    if len(key) > 2 and width > marks.PANEL_WIDTH:
        key = [[entry for row in half for entry in row] for half in (key[:2], key[2:])]
    joined = [entry for row in key for entry in row]
    rows = [joined] if _width(joined) < width - 2 * GAP else key
    height = HEIGHT + ROW_HEIGHT * (len(key) - 2)
    canvas = Canvas(width, height, zoom)
    for number, row in enumerate(rows):
        size = next((size for size in sizes if _width(row, size) <= width - GAP), sizes[-1])
        x = (width - _width(row, size)) / 2
        y = height / 2 - 2 + ROW_HEIGHT * (number - (len(rows) - 1) / 2)
        for entry in row:
            entry.draw(canvas, (x + entry.width / 2 - 3, y))
            canvas.text_from((x + entry.width, y), entry.text, size, marks.INK)
            x += _width([entry], size) + GAP
    return canvas.finish()


def _width(row: list[Entry], size: float = TEXT_SIZES[0]) -> float:
    return sum(entry.width + text_width(entry.text, size) + GAP for entry in row) - GAP

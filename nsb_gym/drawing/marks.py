"""The look of links and nodes, shared by the pictures and their legends.

The hues are Okabe and Ito's, for colour-blind readers, and no meaning rests on hue alone.
"""

import math

from nsb_gym.drawing.canvas import WHITE, Canvas, Colour, Path, Point
from nsb_gym.drawing.scene import CRITICAL, HEAVY

INK: Colour = (30, 33, 38)
MUTED: Colour = (95, 101, 110)
QUEUE: Colour = (140, 146, 155)
FAINT: Colour = (208, 211, 216)
BLUE: Colour = (0, 92, 160)
SKY: Colour = (176, 218, 245)
YELLOW: Colour = (240, 228, 66)
VERMILION: Colour = (200, 78, 0)

# The size of a panel, in canvas units, and the part of its height that the heading takes.
PANEL_WIDTH, PANEL_HEIGHT, HEADING_HEIGHT = 512, 528, 56


def full_scale(longest_queue: int) -> int:
    """The queue that is drawn thickest: 10, 30, 100, ..., so that it seldom changes."""
    power = 10
    while 3 * power < longest_queue:
        power *= 10
    return power if longest_queue <= power else 3 * power


def link_width(packets: int, full: int, thickest: float) -> float:
    """Grows with the square root of the queue, so that short queues stay apart from empty ones."""
    thinnest = min(0.8, thickest / 4)
    return thinnest + (thickest - thinnest) * math.sqrt(packets / full)


def draw_idle_link(canvas: Canvas, path: Path, width: float, empty: bool) -> None:
    canvas.line(path, width, FAINT if empty else QUEUE)


def draw_active_link(canvas: Canvas, path: Path, width: float, rim: float) -> None:
    """The queue runs in a sleeve with two edges, which shows in greyscale too."""
    canvas.line(path, width + 2.6 * rim, BLUE)
    canvas.line(path, width + 2 * rim, SKY)
    canvas.line(path, width, BLUE)


def draw_node(canvas: Canvas, centre: Point, radius: float, rank: int) -> None:
    """A white circle, a yellow diamond if heavy, or a dark square if critical."""
    edge = min(1.2, radius / 3.5)
    if rank == CRITICAL:
        canvas.box(centre, 2 * radius, 2 * radius, INK)
        canvas.box(centre, 2 * (radius - edge), 2 * (radius - edge), VERMILION)
    elif rank == HEAVY:
        canvas.polygon(centre, 1.35 * radius, 4, INK)
        canvas.polygon(centre, 1.35 * radius - 1.4 * edge, 4, YELLOW)
    else:
        canvas.disc(centre, radius, MUTED)
        canvas.disc(centre, radius - edge, WHITE)

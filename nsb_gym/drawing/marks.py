"""The look of links and nodes, shared by the pictures and their legends.

The hues are Okabe and Ito's, for colour-blind readers, and no meaning rests on hue alone.
"""

import math

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.drawing.canvas import WHITE, Canvas, Colour, Path, Point
from nsb_gym.drawing.scene import CRITICAL, HEAVY

INK: Colour = (30, 33, 38)
MUTED: Colour = (95, 101, 110)
QUEUE: Colour = (140, 146, 155)
FAINT: Colour = (208, 211, 216)
BAND: Colour = (224, 226, 230)
EMPTY: Colour = (236, 238, 241)
BLUE: Colour = (0, 92, 160)
SKY: Colour = (176, 218, 245)
YELLOW: Colour = (240, 228, 66)
VERMILION: Colour = (200, 78, 0)
PURPLE: Colour = (204, 121, 167)
PINK: Colour = (236, 206, 223)
ORANGE: Colour = (230, 159, 0)
GREEN: Colour = (0, 158, 115)
# The packets for the first destinations, and last those for all others.
DESTINATIONS = (BLUE, ORANGE, GREEN, PURPLE, (86, 180, 233), VERMILION, QUEUE)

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


def shades(queues: Ints, full: int) -> Array:
    """`(m, 3)` greys that darken with the square root of the queue."""
    share = np.where(queues > 0, 0.1 + 0.9 * np.sqrt(queues / full), 0)[:, None]
    return ((1 - share) * EMPTY + share * INK).round().astype(np.uint8)


def sample_path(centre: Point) -> Path:
    """A line in the legend."""
    x, y = centre
    return [(x - 12, y), (x + 12, y)]


def draw_off_link(
    canvas: Canvas, path: Path, width: float, period: float, colour: Colour = ORANGE
) -> None:
    """Dashes about `period` apart, with one at each end."""
    x, y = np.array(path).T
    travelled = np.append(0, np.hypot(np.diff(x), np.diff(y)).cumsum())
    count = max(round(travelled[-1] / period), 2)
    stops = (np.arange(count)[:, None] + (0, 0.6)) * travelled[-1] / (count - 0.4)
    for dash in np.dstack(
        [np.interp(stops, travelled, x), np.interp(stops, travelled, y)]
    ).tolist():
        canvas.line(dash, width, colour)


def draw_active_link(canvas: Canvas, path: Path, width: float, rim: float) -> None:
    """The queue runs in a sleeve with two edges, which shows in greyscale too."""
    canvas.line(path, width + 2.6 * rim, BLUE)
    canvas.line(path, width + 2 * rim, SKY)
    canvas.line(path, width, BLUE)


def draw_arrowhead(
    canvas: Canvas, centre: Point, heading: Point, size: float, colour: Colour, edge: Colour = WHITE
) -> None:
    canvas.arrowhead(centre, heading, size + min(2.4, size / 2.5), edge)
    canvas.arrowhead(centre, heading, size, colour)


def draw_failure(canvas: Canvas, centre: Point, radius: float = 6.5) -> None:
    """A cross."""
    (x, y), arm = centre, 0.62 * radius
    canvas.disc(centre, 1.15 * radius, WHITE)
    for slope in (arm, -arm):
        canvas.line([(x - arm, y - slope), (x + arm, y + slope)], 0.36 * radius, INK)


def draw_full(canvas: Canvas, centre: Point, radius: float = 6.5) -> None:
    """A no-entry sign."""
    canvas.disc(centre, 1.15 * radius, WHITE)
    canvas.disc(centre, radius, INK)
    canvas.box(centre, 1.3 * radius, 0.4 * radius, WHITE)


def rate_colours(rates: Ints, top: int) -> Array:
    """`(m, 3)` greens that deepen with the rate. All are light enough for dark text."""
    share = 0.05 + 0.65 * (rates / top).clip(0, 1)[:, None]
    return ((1 - share) * WHITE + share * GREEN).round().astype(np.uint8)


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

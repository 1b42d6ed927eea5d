"""Antialiased drawing with Pillow, in units that do not depend on the picture's resolution."""

import math
from collections.abc import Sequence

from PIL import Image, ImageDraw

from nsb_gym.arrays import Floats
from nsb_gym.drawing.fonts import stencil, text_width

Colour = tuple[int, int, int]
Point = Sequence[float] | Floats
Path = Sequence[Point]

WHITE: Colour = (255, 255, 255)

# Pillow's shapes have hard edges, so they are drawn this many times too large and then averaged.
OVERSAMPLING = 3


class Canvas:
    """A white sheet, `zoom` pixels to the unit, with y downwards. Text lies above all shapes."""

    def __init__(self, width: float, height: float, zoom: float) -> None:
        self._zoom, self._scale = zoom, zoom * OVERSAMPLING
        size = (OVERSAMPLING * even(width * zoom), OVERSAMPLING * even(height * zoom))
        self._image = Image.new("RGB", size, WHITE)
        self._draw = ImageDraw.Draw(self._image)
        self._texts: list[tuple[Colour, tuple[int, int], Image.Image]] = []

    def line(self, path: Path, width: float, colour: Colour) -> None:
        corners = [self._scaled(point) for point in path]
        self._draw.line(corners, colour, max(round(width * self._scale), 1), joint="curve")

    def disc(self, centre: Point, radius: float, colour: Colour) -> None:
        self._draw.ellipse(self._box(centre, radius, radius), colour)

    def polygon(self, centre: Point, radius: float, corners: int, colour: Colour) -> None:
        """A regular polygon with a corner at the top."""
        angles = (2 * math.pi * corner / corners for corner in range(corners))
        x, y = centre
        points = [(x + radius * math.sin(angle), y - radius * math.cos(angle)) for angle in angles]
        self._draw.polygon([self._scaled(point) for point in points], colour)

    def sector(
        self, centre: Point, radius: float, start: float, end: float, colour: Colour
    ) -> None:
        """The part of a disc between two shares of a turn, clockwise from the top."""
        angles = 360 * start - 90, 360 * end - 90
        self._draw.pieslice(self._box(centre, radius, radius), *angles, colour)

    def arrowhead(self, centre: Point, heading: Point, size: float, colour: Colour) -> None:
        """A triangle that reaches `size` from its centroid along the unit vector `heading`."""
        (x, y), (dx, dy) = centre, heading
        corners = [(size, 0), (-size / 2, 0.7 * size), (-size / 2, -0.7 * size)]
        points = [(x + on * dx - off * dy, y + on * dy + off * dx) for on, off in corners]
        self._draw.polygon([self._scaled(point) for point in points], colour)

    def box(
        self, centre: Point, width: float, height: float, colour: Colour, rounding: float = 0
    ) -> None:
        box = self._box(centre, width / 2, height / 2)
        self._draw.rounded_rectangle(box, round(rounding * self._scale), colour)

    def cells(self, image: Image.Image, corner: Point, side: float) -> None:
        """Stretch `image` over a square, each of its pixels a sharp cell."""
        pixels = round(side * self._scale)
        self._image.paste(
            image.resize((pixels, pixels), Image.Resampling.NEAREST), self._scaled(corner)
        )

    def text(self, centre: Point, text: str, size: float, colour: Colour) -> None:
        mask = stencil(text, size * self._zoom)
        x, y = centre[0] * self._zoom - mask.width / 2, centre[1] * self._zoom - mask.height / 2
        self._texts.append((colour, (round(x), round(y)), mask))

    def text_from(self, left: Point, text: str, size: float, colour: Colour) -> None:
        self.text((left[0] + text_width(text, size) / 2, left[1]), text, size, colour)

    def finish(self) -> Image.Image:
        image = self._image.reduce(OVERSAMPLING)
        for colour, corner, mask in self._texts:
            image.paste(colour, corner, mask)
        return image

    def _scaled(self, point: Point) -> tuple[int, int]:
        return round(point[0] * self._scale), round(point[1] * self._scale)

    def _box(self, centre: Point, across: float, down: float) -> list[tuple[int, int]]:
        x, y = centre
        return [self._scaled((x - across, y - down)), self._scaled((x + across, y + down))]


def even(pixels: float) -> int:
    """Video codecs need even sizes."""
    return 2 * round(pixels / 2)

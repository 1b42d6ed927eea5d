"""A GIF, encoded frame by frame: `Image.save` would hold every frame uncompressed."""

from collections.abc import Iterable

import numpy as np
from PIL import GifImagePlugin, Image

from nsb_gym.drawing.canvas import WHITE, Colour
from nsb_gym.drawing.marks import (
    BLUE,
    DESTINATIONS,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    PINK,
    PURPLE,
    QUEUE,
    SKY,
    VERMILION,
    YELLOW,
)
from nsb_gym.drawing.scene import PictureSpec

# The colours that meet in a picture. One palette of their blends keeps the frames from flickering.
_NEIGHBOURS = (
    *((WHITE, colour) for colour in (QUEUE, MUTED, INK, BLUE, VERMILION)),
    *((colour, INK) for colour in (MUTED, VERMILION, YELLOW)),
    *((colour, BLUE) for colour in (SKY, QUEUE)),
)
# Those of links that are blocked or off. They tint some greys, so other tasks go without them.
_IDLE_NEIGHBOURS = (
    *((WHITE, colour) for colour in (PURPLE, ORANGE)),
    *((colour, other) for colour in (PINK, ORANGE) for other in (INK, BLUE, QUEUE)),
    (PINK, ORANGE),
)
_FLOW_NEIGHBOURS = (
    *((WHITE, colour) for colour in (QUEUE, MUTED, INK)),
    *((colour, other) for colour in DESTINATIONS for other in (WHITE, INK)),
)
_BLENDS = 12  # 21 pairs fill the palette.
_LEAVE_IN_PLACE = 1
_TRAILER = b";"


def encode_gif(frames: Iterable[tuple[Image.Image, float]], spec: PictureSpec) -> bytes:
    """Loop over RGB frames of one size, each with its seconds. Only changed pixels are stored."""
    pairs: tuple[tuple[Colour, Colour], ...] = _NEIGHBOURS + _IDLE_NEIGHBOURS * bool(
        spec.idle_causes
    )
    if spec.flows is not None:
        pairs = _FLOW_NEIGHBOURS
    elif spec.top_rate:
        pairs += (WHITE, GREEN), (GREEN, INK)
    colours = np.concatenate([np.linspace(*pair, _BLENDS) for pair in pairs])
    table, transparent = colours.round().astype(np.uint8).tobytes(), len(colours)
    palette = Image.new("P", (1, 1))
    palette.putpalette(table)
    chunks: list[bytes] = []
    shown = None
    for frame, seconds in frames:
        indexed = frame.quantize(palette=palette, dither=Image.Dither.NONE)
        pixels = np.array(indexed)
        options = {"duration": 10 * round(100 * seconds), "disposal": _LEAVE_IN_PLACE}
        if shown is None:
            indexed.putpalette(table + bytes(WHITE))
            chunks += GifImagePlugin.getheader(indexed, info={"loop": 0})[0]
        else:
            indexed = Image.fromarray(np.where(pixels == shown, np.uint8(transparent), pixels))
            options["transparency"] = transparent
        chunks += GifImagePlugin.getdata(indexed, (0, 0), **options)
        shown = pixels
    return b"".join([*chunks, _TRAILER])

"""Text as pixels. Nothing in it is interpreted, and what no font can draw is spelled out."""

import unicodedata
from contextlib import suppress
from functools import lru_cache

from PIL import Image, ImageDraw, ImageFont

from nsb_gym.text import terminal_text

Font = ImageFont.FreeTypeFont | ImageFont.ImageFont

# Pillow's own font is the same everywhere, but has little beyond ASCII. These are tried after it.
SYSTEM_FONTS = ("DejaVuSans.ttf", "Arial Unicode.ttf", "Arial.ttf", "arial.ttf")
_NO_SUCH_CHARACTER = "\uffff"
_LONGEST = 200
# Small text is set large and then reduced, because whole-pixel advances space it unevenly.
_ENLARGEMENT = 4
_DARKER = [round(255 * (level / 255) ** 0.75) for level in range(256)]


def fitted(value: object, size: float, width: float) -> str:
    """`value` as one line that can be drawn, cut short if it is wider than `width`."""
    text = unicodedata.normalize("NFC", terminal_text(value)[:_LONGEST])
    if _font_name(text) is None:
        widest = next((name for name in SYSTEM_FONTS if _font(name, 16)), "")
        text = "".join(c if _has_glyph(widest, c) else ascii(c)[1:-1] for c in text)
    if text_width(text, size) <= width:
        return text
    while text and text_width(text + "…", size) > width:
        text = text[:-1]
    return text + "…"


@lru_cache(maxsize=4096)
def text_width(text: str, size: float) -> float:
    return _font_for(text, size * _ENLARGEMENT).getlength(text) / _ENLARGEMENT


@lru_cache(maxsize=1024)
def stencil(text: str, size: float) -> Image.Image:
    """A mask whose middle is the middle of the text's width and of a digit's height."""
    width, half_height = round(text_width(text, size)) + 4, round(size)
    mask = Image.new("L", (width * _ENLARGEMENT, 2 * half_height * _ENLARGEMENT))
    baseline = (mask.width / 2, (half_height + round(0.36 * size)) * _ENLARGEMENT)
    font = _font_for(text, size * _ENLARGEMENT)
    ImageDraw.Draw(mask).text(baseline, text, 255, font, anchor="ms")
    return mask.reduce(_ENLARGEMENT).point(_DARKER)


def _font_for(text: str, size: float) -> Font:
    return _font(_font_name(text) or "", size) or ImageFont.load_default(size)


def _font_name(text: str) -> str | None:
    """The first font that has all of `text`. Pillow's own has the empty name."""
    names = ("", *SYSTEM_FONTS)
    return next((name for name in names if all(_has_glyph(name, c) for c in text)), None)


@lru_cache(maxsize=4096)
def _has_glyph(name: str, character: str) -> bool:
    font = _font(name, 16)
    if font is None:
        return False
    return bytes(font.getmask(character)) != bytes(font.getmask(_NO_SUCH_CHARACTER))


@lru_cache(maxsize=128)
def _font(name: str, size: float) -> Font | None:
    with suppress(OSError):
        return ImageFont.truetype(name, size) if name else ImageFont.load_default(size)
    return None

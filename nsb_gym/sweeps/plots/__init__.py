"""Figures of a sweep. Importing this needs matplotlib, and nothing here needs a display."""

import io
import math

from nsb_gym.errors import InputError

try:
    import matplotlib as mpl
except ImportError:
    raise InputError(
        'figures need the plot extra; run pip install ".[plot]" in a clone of nsb-gym'
    ) from None

from matplotlib.figure import Figure

from nsb_gym.sweeps.plots.curves import draw_curves, has_curves
from nsb_gym.sweeps.plots.dots import draw_dots
from nsb_gym.sweeps.plots.style import SETTINGS
from nsb_gym.sweeps.summary import Grid

DOTS_PER_INCH = 200
MAX_PIXELS = 40_000_000
# Without a date, the same results give the same file.
METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


def draw(summary: Grid) -> Figure:
    """Curves against load where a sweep varies it, and otherwise a row of dots for each setting."""
    with mpl.rc_context(SETTINGS):
        return draw_curves(summary) if has_curves(summary) else draw_dots(summary)


def as_file(figure: Figure, kind: str) -> bytes:
    """The contents of a "png", "pdf" or "svg" file."""
    content, area = io.BytesIO(), math.prod(figure.get_size_inches())
    resolution = min(DOTS_PER_INCH, math.sqrt(MAX_PIXELS / area))
    with mpl.rc_context(SETTINGS):
        figure.savefig(content, format=kind, dpi=resolution, metadata=METADATA[kind])
    return content.getvalue()

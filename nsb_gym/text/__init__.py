"""Users' text: reading it however it was saved, and writing it so that it stays text."""

from nsb_gym.text.escapes import (
    csv_text,
    from_csv_text,
    latex_text,
    markdown_text,
    plot_text,
    shown,
    terminal_text,
)
from nsb_gym.text.reading import read_text
from nsb_gym.text.toml import read_toml
from nsb_gym.text.writing import write_atomically

__all__ = [
    "csv_text",
    "from_csv_text",
    "latex_text",
    "markdown_text",
    "plot_text",
    "read_text",
    "read_toml",
    "shown",
    "terminal_text",
    "write_atomically",
]

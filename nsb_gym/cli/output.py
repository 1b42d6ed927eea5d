"""What the commands print. Results go to standard output, and all else to standard error."""

import io
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from nsb_gym.bounds import BoundWarning
from nsb_gym.network import NetworkWarning
from nsb_gym.text import terminal_text


def say(message: str) -> None:
    print("\n".join(map(terminal_text, message.split("\n"))), file=sys.stderr, flush=True)


def print_json(record: Any) -> None:
    print(json.dumps(record, indent=2, allow_nan=False))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. The bar shows only on a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda share: None
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings as one line each."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for consoles without Δ or ±
    with warnings.catch_warnings():
        for category in (NetworkWarning, BoundWarning):
            warnings.simplefilter("default", category)
        warnings.showwarning = lambda message, *where, **more: say(f"warning: {message}")
        yield

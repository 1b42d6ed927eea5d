"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from nsb_gym.evaluation.drivers import Progress as Callback
from nsb_gym.text import terminal_text

LINE_SECONDS = 30
MAX_NOTES = 10


class Meter:
    def __init__(self, done: int, total: int, shown: bool | Callback) -> None:
        self._first = self._done = done
        self._total, self._notes = total, 0
        self._callback = shown if callable(shown) else None
        self._began = self._last_line = time.monotonic()
        self._console = Console(stderr=True, quiet=shown is not True)
        self._live = self._console.is_terminal or self._console.is_jupyter
        self._bar = Progress(
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("runs{task.description}"),
            console=self._console,
            transient=True,
            disable=shown is not True or not self._live,
        )
        self._task = self._bar.add_task("", total=total, completed=done)

    @contextmanager
    def showing(self) -> Iterator["Meter"]:
        if self._done:
            self.note(f"{self._done:,} of {self._total:,} runs are done already.")
        elif not self._live:
            self.note(f"Starting {self._total:,} runs.")
        if not self._bar.disable:
            self._bar.start()
        try:
            yield self
        finally:
            if not self._bar.disable:
                self._bar.stop()

    def note(self, message: str) -> None:
        """Say something, unless much has been said: a policy that fails once may fail always."""
        self._notes += 1
        if self._notes <= MAX_NOTES:
            self._print(message)

    def advance(self) -> None:
        self._done, now = self._done + 1, time.monotonic()
        seconds = (now - self._began) * (self._total - self._done) / (self._done - self._first)
        left = f", about {timedelta(seconds=round(seconds))} left"
        self._bar.update(self._task, completed=self._done, description=left)
        if not self._live and now >= self._last_line + LINE_SECONDS:
            self._last_line = now
            self._print(f"{self._done:,} of {self._total:,} runs{left}")
        if self._callback is not None:
            self._callback(self._done / self._total)

    def _print(self, message: str) -> None:
        self._console.out(terminal_text(message), highlight=False)

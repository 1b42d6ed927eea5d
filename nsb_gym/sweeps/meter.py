"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress

from nsb_gym.evaluation.drivers import Progress as Callback
from nsb_gym.text import terminal_text

LINE_SECONDS = 30
MAX_NOTES = 10


class Meter:
    """`bar` is to be entered, if there is one."""

    def __init__(self, done: int, total: int, shown: bool | Callback) -> None:
        self._first = self._done = done
        self._total, self._notes, self._shown = total, 0, shown
        self._began = self._last_line = time.monotonic()
        self._console = console = Console(stderr=True, quiet=shown is not True)
        self.bar = None
        if shown is True and (console.is_terminal or console.is_jupyter):
            self.bar = Progress(BarColumn(), "{task.description}", console=console, transient=True)
            self._task = self.bar.add_task(f"{done}/{total} runs", total=total, completed=done)
        if done:
            self.note(f"{done:,} of {total:,} runs are done already.")
        elif self.bar is None:
            self.note(f"Starting {total:,} runs.")

    def note(self, message: str) -> None:
        """Say something, unless much has been said: a policy that fails once may fail always."""
        self._notes += 1
        if self._notes <= MAX_NOTES:
            self._console.out(terminal_text(message), highlight=False)

    def advance(self) -> None:
        self._done += 1
        done, total, now = self._done, self._total, time.monotonic()
        seconds = (now - self._began) * (total - done) / (done - self._first)
        rest = f"runs, about {timedelta(seconds=round(seconds))} left"
        if self.bar is not None:
            self.bar.update(self._task, completed=done, description=f"{done}/{total} {rest}")
        elif now >= self._last_line + LINE_SECONDS:
            self._last_line = now
            self._console.out(f"{done:,} of {total:,} {rest}", highlight=False)
        if callable(self._shown):
            self._shown(done / total)

"""Ordinary threads for kernels that release the GIL. numba's own pools do not survive a fork."""

import os
import threading
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

Job = Callable[[], None]


def available_cores() -> int:
    """The cores that this process may use, which on a cluster are fewer than the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    """Runs a few jobs at once: one in the calling thread, and the others on waiting helpers.

    A `ThreadPoolExecutor` spends longer on a future than a batch of small slots can spare.
    """

    def __init__(self) -> None:
        self._process = os.getpid()
        self._inboxes: list[SimpleQueue[Any]] = []
        weakref.finalize(self, _dismiss, self._inboxes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, ()

    def run(self, jobs: Sequence[Job]) -> None:
        """Return when every job has ended, and raise the first error of any."""
        if self._process != os.getpid():  # A fork keeps the queues, but not their threads.
            self._process = os.getpid()
            self._inboxes.clear()
        while len(self._inboxes) < len(jobs) - 1:
            self._inboxes.append(SimpleQueue())
            threading.Thread(target=_serve, args=(self._inboxes[-1],), daemon=True).start()
        outcomes: SimpleQueue[BaseException | None] = SimpleQueue()
        for inbox, job in zip(self._inboxes, jobs[1:], strict=False):
            inbox.put((job, outcomes))
        try:
            jobs[0]()
        finally:
            errors = [outcomes.get() for _ in jobs[1:]]
        for error in filter(None, errors):
            raise error

    def close(self) -> None:
        _dismiss(self._inboxes)


def _serve(inbox: SimpleQueue[Any]) -> None:
    while _run_next(inbox):
        pass


def _run_next(inbox: SimpleQueue[Any]) -> bool:
    """A function of its own, so that a waiting thread keeps no finished job's owner alive."""
    job, outcomes = inbox.get()
    if job is None:
        return False
    try:
        job()
    except BaseException as error:
        outcomes.put(error)
    else:
        outcomes.put(None)
    return True


def _dismiss(inboxes: list[SimpleQueue[Any]]) -> None:
    while inboxes:
        inboxes.pop().put((None, None))

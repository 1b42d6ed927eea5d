"""Ordinary threads for kernels that release the GIL. numba's own pools do not survive a fork."""

import functools
import os
import threading
import weakref
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.envs.teamwork import mark_and_wait

# A job is given its thread's number, and a counter to which its kernel adds 1 as it starts. It
# returns when no work is left unclaimed, so any one thread can do it all.
Job = Callable[[int, Ints], None]


def available_cores() -> int:
    """The cores that this process may use, which on a cluster are fewer than the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Helper(NamedTuple):
    inbox: SimpleQueue[Any]
    finished: Ints  # the last round that it finished


class Threads:
    """Runs a job in the calling thread, and at the same time on waiting helpers.

    Queues carry the jobs and their outcomes. The counters only spare both sides from sleeping on
    those queues: each spins until the other has its message ready and has let go of the GIL.
    """

    def __init__(self) -> None:
        self._process, self._round = os.getpid(), 0
        self._started, self._unread = _counter(), _counter()
        self._helpers: list[Helper] = []
        weakref.finalize(self, _dismiss, self._helpers)

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, ()

    def run(self, job: Job, threads: int) -> None:
        """Return when the job has ended in every thread, and raise the first error of any."""
        helpers = self._hire(threads - 1)
        self._started[0] = self._round
        self._round += 1
        outcomes: SimpleQueue[BaseException | None] = SimpleQueue()
        for number, helper in enumerate(helpers, 1):
            helper.inbox.put((functools.partial(job, number), outcomes, self._round))
        try:
            job(0, self._started)
        finally:
            working = [helper for helper in helpers if not _take_back(helper)]
            for helper in working:
                mark_and_wait(self._unread, 0, helper.finished, self._round)
            errors = [outcomes.get() for _ in working]
        for error in filter(None, errors):
            raise error

    def _hire(self, count: int) -> list[Helper]:
        if self._process != os.getpid():  # A fork keeps the queues, but not their threads.
            self._process = os.getpid()
            self._helpers.clear()
        while len(self._helpers) < count:
            helper = Helper(SimpleQueue(), _counter())
            mark_and_wait(self._unread, 0, helper.finished, 0)  # No helper may be caught compiling.
            threading.Thread(target=_serve, args=(helper, self._started), daemon=True).start()
            self._helpers.append(helper)
        return self._helpers[:count]

    def close(self) -> None:
        _dismiss(self._helpers)


def _counter() -> Ints:
    """One integer, with a cache line to itself."""
    return np.zeros(17, np.int64)[8:9]


def _take_back(helper: Helper) -> bool:
    """Whether the helper had not begun. On a busy machine, its core may be long in coming."""
    try:
        helper.inbox.get_nowait()
    except Empty:
        return False
    return True


def _serve(helper: Helper, started: Ints) -> None:
    unread = _counter()
    while number := _run_next(helper.inbox, unread):
        mark_and_wait(helper.finished, number, started, number + 1)


def _run_next(inbox: SimpleQueue[Any], unread: Ints) -> int:
    """Return the job's round, or 0 on dismissal. The job, and its owner, are let go on return."""
    job, outcomes, number = inbox.get()
    if number:
        try:
            job(unread)
        except BaseException as error:
            outcomes.put(error)
        else:
            outcomes.put(None)
    return number


def _dismiss(helpers: list[Helper]) -> None:
    while helpers:
        helpers.pop().inbox.put((None, None, 0))

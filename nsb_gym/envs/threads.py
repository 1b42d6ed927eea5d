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
from nsb_gym.compiling import entry, kernel
from nsb_gym.compiling.intrinsics import fetch_and_add, give_way, look

# A thread spins for a few hundred microseconds before it sleeps.
TURNS, LOOKS = 200, 4000

# A thread claims its share in about this many pieces.
PIECES = 64

# A job is given its thread's number, and a counter to which its kernel adds 1 as it starts. It
# returns when no work is left unclaimed, so any one thread can do it all.
Job = Callable[[int, Ints], None]


def available_cores() -> int:
    """The cores that this process may use, which on a cluster are fewer than the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def make_tallies(threads: int) -> Ints:
    """For each thread's share, how much of it is claimed. They lie two cache lines apart."""
    return np.zeros((threads, 16), np.int64)


def claim_all(tallies: Ints) -> None:
    """Leave nothing for any thread to claim."""
    tallies[:, 0] = 2**62


@kernel
def claim(tallies: Ints, thread: int, size: int, singly: bool) -> tuple[int, int]:
    """The start and stop of a piece of `range(size)` that no thread has had, or an empty one.

    A thread works through its own share, which stays in its cache from step to step. Then it helps
    the others, since cores start at different moments and run at different speeds.
    """
    shares = len(tallies)
    piece = 1 if singly else 1 + size // (shares * PIECES)
    for turn in range(shares):
        share = (thread + turn) % shares
        start = size * share // shares + fetch_and_add(tallies[share], piece)
        end = size * (share + 1) // shares
        if start < end:
            return start, min(start + piece, end)
    return 0, 0


@entry
def mark_and_wait(own: Ints, mark: int, other: Ints, awaited: int) -> None:
    """Set one counter, then return when another reaches `awaited`, or after TURNS of looking.

    It spins, because a core that goes to sleep can take a whole step to wake. Between turns it
    gives way, because on a busy machine the awaited thread may need this very core.
    """
    own[0] = mark
    for _ in range(TURNS):
        for _ in range(LOOKS):
            if look(other) >= awaited:
                return
        give_way()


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

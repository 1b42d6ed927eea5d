"""Worker processes that perform one job at a time.

loky and the standard library's process pool leave their workers behind when their owner is killed,
which fails `test_a_sweep_that_is_stopped_leaves_no_worker_and_resumes`. They also fail every
pending job when one worker dies.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from typing import IO, Any

from nsb_gym.sweeps.jobs import Job, Outcome, failure, perform_alone

# A worker may be killed through no fault of its job, so the job gets another.
ATTEMPTS = 2
# On another machine, nobody says that the sweep is over. A worker is stopped after this long idle.
IDLE_SECONDS = 30
START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
DEFAULT_VARIABLES = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class Worker:
    """A child process. It ends as soon as its standard input closes, as when its parent dies."""

    def __init__(self) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=DEFAULT_VARIABLES | dict(os.environ) | {"PYTHONHASHSEED": "0"},
            # Ctrl-C is for the parent. Windows ignores the first of these, and needs the second.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def perform(self, job: Job) -> Outcome | None:
        """None if the process died."""
        try:
            _send(job, self._process.stdin)
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def kill(self) -> None:
        self._process.kill()

    def stop(self) -> str:
        """End the process, and say how it ended."""
        self.kill()
        with contextlib.suppress(OSError):
            self._process.__exit__(None, None, None)
        code = self._process.wait()
        return f"signal {-code}" if code < 0 else f"exit status {code}"


class WorkerPool:
    """The workers of one sweep in this process: one for each thread that is performing a job."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._idle: dict[Worker, threading.Timer] = {}
        self._busy: set[Worker] = set()
        self._dismissed = False

    def perform(self, job: Job) -> Outcome:
        ending = "the sweep was stopped"
        for _ in range(ATTEMPTS):
            with self._guard:
                if self._dismissed:
                    break
                worker, timer = self._idle.popitem() if self._idle else (Worker(), None)
                self._busy.add(worker)
            if timer is not None:
                timer.cancel()
            outcome = worker.perform(job)
            with self._guard:
                self._busy.remove(worker)
                if outcome is None or self._dismissed:
                    ending = worker.stop()
                else:
                    timer = threading.Timer(IDLE_SECONDS, self._retire, [worker])
                    self._idle[worker], timer.daemon = timer, True
                    timer.start()
            if outcome is not None:
                return outcome
        return failure(f"the worker process died ({ending})")

    def _retire(self, worker: Worker) -> None:
        with self._guard:
            timer = self._idle.pop(worker, None)
        if timer is not None:
            timer.cancel()
            worker.stop()

    def dismiss(self) -> None:
        with self._guard:
            self._dismissed, idle = True, list(self._idle)
            for worker in self._busy:
                worker.kill()
        for worker in idle:
            self._retire(worker)


_pools: dict[str, WorkerPool] = {}


def perform_apart(sweep_id: str, job: Job) -> Outcome:
    """Perform a job in a child process. Any thread of any process may call this."""
    return _pools.setdefault(sweep_id, WorkerPool()).perform(job)


def dismiss(sweep_id: str) -> None:
    """Stop the children that this process has for a sweep, and start no more."""
    _pools.setdefault(sweep_id, WorkerPool()).dismiss()


@atexit.register
def _dismiss_all() -> None:
    for pool in list(_pools.values()):
        pool.dismiss()


def serve() -> None:
    """A worker's life. It keeps the pipes to itself, so that users' code may read and print."""
    jobs, outcomes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    waiting: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(jobs))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(BrokenPipeError):
        while True:
            _send(perform_alone(waiting.get()), outcomes)
    os._exit(1)


def _send(message: Job | Outcome, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()

"""Where jobs run: in workers on this machine, on a user's executor, or on Dask."""

import queue
import uuid
from collections.abc import Callable, Collection, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from nsb_gym.errors import InputError
from nsb_gym.sweeps.jobs import Job, Outcome, failure_from, perform
from nsb_gym.sweeps.plan import Key
from nsb_gym.sweeps.workers import dismiss, perform_apart
from nsb_gym.text import shown, terminal_text

# No more than this is with the executor at a time.
MAX_PENDING_JOBS = 4096
MAX_PENDING_BYTES = 2**29
POLL_SECONDS = 1
CLOSE_SECONDS = 5


class Pool:
    """An executor. Users' code always runs in a child process, where a crash cannot hurt it."""

    def __init__(self, executor: Any, always_apart: bool = False) -> None:
        self._executor, self._always_apart = executor, always_apart
        self._sweep_id = uuid.uuid4().hex

    def outcomes(
        self, jobs: Iterator[tuple[Key, Job]]
    ) -> Generator[tuple[Key, Outcome], None, None]:
        """Yield outcomes as they come. Closing this withdraws the jobs that have not begun."""
        pending: dict[Future[Outcome], tuple[Key, int]] = {}
        finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        size, upcoming = 0, next(jobs, None)
        try:
            while upcoming or pending:
                if self._is_lost():
                    raise _stopped("the connection was lost")
                has_room = len(pending) < MAX_PENDING_JOBS and size < MAX_PENDING_BYTES
                if upcoming and has_room and finished.empty():
                    key, job = upcoming
                    pending[future := self._start(job)] = (
                        key,
                        len(job.setting) + len(job.policy_spec),
                    )
                    future.add_done_callback(finished.put)
                    size, upcoming = size + pending[future][1], next(jobs, None)
                    continue
                with suppress(queue.Empty):
                    key, length = pending.pop(future := finished.get(timeout=POLL_SECONDS))
                    size -= length
                    yield key, _outcome(future)
        finally:
            self._withdraw(pending)
            dismiss(self._sweep_id)

    def has_workers(self) -> bool:
        return True

    def _start(self, job: Job) -> Future[Outcome]:
        try:
            if self._always_apart or job.has_user_code:
                return self._submit(perform_apart, self._sweep_id, job)
            return self._submit(perform, job)
        except Exception as error:
            raise _stopped(type(error).__name__) from error

    def _submit(self, function: Callable[..., Outcome], *arguments: object) -> Future[Outcome]:
        return self._executor.submit(function, *arguments)

    def _withdraw(self, futures: Collection[Future[Outcome]]) -> None:
        for future in futures:
            future.cancel()

    def _is_lost(self) -> bool:
        return False


class DaskPool(Pool):
    """A Dask client. Its own executor is not used, as that can hang when the scheduler dies."""

    def has_workers(self) -> bool:
        return bool(self._executor.nthreads())

    def _submit(self, function: Callable[..., Outcome], *arguments: object) -> Future[Outcome]:
        return self._executor.submit(function, *arguments, pure=False)

    def _withdraw(self, futures: Collection[Future[Outcome]]) -> None:
        if futures and not self._is_lost():
            with suppress(OSError):
                self._executor.cancel(list(futures))

    def _is_lost(self) -> bool:
        return self._executor.status != "running"


@contextmanager
def open_pool(workers: int, scheduler: str | None, executor: Any) -> Iterator[Pool]:
    if executor is not None:
        yield DaskPool(executor) if hasattr(executor, "get_executor") else Pool(executor)
    elif scheduler is not None:
        client = _connect(scheduler)
        try:
            yield DaskPool(client)
        finally:
            with suppress(OSError, RuntimeError):  # What closing raises once the scheduler is gone.
                client.close(timeout=CLOSE_SECONDS)
    else:
        with ThreadPoolExecutor(workers) as threads:
            yield Pool(threads, always_apart=True)


def _connect(address: str) -> Any:
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address, tcp://HOST:PORT, found {shown(address)}")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a scheduler needs the dask extra; run pip install ".[dask]" in a clone of nsb-gym'
        ) from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {shown(address)}: {terminal_text(error)}"
        ) from None


def _outcome(future: Future[Outcome]) -> Outcome:
    """A job reports its own failure. So an exception here is the executor's."""
    try:
        return future.result()
    except (BrokenExecutor, CancelledError, OSError) as error:
        raise _stopped(type(error).__name__) from error
    except Exception as error:  # Such as a job that Dask has given up on.
        return failure_from(error)


def _stopped(cause: str) -> ConnectionError:
    return ConnectionError(
        f"the executor or scheduler has stopped ({cause}). The finished runs are saved; start the "
        "sweep again to resume"
    )

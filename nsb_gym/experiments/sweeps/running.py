"""`sweep`: run whatever a folder still lacks."""

import os
import pickle
import queue
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from nsb_gym.checks import whole_number
from nsb_gym.errors import InputError
from nsb_gym.experiments.simulation import Progress
from nsb_gym.experiments.sweeps.fingerprint import package_fingerprint
from nsb_gym.experiments.sweeps.folder import Folder, check_folder, claim
from nsb_gym.experiments.sweeps.jobs import Job, Outcome, failure_from, perform
from nsb_gym.experiments.sweeps.meter import Meter
from nsb_gym.experiments.sweeps.plan import Key, Plan
from nsb_gym.experiments.sweeps.record import Record
from nsb_gym.experiments.sweeps.results import Results
from nsb_gym.experiments.sweeps.rows import make_row
from nsb_gym.experiments.sweeps.spec import make_plan
from nsb_gym.experiments.sweeps.user_code import UserCode
from nsb_gym.experiments.sweeps.workers import dismiss, perform_apart
from nsb_gym.text import shown, terminal_text

MAX_WORKERS = 4096
# No more than this is with the executor at a time.
MAX_PENDING_JOBS = 2 * MAX_WORKERS
MAX_PENDING_BYTES = 2**29

Submit = Callable[[Job], Future[Outcome]]


def sweep(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: bool | Progress = True,
) -> Results:
    """Run every policy of a spec in every setting on every seed, or resume doing so.

    The rows are the same wherever the runs are made, and however often they are interrupted. A run
    that fails becomes a row with the status "failed", and is tried again by the next call.

    Args:
        spec: a TOML file, or a dict with the same keys. `docs/sweeps.md` lists them.
        out: the folder for `results.csv` and `sweep.json`.
        workers: how many processes to use on this machine. The default is one for each core.
        scheduler: the address of a Dask scheduler to use instead.
        executor: a `concurrent.futures` executor or a Dask client to use instead. It is left open.
        progress: whether to show progress, or a function to call with the share that is done.
    """
    if sum(choice is not None for choice in (workers, scheduler, executor)) > 1:
        raise InputError("give only one of workers, scheduler and executor")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must have submit(), found {shown(executor)}")
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out must be the path of a folder, found {shown(out)}")
    workers = _cores() if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)
    plan, path = make_plan(spec), Path(out).expanduser()
    record = Record.of(plan)
    check_folder(path, record)
    with ExitStack() as stack:
        pool = executor if scheduler is None else stack.enter_context(_dask_client(scheduler))
        folder = stack.enter_context(claim(path, record))
        submit = _submitter(pool, workers, stack)
        meter = stack.enter_context(Meter(len(folder.rows), record.n_runs, progress).showing())
        if pool is not None and hasattr(pool, "nthreads") and not pool.nthreads():
            meter.note("Waiting for the scheduler's first worker.")
        outcomes = stack.enter_context(closing(_outcomes(_jobs(plan, folder), submit)))
        for key, outcome in outcomes:
            folder.add(make_row(key, outcome.measured, plan.tails), outcome.details)
            if error := outcome.measured.get("error"):
                meter.note(f"{key.policy} failed on {key.place}, seed {key.seed}: {error}")
            meter.advance()
    return Results(path, folder.record, folder.rows)


def _cores() -> int:
    """Those that this process may use, which under Slurm are not all of the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _dask_client(address: str) -> Any:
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


def _submitter(pool: Any, workers: int, stack: ExitStack) -> Submit:
    """Users' code always runs in a child process, where a crash cannot hurt the executor."""
    sweep_id, own = uuid.uuid4().hex, pool is None
    if own:
        pool = ThreadPoolExecutor(workers)
        stack.callback(pool.shutdown, cancel_futures=True)
    elif hasattr(pool, "get_executor"):
        pool = pool.get_executor(pure=False)
    stack.callback(dismiss, sweep_id)

    def submit(job: Job) -> Future[Outcome]:
        try:
            if own or job.has_user_code:
                return pool.submit(perform_apart, sweep_id, job)
            return pool.submit(perform, job)
        except Exception as error:
            raise _stopped(error) from error

    return submit


def _jobs(plan: Plan, folder: Folder) -> Iterator[tuple[Key, Job]]:
    settings = {setting.place: pickle.dumps(setting) for setting in plan.settings}
    contenders = {contender.name: pickle.dumps(contender) for contender in plan.contenders}
    for setting, contender, seed in plan.runs():
        if (key := Key(setting.place, contender.name, seed)) not in folder.rows:
            parts = (contender.policy, *setting.arguments.values())
            has_user_code = any(isinstance(part, UserCode) for part in parts)
            packed = settings[key.place], contenders[key.policy]
            yield key, Job(*packed, seed, plan.tails, package_fingerprint(), has_user_code)


def _outcomes(
    jobs: Iterator[tuple[Key, Job]], submit: Submit
) -> Generator[tuple[Key, Outcome], None, None]:
    """Yield outcomes as they come. Closing this withdraws the jobs that have not begun."""
    pending: dict[Future[Outcome], tuple[Key, int]] = {}
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    size, upcoming = 0, next(jobs, None)
    try:
        while upcoming or pending:
            has_room = len(pending) < MAX_PENDING_JOBS and size < MAX_PENDING_BYTES
            if upcoming and has_room and finished.empty():
                key, job = upcoming
                pending[future := submit(job)] = key, len(job.setting) + len(job.contender)
                future.add_done_callback(finished.put)
                size, upcoming = size + pending[future][1], next(jobs, None)
            else:
                key, length = pending.pop(future := finished.get())
                size -= length
                yield key, _outcome(future)
    finally:
        for future in pending:
            future.cancel()


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except (BrokenExecutor, CancelledError) as error:
        raise _stopped(error) from error
    except Exception as error:
        return failure_from(error)


def _stopped(error: BaseException) -> ConnectionError:
    return ConnectionError(
        f"the executor or scheduler has stopped ({type(error).__name__}). The finished runs are "
        "saved; start the sweep again to resume"
    )

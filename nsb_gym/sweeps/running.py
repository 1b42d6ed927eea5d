"""`sweep`: run whatever a folder still lacks."""

import os
import pickle
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import Any

from nsb_gym.checks import whole_number
from nsb_gym.envs.threads import available_cores
from nsb_gym.errors import InputError
from nsb_gym.evaluation.drivers import Progress
from nsb_gym.evaluation.simulation import warn
from nsb_gym.sweeps.folder import Folder, claim, review
from nsb_gym.sweeps.history import RESULTS_VERSION
from nsb_gym.sweeps.jobs import MAX_WARNINGS, Job
from nsb_gym.sweeps.meter import Meter
from nsb_gym.sweeps.plan import Key, Plan
from nsb_gym.sweeps.pools import open_pool
from nsb_gym.sweeps.results import Results
from nsb_gym.sweeps.rows import make_row
from nsb_gym.sweeps.spec import make_plan
from nsb_gym.sweeps.user_code import UserCode
from nsb_gym.text import shown, terminal_text

MAX_WORKERS = 4096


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
    that fails becomes a row with the status "failed", and is tried again by the next call. A
    finished folder of any release is only read, with a warning if some rows would now differ.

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
    workers = (
        available_cores() if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)
    )
    plan, path = make_plan(spec), Path(out).expanduser()
    folder, notes = review(path, plan)
    warn([*notes, *plan.notes])
    if folder is not None and folder.is_settled():
        return Results(path, folder.record, folder.rows)
    said = set(map(terminal_text, plan.notes))
    with ExitStack() as stack:
        pool = stack.enter_context(open_pool(workers, scheduler, executor))
        folder = stack.enter_context(claim(path, plan))
        meter = Meter(len(folder.rows), folder.record.n_runs, progress)
        stack.enter_context(meter.bar or nullcontext())
        if not pool.has_workers():
            meter.note("Waiting for the scheduler's first worker.")
        outcomes = stack.enter_context(closing(pool.outcomes(_jobs(plan, folder))))
        for key, outcome in outcomes:
            folder.add(make_row(key, outcome.measured, folder.record.columns), outcome.details)
            if error := outcome.measured.get("error"):
                meter.note(f"{key.policy} failed on {key.place}, seed {key.seed}: {error}")
            for text, kind in outcome.warnings:
                if text not in said and len(said) < len(plan.notes) + MAX_WARNINGS:
                    said.add(text)
                    warnings.warn(text, kind, stacklevel=2)
            meter.advance()
    return Results(path, folder.record, folder.rows)


def _jobs(plan: Plan, folder: Folder) -> Iterator[tuple[Key, Job]]:
    settings = {setting.place: pickle.dumps(setting) for setting in plan.settings}
    policy_specs = {
        policy_spec.name: pickle.dumps(policy_spec) for policy_spec in plan.policy_specs
    }
    for setting, policy_spec, seed in plan.runs():
        if (key := Key(setting.place, policy_spec.name, seed)) not in folder.rows:
            parts = (policy_spec.policy, *setting.arguments.values())
            has_user_code = any(isinstance(part, UserCode) for part in parts)
            packed = settings[key.place], policy_specs[key.policy]
            hindsight = plan.hindsight and policy_spec.name == plan.reference
            yield key, Job(*packed, seed, plan.tails, hindsight, RESULTS_VERSION, has_user_code)

"""One run of one policy."""

import warnings
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from nsb_gym.agents.resolving import default_name, resolve
from nsb_gym.checks import whole_number
from nsb_gym.envs.batch import check_seed
from nsb_gym.errors import InputError
from nsb_gym.evaluation.drivers import Progress, drive_all
from nsb_gym.evaluation.run import Run, measuring
from nsb_gym.evaluation.stability import allowance, keeps_growing, stability_notes
from nsb_gym.limits import MAX_SLOTS
from nsb_gym.text import terminal_text
from nsb_gym.wrapped_env import WrappedEnv, as_wrapped


def simulate(
    env: Any,
    policy: Any,
    seed: int | None = 0,
    slots: int | None = None,
    warmup: int = 0,
    *,
    tails: bool = False,
    record: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Run a policy for one episode, and leave `env` as it was.

    A built-in policy runs in one compiled loop, and gives exactly what stepping by hand gives with
    `seed` for both the environment and the policy.

    Args:
        env: an environment of this package, wrapped or not.
        policy: a name, a function from observation to action, a Stable-Baselines3 model, a saved
            model's folder or zip, or anything else that `docs/comparing.md` lists.
        seed: fixes the arrivals, the initial packets, and a built-in policy's ties.
        slots: overrides the environment's horizon.
        warmup: slots at the start to leave out of the means.
        tails: also measure delay percentiles and fairness, as `Run.tails`.
        record: also keep each slot's queues and schedule, as `Run.history`.
        progress: is called now and then with the share of the run that is done.
    """
    run, notes, excuses = run_with_notes(env, policy, seed, slots, warmup, tails, record, progress)
    warn([*notes, *excuses])
    return run


def run_with_notes(
    env: Any,
    policy: Any,
    seed: int | None,
    slots: int | None,
    warmup: int,
    tails: bool,
    record: bool = False,
    progress: Progress | None = None,
) -> tuple[Run, list[str], list[str]]:
    """A run, the notes on its terms, and the reasons why its growth was not called unstable."""
    wrapped, seed = WrappedEnv(env), check_seed(seed)
    with ExitStack() as stack:
        agent = resolve(policy, wrapped, stack)
        slots, warmup = check_length(wrapped, slots, warmup)
        name, watch = default_name(policy), measuring(warmup, tails, record)
        trial = drive_all({name: agent}, wrapped, [seed], slots, watch, progress)
    (track,) = trial.tracks[name]
    run, task = track.result, track.episode.task
    is_slow = task.headline == "mean_backlog" and allowance(task, run.slots) > 0
    is_excused = is_slow and run.status == "ok" and keeps_growing(run.backlogs)
    return run, trial.notes, stability_notes(task, run.slots) if is_excused else []


def warn(notes: Iterable[str]) -> None:
    """Warn at the user's call site."""
    for note in notes:
        warnings.warn(terminal_text(note), stacklevel=3)


def check_length(env: Any, slots: int | None, warmup: int) -> tuple[int | None, int]:
    """The slots and warm-up of a run. No slots means each evacuation's own horizon."""
    wrapped, warmup = as_wrapped(env), whole_number("warmup", warmup)
    task = wrapped.task
    if slots is None:
        limit = None if task.sequential else wrapped.step_limit
        slots = min(filter(None, (task.horizon, limit)), default=None)
    else:
        slots = whole_number("slots", slots, 1, MAX_SLOTS)
    if task.rules.evacuation and warmup:
        raise InputError(f"an evacuation has no warm-up, found warmup={warmup:,}")
    if slots is not None and warmup >= slots:
        raise InputError(
            f"warmup must be less than the {slots:,} slots of the run, found {warmup:,}"
        )
    for trace in task.traces:
        trace.check_length("slots", slots or 0)
    return slots, warmup

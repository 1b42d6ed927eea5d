"""One run of one policy."""

import functools
import math
import warnings
from collections.abc import Generator, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from nsb_gym.agents.arena import Arena
from nsb_gym.agents.resolving import default_name, resolve
from nsb_gym.arrays import Ints
from nsb_gym.checks import whole_number
from nsb_gym.envs.batch import Batch, check_seed
from nsb_gym.errors import InputError
from nsb_gym.evaluation.drivers import STRETCH_ENTRIES, Progress, drive
from nsb_gym.evaluation.history import History, HistoryRecorder
from nsb_gym.evaluation.statistics import PARTS, keeps_growing
from nsb_gym.evaluation.tails import TailRecorder, Tails
from nsb_gym.limits import MAX_SLOTS
from nsb_gym.text import terminal_text


@dataclass(frozen=True, eq=False)
class Run:
    """What `simulate` measured. The means cover the slots from `warmup` on.

    Attributes:
        mean_backlog: the mean of the total queue that the policy observed.
        mean_delay: slots per packet by Little's law, with the slot of service. NaN if none left.
        throughput: packets served per slot.
        evacuation_time: the slots until the network was empty. None for Throughput, or unfinished.
        status: "ok", "unstable" if the queue kept growing, or "unfinished" if an evacuation was cut
            short.
        slots: how many slots ran.
        queues: the final queues.
        backlogs: the total queue at the start and after each of 32 equal parts of the horizon.
        tails: the delay percentiles, longest queue and fairness, if they were asked for.
        history: each slot's queues, schedule and channel, if they were asked for.
    """

    mean_backlog: float
    mean_delay: float
    throughput: float
    evacuation_time: int | None
    status: str
    seed: int
    slots: int
    warmup: int
    queues: Ints = field(repr=False)
    backlogs: Ints = field(repr=False)
    tails: Tails | None = None
    history: History | None = field(default=None, repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Run) and self._values() == other._values()

    def _values(self) -> list[object]:
        scalars = (repr(getattr(self, item.name)) for item in fields(self) if item.repr)
        return [*scalars, self.queues.tolist()]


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
            model's folder, or anything else that `docs/comparing.md` lists.
        seed: fixes the arrivals, the initial packets, and a built-in policy's ties.
        slots: overrides the environment's horizon.
        warmup: slots at the start to leave out of the means.
        tails: also measure delay percentiles and fairness, as `Run.tails`.
        record: also keep each slot's queues and schedule, as `Run.history`.
        progress: is called now and then with the share of the run that is done.
    """
    arena, seed = Arena(env), check_seed(seed)
    with ExitStack() as stack:
        agent = resolve(policy, arena, stack)
        slots, warmup = check_length(env, slots, warmup)
        warn(arena.doubts({default_name(policy): agent}))
        watch = functools.partial(measure, warmup=warmup, tails=tails, record=record)
        return drive(agent, arena, [seed], slots, watch, progress)[0].result


def warn(notes: Iterable[str]) -> None:
    """Say each to whoever called our caller."""
    for note in notes:
        warnings.warn(terminal_text(note), stacklevel=3)


def check_length(env: Any, slots: int | None, warmup: int) -> tuple[int | None, int]:
    """The slots and warm-up of a run. No slots means each evacuation's own horizon."""
    arena, warmup = Arena(env), whole_number("warmup", warmup)
    task = arena.task
    if slots is None:
        limit = None if task.sequential else arena.step_limit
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


def measure(
    batch: Batch, row: int, warmup: int, tails: bool, record: bool = False
) -> Generator[Ints, None, Run]:
    """Watch an episode, as a `Track` asks."""
    episode, state, block = batch.episode(row), batch.state(row), batch.rows.blocks[row]
    task, totals = episode.task, state.totals
    slots, evacuation = int(totals["horizon"]), task.rules.evacuation
    delays = TailRecorder(task.graph, block, warmup) if tails else None
    history = HistoryRecorder(task, slots, block) if record else None
    recorders = [recorder for recorder in (delays, history) if recorder is not None]
    longest = max(STRETCH_ENTRIES // block.size, 1) if recorders else MAX_SLOTS
    marks = {slots * part // PARTS for part in range(PARTS + 1)}
    backlogs = []
    for stop in sorted(marks | {warmup}):
        while (first := int(totals["slot"])) < stop and (totals["backlog"] or not evacuation):
            blocks = np.empty((min(longest, stop - first), block.size * bool(recorders)), np.int64)
            yield blocks
            for recorder in recorders:
                recorder.record(blocks[: totals["slot"] - first])
        if stop in marks:
            backlogs.append(int(totals["backlog"]))
        if stop == warmup:
            waited_before, served_before = totals["backlog_sum"], totals["served_sum"]

    if evacuation:
        status = "unfinished" if totals["backlog"] else "ok"
    else:
        status = "unstable" if task.overloaded or keeps_growing(backlogs) else "ok"
    ran = int(totals["slot"])
    waited, served = totals["backlog_sum"] - waited_before, totals["served_sum"] - served_before
    return Run(
        mean_backlog=float(waited / max(ran - warmup, 1)),
        mean_delay=float(waited / served) if served else math.nan,
        throughput=float(served / max(ran - warmup, 1)),
        evacuation_time=ran if evacuation and status == "ok" else None,
        status=status,
        seed=episode.seed,
        slots=ran,
        warmup=warmup,
        queues=state.queues.copy(),
        backlogs=np.array(backlogs),
        tails=None if delays is None else delays.result(),
        history=None if history is None else history.result(),
    )

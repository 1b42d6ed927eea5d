"""One run of one policy."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from nsb_gym.agents.resolving import Agent, resolve
from nsb_gym.arrays import Ints
from nsb_gym.checks import whole_number
from nsb_gym.dynamics.arrivals import Trace
from nsb_gym.envs.batch import check_seed
from nsb_gym.envs.env import task_of
from nsb_gym.errors import InputError
from nsb_gym.evaluation.drivers import Driver, drive
from nsb_gym.evaluation.statistics import PARTS, keeps_growing
from nsb_gym.evaluation.tails import TailRecorder, Tails
from nsb_gym.limits import MAX_SLOTS

# Python gets control about this often, to report progress and to answer Ctrl-C.
STRETCH_SECONDS = 0.05
# And no stretch holds more numbers than this in its history or its scripted arrivals.
STRETCH_ENTRIES = 2**18

Progress = Callable[[float], None]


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
        tails: the tail metrics, if they were asked for.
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
    progress: Progress | None = None,
) -> Run:
    """Run a policy for one episode, and leave `env` as it was.

    A built-in policy runs in one compiled loop, and gives exactly what stepping by hand gives with
    `seed` for both the environment and the policy.

    Args:
        env: an environment of this package, wrapped or not.
        policy: a name, a saved model's folder, a result of `make_policy`, a Stable-Baselines3
            model, or a function from observation to action.
        seed: fixes the arrivals, the initial packets, and a built-in policy's ties.
        slots: overrides the environment's horizon.
        warmup: slots at the start to leave out of the means.
        tails: also measure `Run.tails`.
        progress: is called now and then with the share of the run that is done.
    """
    actor, seed = resolve(policy, env), check_seed(seed)
    slots, warmup = check_length(env, slots, warmup)
    task = actor.task if isinstance(actor, Agent) and actor.task else task_of(env)
    if slots != task.horizon:
        task = replace(task, horizon=slots)
    with drive(actor, env, task, seed) as driver:
        return _measure(driver, warmup, tails, progress)


def check_length(env: Any, slots: int | None, warmup: int) -> tuple[int | None, int]:
    """The slots and warm-up of a run. No slots means each evacuation's own horizon."""
    task, warmup = task_of(env), whole_number("warmup", warmup)
    if slots is None:
        limit = (
            None
            if task.sequential
            else getattr(getattr(env, "spec", None), "max_episode_steps", None)
        )
        slots = min(filter(None, (task.horizon, limit)), default=None)
    else:
        slots = whole_number("slots", slots, 1, MAX_SLOTS)
    if task.rules.evacuation and warmup:
        raise InputError(f"an evacuation has no warm-up, found warmup={warmup:,}")
    if slots is not None and warmup >= slots:
        raise InputError(
            f"warmup must be less than the {slots:,} slots of the run, found {warmup:,}"
        )
    if slots is not None and isinstance(task.arrivals, Trace):
        task.arrivals.check_length("slots", slots)
    return slots, warmup


def _measure(driver: Driver, warmup: int, tails: bool, progress: Progress | None) -> Run:
    episode, state = driver.batch.episode(), driver.batch.state()
    task, totals = episode.task, state.totals
    slots, evacuation = int(totals["horizon"]), task.rules.evacuation
    recorder = TailRecorder(task.graph, driver.batch.rows.blocks[0], warmup) if tails else None
    pacer = _Pacer(driver, recorder, progress)
    marks = {slots * part // PARTS for part in range(PARTS + 1)}
    backlogs = []
    for stop in sorted(marks | {warmup}):
        pacer.run_until(stop)
        if stop in marks:
            backlogs.append(int(totals["backlog"]))
        if stop == warmup:
            totals["backlog_sum"] = totals["served_sum"] = 0

    if evacuation:
        status = "unfinished" if totals["backlog"] else "ok"
    else:
        status = "unstable" if task.overloaded or keeps_growing(backlogs) else "ok"
    ran, waited, served = int(totals["slot"]), totals["backlog_sum"], totals["served_sum"]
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
        tails=None if recorder is None else recorder.result(),
    )


class _Pacer:
    """Runs a driver in stretches that are long enough to be cheap, and short enough to stop."""

    def __init__(
        self, driver: Driver, recorder: TailRecorder | None, progress: Progress | None
    ) -> None:
        self._driver, self._recorder, self._progress = driver, recorder, progress
        self._totals = driver.batch.state().totals
        self._evacuation = driver.batch.task().rules.evacuation
        block = driver.batch.rows.blocks.shape[1]
        self._columns = 0 if recorder is None else block
        self._stretch = max(STRETCH_ENTRIES // block, 1)
        self._longest = self._stretch if recorder or driver.batch.scripted else MAX_SLOTS

    def run_until(self, stop: int) -> None:
        totals = self._totals
        while totals["slot"] < stop and (totals["backlog"] or not self._evacuation):
            first, began = int(totals["slot"]), time.perf_counter()
            history = np.empty((min(self._stretch, stop - first), self._columns), np.int64)
            self._driver.run(history)
            if self._recorder is not None:
                self._recorder.record(history[: totals["slot"] - first])
            affordable = len(history) * STRETCH_SECONDS / (time.perf_counter() - began + 1e-9)
            self._stretch = max(min(int(affordable), 2 * self._stretch, self._longest), 1)
            if self._progress is not None:
                self._progress(float(totals["slot"] / totals["horizon"]))

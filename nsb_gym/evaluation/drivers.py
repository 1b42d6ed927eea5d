"""The two ways to push an episode along: in one compiled loop, or through `step`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.agents.resolving import Agent, BuiltIn
from nsb_gym.arrays import Ints
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.env import SchedulingEnv
from nsb_gym.envs.task import Task
from nsb_gym.errors import InputError
from nsb_gym.policies.base import AdaptiveScheduler
from nsb_gym.policies.catalogue import make_scheduler
from nsb_gym.policies.scheduling import make_runner


class Driver(NamedTuple):
    """An episode under way.

    `run(history)` runs a slot for each row of `history`, or fewer if the network empties first. If
    `history` has columns, each row receives the block that its slot leaves behind.
    """

    batch: Batch
    run: Callable[[Ints], None]


@contextmanager
def drive(policy: BuiltIn | Agent, env: Any, task: Task, seed: int) -> Iterator[Driver]:
    """Start an episode of `task`. Afterwards `env` is as it was."""
    if isinstance(policy, BuiltIn):
        yield _compiled(policy, task, seed)
        return
    # A user's function may read its environment, and needs its wrappers: it gets the real one.
    if policy.task is not None or not isinstance(env.unwrapped, SchedulingEnv):
        env = SchedulingEnv(task)
    with env.unwrapped._lent(task) as batch:
        yield _stepped(policy, env, batch, seed)


def _compiled(policy: BuiltIn, task: Task, seed: int) -> Driver:
    scheduler = make_scheduler(policy.name, task, policy.options)
    run_slots, batch = make_runner(scheduler.choose), Batch(task)
    batch.reset(seeds=[seed])
    script, state = batch.episode().script, batch.state()

    def run(history: Ints) -> None:
        batch.check_room()
        slot, slots = int(state.totals["slot"]), len(history)
        scripted = np.zeros((slots, 0), np.int64) if script is None else script.rows(slot, slots)
        if isinstance(scheduler, AdaptiveScheduler):
            scheduler.prepare(state.queues.copy())
        fixed = (task.graph, task.traffic, task.rules, batch.rows, batch.work)
        run_slots(*fixed, scheduler.memory, slots, scripted, history)

    return Driver(batch, run)


def _stepped(policy: Agent, env: Any, batch: Batch, seed: int) -> Driver:
    observation, _ = env.reset(seed=seed)
    act, slot, block = policy.start(env), batch.rows.totals["slot"], batch.rows.blocks[0]

    def run(history: Ints) -> None:
        nonlocal observation
        first = slot[0]
        while slot[0] < first + len(history):
            before = slot[0]
            observation, _, terminated, _, _ = env.step(act(observation))
            if slot[0] < before or batch.episode().number:
                raise InputError("a wrapper reset the environment in the middle of a run")
            if history.size and slot[0] > before:
                history[before - first] = block
            if terminated and not batch.rows.totals["backlog"][0]:
                return

    return Driver(batch, run)

"""The two ways to push an episode along: in one compiled loop, or through `step`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from nsb_gym.agents.built_in import compiled_loop
from nsb_gym.agents.resolving import Agent
from nsb_gym.arrays import Ints
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.env import SchedulingEnv
from nsb_gym.envs.task import Task
from nsb_gym.errors import InputError
from nsb_gym.policies.catalogue import Rule


class Driver(NamedTuple):
    """An episode under way.

    `run(history)` runs a slot for each row of `history`, or fewer if the network empties first. If
    `history` has columns, each row receives the block that its slot leaves behind.
    """

    batch: Batch
    run: Callable[[Ints], None]


@contextmanager
def drive(policy: Rule | Agent, env: Any, task: Task, seed: int) -> Iterator[Driver]:
    """Start an episode of `task`. Afterwards `env` is as it was."""
    if isinstance(policy, Rule):
        batch = Batch(task)
        batch.reset(seeds=[seed])
        yield Driver(batch, compiled_loop(policy, batch))
        return
    # A user's function may read its environment, and needs its wrappers: it gets the real one.
    if policy.task is not None or not isinstance(env.unwrapped, SchedulingEnv):
        env = SchedulingEnv(task)
    with env.unwrapped._lent(task) as batch:
        yield _stepped(policy, env, batch, seed)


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

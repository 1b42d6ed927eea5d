"""Taking a folder for a run: a new or empty one, or one that holds the same run."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from nsb_gym.dynamics.arrivals import Trace
from nsb_gym.dynamics.backlog import UniformBacklog
from nsb_gym.dynamics.channels import AnyChannel, Channel
from nsb_gym.envs.env import SchedulingEnv
from nsb_gym.envs.task import Task
from nsb_gym.errors import InputError
from nsb_gym.locking import locked
from nsb_gym.models.folder import FORMAT, KIND, LOCK, RUN, digest, read_run, tasks_of, wiring_of
from nsb_gym.sb3.settings import Settings
from nsb_gym.text import shown, terminal_text, write_atomically
from nsb_gym.version import __version__

# What a kill in the middle of `write_atomically` leaves, and what file browsers leave.
_DRAFT = re.compile(r"\.[0-9a-f]{16}\.tmp")
_HARMLESS = (LOCK, ".DS_Store", "Thumbs.db")
# These may change between attempts: a file can move, and the final comparison trains nothing.
_NOT_COMPARED = ("topology", "seeds", "slots")
SAMPLE_STEPS = 1000


def describe_run(tasks: Sequence[Task], settings: Settings) -> dict[str, Any]:
    """The contents of `run.json`. Arrays appear as digests, and users' functions by name."""
    first, *more = map(_describe_task, tasks)
    version = FORMAT if more or tasks[0].general else 1
    run = {"kind": KIND, "format": version, "version": __version__, "task": first}
    return run | ({"more_tasks": more} if more else {}) | {"settings": asdict(settings)}


def _describe_task(task: Task) -> dict[str, Any]:
    arrivals, backlog = task.arrivals, task.backlog
    described = task.describe() | {
        "action": task.action,
        "observation": task.observation,
        "reward": str(task.reward),
        "horizon": task.horizon,
        **wiring_of(task),
        "capacity": digest(task.capacity),
        "rate": digest(task.rate.astype(np.float32)),
    }
    if task.channel is not None:
        described["channel's values"] = _channel_digest(task.channel)
    if callable(task.reward):
        described["reward sample"] = _reward_sample(task)
    if isinstance(arrivals, Trace):
        described["trace"] = digest(arrivals._slots, arrivals._links, arrivals._packets)
    if isinstance(backlog, UniformBacklog):
        described["backlog"] = f"uniform:{backlog.low},{backlog.high}"
    elif callable(backlog):
        described["backlog"] = getattr(backlog, "__name__", type(backlog).__name__)
    else:
        described["backlog"] = digest(backlog) if np.ptp(backlog) else int(backlog[0])
    return described


def _channel_digest(channel: AnyChannel) -> str:
    if not isinstance(channel, Channel):
        return digest(channel.samples)
    chances = channel.probabilities if channel.transitions is None else channel.transitions
    return digest(channel.values, chances.astype(np.float32))


def _reward_sample(task: Task) -> str:
    """A digest of what a reward function pays in one fixed run, to tell two of one name apart."""
    env, rewards = SchedulingEnv(task), []
    env.reset(seed=0)
    for _ in range(SAMPLE_STEPS):
        action = env.action_masks().argmax() if task.sequential else np.ones(task.action_mode.shape)
        _, reward, terminated, truncated, _ = env.step(action)
        rewards.append(reward)
        if terminated or truncated:
            env.reset()
    return digest(np.array(rewards, np.float32))


@contextmanager
def claim(folder: Path, run: dict[str, Any]) -> Iterator[None]:
    """Hold the folder until the block ends, or the process does."""
    _check(folder, run)
    with locked(folder, LOCK, "training"):
        _check(folder, run)  # Another run may have come and gone meanwhile.
        for path in folder.iterdir():
            if _DRAFT.fullmatch(path.name):
                path.unlink()
        if not (folder / RUN).exists():
            write_atomically(folder / RUN, json.dumps(run, indent=2) + "\n")
        yield


def _check(folder: Path, run: dict[str, Any]) -> None:
    name = terminal_text(folder)
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{name} is a file; name a new or empty folder for the run")
    if not (folder / RUN).exists():
        for path in sorted(folder.iterdir()):
            if path.name not in _HARMLESS and not _DRAFT.fullmatch(path.name):
                raise InputError(
                    f"{name} holds other files, such as {shown(path.name)}; name a new or empty "
                    "folder for the run"
                )
        return
    saved = read_run(folder)
    for old, new in zip(_parts(saved), _parts(run), strict=False):
        for key in new | old:
            if key not in _NOT_COMPARED and old.get(key) != new.get(key):
                raise InputError(
                    f"{name} holds a different run: its {key} is {shown(old.get(key))}, "
                    f"not {shown(new.get(key))}. Use another folder, or the same arguments to "
                    "resume"
                )


def _parts(run: dict[str, Any]) -> list[dict[str, Any]]:
    tasks = tasks_of(run)
    defaults = {"interference": "one-hop", "channel": "fixed"}
    count = {"number of topologies": len(tasks)}
    return [count, *(defaults | task for task in tasks), run["settings"]]

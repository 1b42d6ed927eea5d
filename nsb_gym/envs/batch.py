"""The state of one or more environments, and how their episodes start.

The single environment, the vector environment and `simulate` each own a Batch.
"""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from nsb_gym.arrays import Array, Ints
from nsb_gym.checks import whole_number
from nsb_gym.dynamics.arrivals import Trace, UserProcess
from nsb_gym.dynamics.backlog import as_backlog, draw_backlog
from nsb_gym.dynamics.state import TOTALS, Rows, State, block_size, fill_queues, unpack
from nsb_gym.dynamics.supplied import Feed
from nsb_gym.envs.decisions import mark_available
from nsb_gym.envs.task import Task
from nsb_gym.errors import InputError, one_of
from nsb_gym.limits import MAX_PACKETS
from nsb_gym.randomness import make_key
from nsb_gym.solvers.graph import make_work

RESET_OPTIONS = ("backlog", "load", "rate")
INFO_TOTALS = ("slot", "arrived", "served", "backlog", "rejected")


class Episode(NamedTuple):
    """All that starting an episode could fail on, worked out before anything changes."""

    task: Task
    seed: int
    number: int  # 0 for the reset that set the seed
    packets: Ints
    script: Trace | Feed | None


def check_seed(seed: object) -> int:
    """A seed as an int. None asks the operating system for one."""
    return secrets.randbits(64) if seed is None else whole_number("seed", seed)


class Batch:
    def __init__(self, task: Task, size: int = 1) -> None:
        scripted = isinstance(task.arrivals, Trace | UserProcess)
        self.rows = Rows(
            blocks=np.zeros((size, block_size(task.graph, task.sequential)), np.int64),
            totals=np.zeros(size, TOTALS),
            actions=np.zeros((size, int(np.prod(task.action_mode.shape)))),
            scripted=np.zeros((size, task.network.n_links if scripted else 0), np.int64),
        )
        self.work = make_work(task.graph)
        self.scripted = scripted
        self.upcoming = [task] * size  # the task of each row's next episode
        self.episodes: list[Episode | None] = [None] * size

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "work": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.work = make_work(self.task().graph)

    def episode(self, row: int = 0) -> Episode:
        episode = self.episodes[row]
        if episode is None:
            raise ResetNeeded("the environment has no episode yet; call reset() first")
        return episode

    def task(self, row: int = 0) -> Task:
        """The task in force."""
        episode = self.episodes[row]
        return self.upcoming[row] if episode is None else episode.task

    def state(self, row: int = 0) -> State:
        """Live views of a row."""
        return unpack(self.episode(row).task.graph, self.rows.blocks[row], self.rows.totals[row])

    def configure(self, rows: Sequence[int], rate: object, load: object, backlog: object) -> None:
        """Change what the rows' later episodes are like."""
        tasks = {self.upcoming[row] for row in rows}
        changed = {task: task.with_traffic(rate, load).with_backlog(backlog) for task in tasks}
        for row in rows:
            self.upcoming[row] = changed[self.upcoming[row]]

    def reset(
        self,
        rows: Sequence[int] = (0,),
        seeds: Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        """Start an episode in each of `rows`, or raise and start none."""
        options = {} if options is None else options
        if not isinstance(options, Mapping):
            raise InputError(f"options must be a dict, found {type(options).__name__}")
        for name in options:
            one_of("reset option", name, RESET_OPTIONS)
        tasks = {self.upcoming[row] for row in rows}
        changed = {t: t.with_traffic(options.get("rate"), options.get("load")) for t in tasks}
        backlog = options.get("backlog")
        backlog = None if backlog is None else as_backlog(backlog, self.task().network)
        episodes = [
            self._plan(row, changed[self.upcoming[row]], seed, backlog)
            for row, seed in zip(rows, seeds or [None] * len(rows), strict=True)
        ]
        if episodes:
            self._start(rows, episodes)

    def _plan(self, row: int, task: Task, seed: int | None, backlog: Any) -> Episode:
        previous = self.episodes[row]
        if seed is None and previous is not None:
            seed, number = previous.seed, previous.number + 1
        else:
            seed, number = check_seed(seed), 0
        backlog = task.backlog if backlog is None else backlog
        packets = draw_backlog(backlog, task.network, seed, number)
        script: Trace | Feed | None = task.arrivals if isinstance(task.arrivals, Trace) else None
        if isinstance(task.arrivals, UserProcess):
            script = Feed(task.arrivals, make_key("arrivals", seed, number), task.rate)
        return Episode(task, seed, number, packets, script)

    def _start(self, rows: Sequence[int], episodes: list[Episode]) -> None:
        """All rows at once. Their tasks differ in traffic and backlog at most."""
        task, (blocks, totals, *_), which = episodes[0].task, self.rows, np.array(rows)
        fresh = np.zeros(len(rows), TOTALS)
        fresh["arrival_key"] = [make_key("arrivals", one.seed, one.number) for one in episodes]
        fresh["tie_key"] = [make_key("ties", one.seed) for one in episodes]
        fresh["clock"] = totals["clock"][which] * [one.number > 0 for one in episodes]
        totals[which] = fresh
        packets = np.array([one.packets for one in episodes])
        fill_queues(task.graph, blocks, totals, self.work, which, packets)
        totals["horizon"][which] = task.horizon or np.maximum(2 * totals["peak"][which], 1)
        for row, episode in zip(rows, episodes, strict=True):
            self.episodes[row], self.upcoming[row] = episode, episode.task

    def load_scripted(self, row: int = 0) -> None:
        """Put the arrivals of a row's next step where the kernel reads them."""
        script = self.episode(row).script
        if script is not None:
            self.rows.scripted[row] = script.rows(int(self.rows.totals[row]["slot"]), 1)[0]

    def check_room(self, row: int = 0) -> None:
        if self.rows.totals[row]["backlog"] > MAX_PACKETS:
            raise InputError(
                f"the network holds more than the limit of {MAX_PACKETS:,} packets; lower the "
                "rate or the backlog"
            )

    def refusal(self, row: int = 0) -> str:
        """Say why a row's step was refused."""
        self.check_room(row)
        return self.task(row).action_mode.refusal(self.rows.actions[row], self.state(row).chosen)

    def action_masks(self) -> Array:
        """A row for each environment, as MaskablePPO reads it."""
        task = self.episode().task
        if not task.action_mode.has_masks:
            raise InputError(f'"{task.action}" actions have no masks; "sequential" ones do')
        masks = np.ones((len(self.episodes), task.network.n_links + 1), bool)
        mark_available(task.graph, self.rows.blocks, self.rows.totals, self.work, masks)
        if task.sequential:
            return masks
        may_idle = np.ones_like(masks[:, :-1])
        return np.stack([may_idle, masks[:, :-1]], axis=-1).reshape(len(masks), -1)

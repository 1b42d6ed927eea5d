"""A saved model in other modes than its own."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.dynamics.state import block_slices, fill_queues
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.features import write_features
from nsb_gym.envs.stepping import Share
from nsb_gym.envs.task import Task
from nsb_gym.envs.teamwork import make_tallies
from nsb_gym.errors import InputError
from nsb_gym.models.saved import load_model
from nsb_gym.randomness import make_key
from nsb_gym.text import terminal_text


class SavedPolicy:
    """Call it with one observation, or a batch, to get the action in the environment's mode.

    Where the model's modes differ, the observed state is set up in private environments that have
    them. The model acts there, and the schedule that results is expressed in the caller's mode.
    Row `i` breaks ties as an environment with the seed `seed + i` would.
    """

    def __init__(self, folder: Path, task: Task, seed: int) -> None:
        self._folder, self._task, self._seed = folder, task, seed
        self._model = load_model(folder, task)
        action, observation = self._model.modes
        if action != task.action == "node_priority":
            raise InputError(
                f'{terminal_text(folder)} was trained with "{action}" actions, which a ranking of '
                'nodes cannot express; use action="matching", "link_weight" or "sequential"'
            )
        if observation == "state" != task.observation and (task.capacity > 1).any():
            raise InputError(
                f"{terminal_text(folder)} was trained on exact queues, which features do not hold "
                'where a capacity is above 1; use observation="state"'
            )
        self._inner = replace(task.with_modes(action, observation), on_conflict="repair")
        self._slices, self._batch = block_slices(task.graph), Batch(self._inner)
        self._schedules = np.zeros((0, task.network.n_links), np.int8)

    def __repr__(self) -> str:
        return f"SavedPolicy({str(self._folder)!r})"

    def __call__(self, observation: Any) -> Any:
        return self.predict(observation)[0]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, None]:
        """Act as a Stable-Baselines3 model does, so that `evaluate_policy` takes this policy."""
        task = self._task
        if self._model.modes == (task.action, task.observation):
            return self._model.predict(observation, None, None, deterministic, action_masks)
        observed, single = task.observer.read(observation)
        rows = np.arange(len(observed["queues"]))
        self._grow(len(rows))
        if self._inner.action == task.action:
            actions = self._ask(self._set_up(observed, rows), deterministic)
        else:
            # A slot that is under way keeps its schedule.
            fresh = rows[~observed["chosen"].any(axis=1)] if task.sequential else rows
            self._decide(self._set_up(observed, fresh), deterministic)
            actions = task.action_mode.express(self._schedules[rows], observed.get("chosen"))
        return actions[0] if single else actions, None

    def _grow(self, size: int) -> None:
        known = len(self._schedules)
        if size <= known:
            return
        kept, self._batch = self._batch.rows.totals[:known], Batch(self._inner, size)
        totals = self._batch.rows.totals
        totals["tie_key"] = [make_key("ties", self._seed + row) for row in range(size)]
        totals[:known] = kept
        self._schedules = np.pad(self._schedules, ((0, size - known), (0, 0)))

    def _set_up(self, observed: dict[str, Ints], rows: Ints) -> Ints:
        """Give these private environments the observed state."""
        (blocks, totals, *_), work = self._batch.rows, self._batch.work
        fill_queues(self._inner.graph, blocks, totals, work, rows, observed["queues"][rows])
        names = ["served_last", "served_before_last"]
        names += ["chosen"] if self._inner.sequential and self._task.sequential else []
        for name in names:
            blocks[rows, self._slices[name]] = observed[name][rows]
        totals["slot"][rows] = observed["frame_slot"][rows]
        return rows

    def _ask(self, rows: Ints, deterministic: bool) -> Array:
        """The model's actions in these private environments."""
        inner, (blocks, totals, *_) = self._inner, self._batch.rows
        features = np.empty((len(blocks), inner.feature_layout.size), np.float32)
        write_features(inner.graph, blocks, totals, inner.constant_features, rows, features)
        observations = inner.observer.many(blocks[rows], features[rows], totals["slot"][rows])
        return self._model.predict(observations, deterministic=deterministic)[0]

    def _decide(self, rows: Ints, deterministic: bool) -> None:
        """Step these private environments to the end of their slot, and keep the schedules."""
        inner, memory, work = self._inner, self._batch.rows, self._batch.work
        step, copies = inner.action_mode.stepper().step_many, np.empty_like(memory.blocks)
        while len(rows):
            memory.actions[rows] = self._ask(rows, deterministic).reshape(len(rows), -1)
            alone = Share(rows, make_tallies(1), 0, np.empty_like(rows), np.zeros(1, np.int64))
            step(inner.graph, inner.traffic, inner.rules, memory, work, alone, copies)
            self._schedules[rows] = memory.blocks[rows, self._slices["schedule"]]
            totals = memory.totals[rows]
            rows = rows[(totals["elapsed"] == 0) & (totals["backlog"] > 0)]

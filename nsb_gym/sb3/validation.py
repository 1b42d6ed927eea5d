"""Scoring a model during training, on seeds of its own, all at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nsb_gym.envs.env import SchedulingEnv
from nsb_gym.envs.task import Task
from nsb_gym.envs.vector import SchedulingVectorEnv
from nsb_gym.evaluation.simulation import simulate


def score_model(model: Any, task: Task, seeds: Sequence[int]) -> float:
    """The mean over one episode for each seed of the mean backlog, or of the evacuation's slots.

    An evacuation that is cut short counts as its horizon and a slot for each unit of Δ left.
    """
    env = SchedulingVectorEnv(len(seeds), task, threads=1)
    observations, _ = env.reset(seed=seeds)
    totals, scores = env._batch.rows.totals, np.full(len(seeds), np.nan)
    while np.isnan(scores).any():
        observations, _, terminated, truncated, _ = env.step(model.predict(observations)[0])
        for row in np.flatnonzero((terminated | truncated) & np.isnan(scores)):
            record = totals[row]
            if task.rules.evacuation:
                scores[row] = record["slot"] + record["peak"]
            else:
                scores[row] = record["backlog_sum"] / record["slot"]
    return float(scores.mean())


def score_nsb(task: Task, seeds: Sequence[int]) -> float:
    """The same for NSB."""
    env, scores = SchedulingEnv(task), []
    for seed in seeds:
        run = simulate(env, "nsb", seed)
        workload = -(-run.queues // task.capacity)
        peak = np.bincount(task.network.links.ravel(), np.repeat(workload, 2)).max()
        scores.append(run.slots + peak if task.rules.evacuation else run.mean_backlog)
    return float(np.mean(scores))

"""Scoring a model during training, on seeds of its own, all at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nsb_gym.agents.resolving import make_policy
from nsb_gym.envs.env import SchedulingEnv
from nsb_gym.envs.task import Task
from nsb_gym.envs.vector import SchedulingVectorEnv
from nsb_gym.evaluation.simulation import simulate


def metric_of(task: Task) -> str:
    """What validation measures. Less is better, so a user's own reward counts as a `cost`."""
    if callable(task.reward):
        return "cost"
    return "evacuation_time" if task.rules.evacuation else "mean_backlog"


def score_model(model: Any, task: Task, seeds: Sequence[int]) -> float:
    """The mean over one episode for each seed of the task's metric.

    An evacuation that is cut short counts as its horizon and a slot for each unit of Δ left. The
    cost is minus the episode's rewards, in Throughput for each slot.
    """
    env = SchedulingVectorEnv(len(seeds), task, threads=1)
    observations, _ = env.reset(seed=seeds)
    totals, scores = env._batch.rows.totals, np.full(len(seeds), np.nan)
    costs = np.zeros(len(seeds))
    while np.isnan(scores).any():
        observations, rewards, terminated, truncated, _ = env.step(model.predict(observations)[0])
        costs -= rewards
        for row in np.flatnonzero((terminated | truncated) & np.isnan(scores)):
            record = totals[row]
            if callable(task.reward):
                scores[row] = costs[row] / (1 if task.rules.evacuation else record["slot"])
            elif task.rules.evacuation:
                scores[row] = record["slot"] + record["peak"]
            else:
                scores[row] = record["backlog_sum"] / record["slot"]
    return float(scores.mean())


def score_nsb(task: Task, seeds: Sequence[int]) -> float:
    """The same for NSB."""
    if callable(task.reward):  # `simulate` pays no rewards.
        task = task.with_modes("matching", "state")
        return score_model(make_policy("nsb", SchedulingEnv(task), seeds[0]), task, seeds)
    env, scores = SchedulingEnv(task), []
    start, groups = task.interference.link_groups
    for seed in seeds:
        run = simulate(env, "nsb", seed)
        workload = np.ceil(run.queues / task.mean_rate)
        peak = np.bincount(groups, np.repeat(workload, np.diff(start))).max()
        scores.append(run.slots + peak if task.rules.evacuation else run.mean_backlog)
    return float(np.mean(scores))

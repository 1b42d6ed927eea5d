"""Starting a task whose load is dear to find, and was not asked for."""

import itertools
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from timing import Row, duration, medians

import nsb_gym

FIRST_SLOTS, RUN_SLOTS = 200, 20_000
TARGET = 2


def make(seed: int) -> gym.Env[Any, Any]:
    """Each seed gives another conflict graph, so that nothing is remembered of it."""
    conflicts = f"random:100,250,{seed}"
    return gym.make("NSB/Throughput-v0", conflicts=conflicts, channel="uniform:0,4", rate=0.7)


def rows(rounds: int) -> Iterator[Row]:
    seeds, envs = itertools.count(), []

    def start() -> int:
        envs.append(make(next(seeds)))
        nsb_gym.simulate(envs[-1], "nsb", slots=FIRST_SLOTS)
        return 1

    def run() -> int:
        nsb_gym.simulate(envs.pop(), "nsb", slots=RUN_SLOTS)
        return 1

    times = medians({"start": start, "run": run}, rounds)
    ratio = times["start"] / times["run"]
    yield Row(
        f"a new fading task of 100 links and {FIRST_SLOTS} slots : a run of {RUN_SLOTS:,} slots",
        f"{duration(times['start'])} against {duration(times['run'])}",
        f"{ratio:.2f}×",
        f"≤ {TARGET}×",
        ratio <= TARGET,
    )

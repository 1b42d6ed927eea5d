"""Slots with flows of several hops, against the default slot, and as the moves and slots grow."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from scale import STATUS, memory_rows, peak_megabytes, running
from timing import Row, duration, medians

# The most that an MWM slot may cost, in default slots.
TARGETS = {"fixed": 4, "free": 30}
LARGE = {"topology": "random:1000,2500", "flows": "random:100", "routing": "free", "rate": 0.1}
SMALL = LARGE | {"topology": "random:316,790", "flows": "random:32"}


def make(**task: Any) -> gym.Env[Any, Any]:
    return gym.make("NSB/Throughput-v0", **task)


def rows(rounds: int) -> Iterator[Row]:
    envs = {name: make(topology="random", flows="random:40", routing=name) for name in TARGETS}
    envs["default"] = make(topology="random")
    t = medians({name: running(env, "mwm", 5000) for name, env in envs.items()}, rounds)
    for name, target in TARGETS.items():
        cost, times = (
            t[name] / t["default"],
            f"{duration(t[name])} against {duration(t['default'])}",
        )
        measure = f"MWM slot on `random` with 40 flows, {name} routing : without"
        yield Row(measure, times, f"{cost:.1f}× the time", f"≤ {target}×", cost <= target)

    envs = {"large": make(**LARGE), "small": make(**SMALL)}
    large, small = (len(env.unwrapped.moves) for env in envs.values())
    t = medians({name: running(env, "mwm", 200) for name, env in envs.items()}, rounds)
    growth = t["large"] / t["small"] * 10 * small / large
    times = f"{duration(t['large'])} against {duration(t['small'])}"
    measure = f"MWM slot with free routing, {large:,} moves : {small:,}"
    yield Row(measure, times, f"{growth:.1f}× for 10× the moves", "≤ 15×", growth <= 15)

    if STATUS.exists():
        peak = peak_megabytes(
            "import flows, nsb_gym; nsb_gym.simulate(flows.make(**flows.LARGE), 'mwm', slots=1000)"
        )
        measure = "peak memory, 1,000 nodes with 100 freely routed flows"
        yield Row(measure, "", f"{peak:.0f} MB", "< 1 GB", peak < 1000)
    task = {"flows": "random:6", "routing": "free", "rate": 0.1}
    yield from memory_rows(
        "peak memory with flows, a million slots : 1,000", task, "mwm", 1000, 10**6
    )

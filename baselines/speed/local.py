"""The local solver on random conflict graphs: against the greedy one, and as they grow."""

import itertools
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from scale import growth_row, memory_rows, running
from timing import Row, duration, medians

LINKS = 400
SIZES = (100, 1_000, 10_000)
LINK_SLOTS = 2_000_000  # in each timing


def task(links: int) -> dict[str, Any]:
    """A link has 5 conflicts on average, so traffic is alike at every size."""
    return {"conflicts": f"random:{links},{links * 5 // 2}", "rate": 0.27, "solver": "local"}


def make(links: int) -> gym.Env[Any, Any]:
    return gym.make("NSB/Throughput-v0", **task(links))


def rows(rounds: int) -> Iterator[Row]:
    env, slots = make(LINKS), LINK_SLOTS // LINKS
    for name in ("node-pressure", "nsb", "mwm"):
        jobs = {way: running(env, f"{name}:solver={way}", slots) for way in ("local", "greedy")}
        local, greedy = medians(jobs, rounds).values()
        yield Row(
            f"local `{name}` slot on `{task(LINKS)['conflicts']}` : greedy slot",
            f"{duration(local)} against {duration(greedy)}",
            f"{local / greedy:.2f}× the time",
            "≤ 6×",
            local / greedy <= 6,
        )
    jobs = {str(n): running(make(n), "node-pressure", LINK_SLOTS // n) for n in SIZES}
    t = medians(jobs, rounds)
    for small, large in itertools.pairwise(SIZES):
        measure = f"local `node-pressure` slot, {large:,} links : {small:,}"
        yield growth_row(measure, t[str(large)], t[str(small)], large / small)
    measure = "peak memory with the local solver, a million slots : 1,000"
    yield from memory_rows(measure, task(LINKS), "node-pressure", 1_000, 1_000_000)

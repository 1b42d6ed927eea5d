"""Interleaved timing, so that whatever slows the machine slows both sides of a ratio."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

# Does some work, and returns how many slots, steps or calls that was.
Job = Callable[[], int]


class Row(NamedTuple):
    measure: str
    times: str
    figure: str
    target: str = ""
    met: bool | None = None


def medians(jobs: Mapping[str, Job], rounds: int) -> dict[str, float]:
    """Each job's median seconds per unit of work. A first round, not counted, warms the caches."""
    samples: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            began = time.perf_counter()
            units = job()
            samples[name].append((time.perf_counter() - began) / units)
    return {name: statistics.median(times[1:]) for name, times in samples.items()}


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def speedup(measure: str, ours: float, peer: float, target: float | None = None) -> Row:
    """How many times as fast `ours` is."""
    times, figure = f"{duration(ours)} against {duration(peer)}", f"{peer / ours:,.2f}×"
    if target is None:
        return Row(measure, times, figure)
    return Row(measure, times, figure, f"≥ {target:g}×", peer / ours >= target)

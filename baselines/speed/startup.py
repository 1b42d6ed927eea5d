"""How soon a new process takes its first NSB step, and how soon a run answers Ctrl-C."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import gymnasium as gym
from timing import Job, Row, duration, medians

import nsb_gym

FIRST_STEP = """
import gymnasium, nsb_gym
env = gymnasium.make("NSB/Throughput-v0")
env.step(nsb_gym.make_policy("nsb", env)(env.reset(seed=0)[0]))
"""

LEAST = """
import gymnasium, networkx, numba

@numba.njit(cache=True)
def double(x):
    return 2 * x

double(1)
"""


def process(script: Path, **variables: str) -> Job:
    def job() -> int:
        subprocess.run([sys.executable, script], check=True, env=os.environ | variables)
        return 1

    return job


def longest_wait() -> float:
    """The longest that a `simulate` stays in compiled code, where a signal has to wait."""
    env, moments = gym.make("NSB/Throughput-v0", topology="random", load=0.95), []
    nsb_gym.simulate(
        env, "nsb", slots=4_000_000, progress=lambda _: moments.append(time.monotonic())
    )
    return max(later - earlier for earlier, later in itertools.pairwise(moments))


def rows(rounds: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        ours, least = Path(folder, "first_step.py"), Path(folder, "least.py")
        ours.write_text(FIRST_STEP)
        least.write_text(LEAST)
        t = medians({"ours": process(ours), "least": process(least)}, rounds)
        began = time.perf_counter()
        process(ours, NUMBA_CACHE_DIR=str(Path(folder, "empty")))()
        cold = time.perf_counter() - began
    ratio = t["ours"] / t["least"]
    yield Row(
        "new process to its first NSB step : to one cached numba call",
        f"{duration(t['ours'])} against {duration(t['least'])}",
        f"{ratio:.2f}× the time",
        "≤ 1.5×",
        ratio <= 1.5,
    )
    yield Row(
        "the same with an empty kernel cache", duration(cold), f"{cold / t['least']:.1f}× the time"
    )
    wait = longest_wait()
    yield Row("longest wait for Ctrl-C in `simulate`", "", duration(wait), "< 1 s", wait < 1)

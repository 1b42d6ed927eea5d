"""How soon a new process gets going, and how soon a run answers Ctrl-C."""

import compileall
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

README = Path(__file__).parents[2] / "README.md"

FIRST_STEP = """
import gymnasium, nsb_gym
env = gymnasium.make("NSB/Throughput-v0")
env.step(nsb_gym.make_policy("nsb", env)(env.reset(seed=0)[0]))
"""

COMPARISON = """
policies = ["nsb", "mwm", "learned", lambda observation: observation["queues"] > 0]
print(nsb_gym.compare(env, policies, seeds=5, slots=5000, warmup=1000))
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
        command = [sys.executable, script]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)
        return 1

    return job


def first_process(script: Path) -> Job:
    """A process that finds the cache empty each time."""
    return lambda: process(script, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=script.parent))()


def longest_wait() -> float:
    """The longest that a `simulate` stays in compiled code, where a signal has to wait."""
    env, moments = gym.make("NSB/Throughput-v0", topology="random", load=0.95), []
    nsb_gym.simulate(
        env, "nsb", slots=4_000_000, progress=lambda _: moments.append(time.monotonic())
    )
    return max(later - earlier for earlier, later in itertools.pairwise(moments))


def rows(rounds: int) -> Iterator[Row]:
    compileall.compile_dir(Path(nsb_gym.__file__).parent, quiet=2)  # As pip did for the others.
    with tempfile.TemporaryDirectory() as folder:
        ours, least = Path(folder, "first_step.py"), Path(folder, "least.py")
        ours.write_text(FIRST_STEP)
        least.write_text(LEAST)
        t = medians({"ours": process(ours), "least": process(least)}, rounds)
        example, fuller = Path(folder, "example.py"), Path(folder, "fuller.py")
        example.write_text(README.read_text("utf-8").split("```python\n")[1].split("```")[0])
        fuller.write_text(FIRST_STEP + COMPARISON)
        scripts = {"the README's first example": example, "a step and four policies": fuller}
        cold = medians({k: first_process(v) for k, v in (scripts | {"": least}).items()}, 2)
    ratio = t["ours"] / t["least"]
    yield Row(
        "new process to its first NSB step : to one cached numba call",
        f"{duration(t['ours'])} against {duration(t['least'])}",
        f"{ratio:.2f}× the time",
        "≤ 1.5×",
        ratio <= 1.5,
    )
    for name in scripts:
        ratio = cold[name] / cold[""]
        yield Row(
            f"{name} on an empty cache : compiling one line",
            f"{duration(cold[name])} against {duration(cold[''])}",
            f"{ratio:.1f}× the time",
            "≤ 10×",
            ratio <= 10,
        )
    wait = longest_wait()
    yield Row("longest wait for Ctrl-C in `simulate`", "", duration(wait), "< 1 s", wait < 1)

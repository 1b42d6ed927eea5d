"""Time and memory as networks and runs grow."""

import itertools
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from timing import Job, Row, duration, medians

from nsb_gym.agents.built_in import compiled_loop
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.env import task_of
from nsb_gym.network import as_network
from nsb_gym.policies.catalogue import named_rule

SIZES = (1_000, 10_000, 100_000)
WARMUP = 300
NODE_LOAD = 0.8
STATUS = Path("/proc/self/status")


def geometric(nodes: int) -> gym.Env[Any, Any]:
    """Each link gets NODE_LOAD over its ends' larger degree, so traffic is alike at every size.

    One rate for all links would have to fall as the largest degree grows.
    """
    network = as_network(f"geometric:{nodes}")
    rate = NODE_LOAD / network.degree[network.links].max(axis=1)
    return gym.make("NSB/Throughput-v0", topology=network, rate=rate)


def running(env: gym.Env[Any, Any], name: str, slots: int) -> Job:
    """Continue one warmed-up run by `slots` at each call."""
    batch = Batch(task_of(env))
    batch.reset(seeds=[0])
    run = compiled_loop(named_rule(name), batch)
    run(np.zeros((WARMUP, 0), np.int64))

    def job() -> int:
        run(np.zeros((slots, 0), np.int64))
        return slots

    return job


def peak_megabytes(code: str) -> float:
    """The most memory that a fresh process holds while it runs `code`. Linux only."""
    report = f"print(open('{STATUS}').read().split('VmHWM:')[1].split()[0])"
    program = f"import sys; sys.path.append({str(Path(__file__).parent)!r})\n{code}\n{report}"
    return int(subprocess.check_output([sys.executable, "-c", program])) / 1024


def memory_rows(
    measure: str, task: dict[str, Any], policy: str, few: int, many: int
) -> Iterator[Row]:
    """A run of `many` slots against one of `few`, after one that compiles. Linux only."""
    if not STATUS.exists():
        return
    _, short, long = (
        peak_megabytes(
            "import gymnasium, nsb_gym, warnings\n"
            "warnings.simplefilter('ignore', nsb_gym.bounds.BoundWarning)\n"
            f"env = gymnasium.make('NSB/Throughput-v0', **{task})\n"
            f"nsb_gym.simulate(env, {policy!r}, slots={slots})"
        )
        for slots in (few, few, many)
    )
    sizes = f"{long:.0f} MB against {short:.0f} MB"
    yield Row(measure, sizes, f"{long / short:.2f}×", "flat", long / short < 1.02)


def growth_row(measure: str, large: float, small: float, more_links: float) -> Row:
    """From the times of a slot on two networks, of which one has `more_links` times the links."""
    growth, times = large / small * 10 / more_links, f"{duration(large)} against {duration(small)}"
    return Row(measure, times, f"{growth:.1f}× for 10× the links", "≤ 15×", growth <= 15)


def rows(rounds: int) -> Iterator[Row]:
    envs = {nodes: geometric(nodes) for nodes in SIZES}
    for name in ("nsb", "mwm"):
        jobs = {str(n): running(env, name, 2_000_000 // n) for n, env in envs.items()}
        t = medians(jobs, rounds)
        for small, large in itertools.pairwise(SIZES):
            more_links = task_of(envs[large]).network.n_links / task_of(envs[small]).network.n_links
            measure = f"{name.upper()} slot, `geometric:{large}` : `geometric:{small}`"
            yield growth_row(measure, t[str(large)], t[str(small)], more_links)
    if STATUS.exists():
        peak = peak_megabytes(
            f"import nsb_gym, scale; env = scale.geometric({SIZES[-1]})\n"
            "for name in ('nsb', 'mwm'): nsb_gym.simulate(env, name, slots=50)"
        )
        measure = f"peak memory, NSB and MWM on `geometric:{SIZES[-1]}`"
        yield Row(measure, "", f"{peak:.0f} MB", "< 1 GB", peak < 1000)
    measure = "peak memory, 10 million slots : 100,000"
    yield from memory_rows(measure, {"load": 0.95}, "nsb", 100_000, 10_000_000)

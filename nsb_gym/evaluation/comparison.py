"""Several policies on the same traffic."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nsb_gym import bounds
from nsb_gym.agents.resolving import default_name, resolve
from nsb_gym.checks import whole_number
from nsb_gym.dynamics.arrivals import NamedProcess
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.env import SchedulingEnv, task_of
from nsb_gym.errors import InputError
from nsb_gym.evaluation.results import Comparison, summarise
from nsb_gym.evaluation.simulation import Progress, Run, check_length, simulate
from nsb_gym.policies.catalogue import REFERENCE_POLICIES, named_rule
from nsb_gym.suite import SUITE, Benchmark

DEFAULT_SEEDS = 10
# A Throughput run of the command, of a sweep or after training, where nothing states a length.
DEFAULT_SLOTS = 20_000
MAX_SEEDS = 1_000_000
NSB = named_rule("nsb")


def compare(
    env: Any,
    policies: Iterable[Any] | Mapping[str, Any] = REFERENCE_POLICIES,
    seeds: int | Iterable[int] | None = None,
    slots: int | None = None,
    warmup: int | None = None,
    *,
    tails: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Run each policy on the same seeds, and so on the same traffic.

    Args:
        env: an environment of this package. It is left as it was.
        policies: a list of whatever `simulate` takes, or a dict that names them. NSB runs for the
            paired difference even if it is not listed.
        seeds: the seeds, or how many to count from 0. The default is 10.
        slots, warmup, tails, progress: as for `simulate`.

    For an id of the suite, `seeds`, `slots` and `warmup` default to the ones that it states.
    """
    task = task_of(env)
    actors = {name: resolve(policy, env) for name, policy in _named(policies).items()}
    if (benchmark := benchmark_of(env)) is not None:
        seeds = benchmark.seeds if seeds is None else seeds
        slots = benchmark.slots if slots is None else slots
        if warmup is None and benchmark.slots:
            warmup = benchmark.warmup * whole_number("slots", slots) // benchmark.slots
    seeds = check_seeds(DEFAULT_SEEDS if seeds is None else seeds)
    slots, warmup = check_length(env, slots, 0 if warmup is None else warmup)

    lineup = [*actors.values(), *([] if NSB in actors.values() else [NSB])]
    runs: list[Run] = []

    def report_progress(share: float) -> None:
        if progress is not None:
            progress((len(runs) + share) / (len(lineup) * len(seeds)))

    for actor in lineup:
        for seed in seeds:
            run = simulate(env, actor, seed, slots, warmup, tails=tails, progress=report_progress)
            runs.append(run)
    report_progress(0)

    by_actor = [runs[start : start + len(seeds)] for start in range(0, len(runs), len(seeds))]
    metric = "evacuation_time" if task.rules.evacuation else "mean_backlog"
    floors = lower_bounds(env, seeds)
    named = dict(zip(actors, by_actor, strict=False))
    summaries = summarise(named, by_actor[lineup.index(NSB)], metric, floors)
    bound = None if floors is None else float(np.mean(floors))
    return Comparison(summaries, metric, bound, seeds, slots, warmup, task.describe())


def benchmark_of(env: Any) -> Benchmark | None:
    """The row of the suite that an environment was made from."""
    spec = getattr(getattr(env, "unwrapped", env), "spec", None)
    return SUITE.get(getattr(spec, "id", ""))


def lower_bounds(env: Any, seeds: Sequence[int]) -> list[float] | None:
    """For each seed, the bound on the evacuation time or the mean backlog, if one is known."""
    task = task_of(env)
    if task.rules.evacuation:
        batch, found = Batch(task), {}
        starts = []
        for seed in seeds:
            batch.reset(seeds=[seed])
            packets = batch.episode().packets
            if (key := packets.tobytes()) not in found:
                found[key] = float(bounds.evacuation(task.network, packets, task.capacity))
            starts.append(found[key])
        return starts
    if not isinstance(task.arrivals, NamedProcess):
        return None
    return [bounds.mean_backlog(SchedulingEnv(task))] * len(seeds)


def _named(policies: Any) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        named = {str(name): policy for name, policy in policies.items()}
    else:
        named = {}
        single = isinstance(policies, str) or not isinstance(policies, Iterable)
        for policy in [policies] if single else policies:
            name, copy = default_name(policy), 1
            while name in named:
                copy += 1
                name = f"{default_name(policy)} ({copy})"
            named[name] = policy
    if not named:
        raise InputError("policies is empty; name at least one")
    return named


def check_seeds(seeds: Any) -> tuple[int, ...]:
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        return tuple(range(whole_number("seeds", seeds, 1, MAX_SEEDS)))
    listed = tuple(whole_number("a seed", seed) for seed in seeds)
    if not listed:
        raise InputError("seeds is empty; give at least one")
    if len(set(listed)) < len(listed):
        raise InputError("seeds repeats a seed, which would make the intervals too narrow")
    return listed

"""Several policies on the same traffic."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from nsb_gym import bounds
from nsb_gym.agents.resolving import BuiltIn, default_name, resolve
from nsb_gym.checks import whole_number
from nsb_gym.dynamics.arrivals import NamedProcess
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.env import SchedulingEnv, task_of
from nsb_gym.errors import InputError
from nsb_gym.evaluation import report
from nsb_gym.evaluation.simulation import Progress, Run, check_length, simulate
from nsb_gym.evaluation.statistics import Estimate, all_keep_growing, estimate, relative_difference
from nsb_gym.policies.catalogue import REFERENCE_POLICIES
from nsb_gym.suite import SUITE, Benchmark
from nsb_gym.version import __version__

JSON_FORMAT = 1
DEFAULT_SEEDS = 10
# A Throughput run of the command, of a sweep or after training, where nothing states a length.
DEFAULT_SLOTS = 20_000
MAX_SEEDS = 1_000_000
NSB = BuiltIn("nsb", {})
MEASURES = ("mean_backlog", "mean_delay", "throughput", "evacuation_time")


@dataclass(frozen=True)
class Summary:
    """One policy's results. An estimate covers the runs that are "ok", and is None without any.

    Attributes:
        difference: its `Comparison.metric` minus NSB's, paired on the seeds where both are "ok".
        relative_difference: the same, as a share of NSB's mean on those seeds.
        gap: how far its mean is above the lower bound, as a share of the bound.
        unstable, unfinished: how many runs were left out for that reason.
        tails: an estimate for each tail metric, if they were asked for.
    """

    policy: str
    mean_backlog: Estimate | None
    mean_delay: Estimate | None
    throughput: Estimate | None
    evacuation_time: Estimate | None
    difference: Estimate | None
    relative_difference: Estimate | None
    gap: float | None
    unstable: int
    unfinished: int
    tails: dict[str, Estimate | None] | None
    runs: tuple[Run, ...] = field(repr=False)


@dataclass(frozen=True, repr=False)
class Comparison(Mapping[str, Summary]):
    """What `compare` found: a `Summary` by policy name. It prints as a table.

    Attributes:
        metric: the figure that policies are judged by: `mean_backlog` or `evacuation_time`.
        bound: no policy's `metric` is lower in the long run. None where no bound is known.
        setting: the objective, topology, arrivals and load, for the record.
    """

    summaries: tuple[Summary, ...]
    metric: str
    bound: float | None
    seeds: tuple[int, ...]
    slots: int | None
    warmup: int
    setting: dict[str, Any]

    def __getitem__(self, policy: str) -> Summary:
        return {summary.policy: summary for summary in self.summaries}[policy]

    def __iter__(self) -> Iterator[str]:
        return (summary.policy for summary in self.summaries)

    def __len__(self) -> int:
        return len(self.summaries)

    def __repr__(self) -> str:
        return report.as_text(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """Everything but the runs' arrays, as JSON values. What is not finite becomes None."""
        record = asdict(self)
        policies = record.pop("summaries")
        header = {"format": JSON_FORMAT, "version": __version__}
        return _plain(header | record.pop("setting") | record | {"policies": policies})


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
    if not task.rules.evacuation:
        by_actor = [_judged_together(own) for own in by_actor]
    metric = "evacuation_time" if task.rules.evacuation else "mean_backlog"
    floors = lower_bounds(env, seeds)
    summaries = tuple(
        _summarise(name, own, by_actor[lineup.index(NSB)], metric, floors)
        for name, own in zip(actors, by_actor, strict=False)
    )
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


def _judged_together(runs: list[Run]) -> list[Run]:
    """If the mean of the runs keeps growing, those that seem stable were only lucky."""
    if all_keep_growing([run.backlogs for run in runs]):
        return [replace(run, status="unstable") for run in runs]
    return runs


def _summarise(
    name: str, runs: list[Run], nsb: list[Run], metric: str, floors: list[float] | None
) -> Summary:
    kept = [index for index, run in enumerate(runs) if run.status == "ok"]
    paired = [index for index in kept if nsb[index].status == "ok"]
    estimates = {
        measure: estimate([v for i in kept if (v := getattr(runs[i], measure)) is not None])
        for measure in MEASURES
    }
    pairs = [(getattr(runs[index], metric), getattr(nsb[index], metric)) for index in paired]
    floor = np.mean([floors[index] for index in kept]) if floors and kept else math.nan
    own = estimates[metric]
    tails = None
    if runs[0].tails is not None:
        tails = {
            measure: estimate([getattr(runs[index].tails, measure) for index in kept])
            for measure in vars(runs[0].tails)
        }
    return Summary(
        policy=name,
        **estimates,
        difference=estimate([ours - theirs for ours, theirs in pairs]),
        relative_difference=relative_difference(pairs),
        gap=float(own.mean / floor - 1) if own and 0 < floor < math.inf else None,
        unstable=sum(run.status == "unstable" for run in runs),
        unfinished=sum(run.status == "unfinished" for run in runs),
        tails=tails,
        runs=tuple(runs),
    )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            key: _plain(item) for key, item in value.items() if not isinstance(item, np.ndarray)
        }
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""From the runs of several policies to their figures."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from nsb_gym.evaluation import report
from nsb_gym.evaluation.simulation import Run
from nsb_gym.evaluation.statistics import Estimate, all_keep_growing, estimate, relative_difference
from nsb_gym.version import __version__

JSON_FORMAT = 1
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
        notes: whatever keeps the policies from being on equal terms, in words.
    """

    summaries: tuple[Summary, ...]
    metric: str
    bound: float | None
    seeds: tuple[int, ...]
    slots: int | None
    warmup: int
    setting: dict[str, Any]
    notes: tuple[str, ...] = ()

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


def summarise(
    runs: Mapping[str, list[Run]], nsb: list[Run], metric: str, floors: list[float] | None
) -> tuple[Summary, ...]:
    """Each list holds a run for each seed, and `floors` the seeds' lower bounds."""
    if metric == "mean_backlog":
        runs, nsb = {name: _judged_together(runs[name]) for name in runs}, _judged_together(nsb)
    return tuple(_summarise(name, own, nsb, metric, floors) for name, own in runs.items())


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

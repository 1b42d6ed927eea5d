"""From the runs of several policies to their figures."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any

import numpy as np

from nsb_gym.bounds.timetable import PROMISED_GAP
from nsb_gym.errors import InputError
from nsb_gym.evaluation import report
from nsb_gym.evaluation.simulation import Run
from nsb_gym.evaluation.statistics import (
    Estimate,
    all_keep_growing,
    difference,
    estimate,
    fair_sample,
    relative_difference,
)
from nsb_gym.version import __version__

JSON_FORMAT = 1
MEASURES = ("mean_backlog", "mean_delay", "throughput", "evacuation_time")


@dataclass(frozen=True)
class Summary:
    """One policy's results. An `Estimate` is a mean over all its runs, with a 95% interval.

    It is None if any run is unfinished, or if every run is unstable.

    Attributes:
        mean_backlog: an estimate of `Run.mean_backlog` over the seeds. So are `mean_delay`,
            `throughput` and `evacuation_time`.
        difference: its `Comparison.metric` minus NSB's, paired by seed.
        relative_difference: the same, as a share of NSB's mean.
        gap: how far its mean is above the lower bound, as a share of the bound. Much of that
            may be out of any policy's reach.
        unstable: how many runs had queues that kept growing.
        unfinished: how many evacuations were cut short.
        tails: an estimate for each tail metric, if they were asked for.
        runs: each seed's `Run`.
        gap_closed: the share of NSB's gap to the hindsight bound that it closes, paired by seed.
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
    gap_closed: Estimate | None = None


@dataclass(frozen=True)
class Hindsight:
    """The hindsight bound: no policy's `mean_backlog` on a seed is below that seed's value.

    Attributes:
        relative_difference: the bound minus NSB's mean backlog, as a share of the latter.
    """

    mean_backlog: Estimate | None
    relative_difference: Estimate | None
    values: tuple[float, ...]


@dataclass(frozen=True, repr=False)
class Comparison(Mapping[str, Summary]):
    """What `compare` found: a `Summary` by policy name. It prints as a table.

    Attributes:
        metric: the figure that policies are judged by: `mean_backlog` or `evacuation_time`.
        bound: no policy's `metric` is lower in the long run. None where no bound is known.
        setting: the objective, topology, arrivals and load, for the record.
        notes: whatever keeps the policies from being on equal terms, in words.
        hindsight: the hindsight bound, if it was asked for.
    """

    summaries: tuple[Summary, ...]
    metric: str
    bound: float | None
    seeds: tuple[int, ...]
    slots: int | None
    warmup: int
    setting: dict[str, Any]
    notes: tuple[str, ...] = ()
    hindsight: Hindsight | None = None

    def __getitem__(self, policy: str) -> Summary:
        return {summary.policy: summary for summary in self.summaries}[policy]

    def __iter__(self) -> Iterator[str]:
        return (summary.policy for summary in self.summaries)

    def __len__(self) -> int:
        return len(self.summaries)

    def __repr__(self) -> str:
        return report.as_text(report.comparison_blocks(self.setting | vars(self)))

    def _repr_html_(self) -> str:
        return report.as_html(report.comparison_blocks(self.setting | vars(self)))

    def to_dict(self) -> dict[str, Any]:
        """All but the runs' arrays and histories, as JSON values. What is not finite is None."""
        record = dict(vars(self))
        policies = record.pop("summaries")
        header = {"format": JSON_FORMAT, "version": __version__}
        return _plain(header | record.pop("setting") | record | {"policies": policies})

    def to_frame(self) -> Any:
        """A pandas `DataFrame` with a row for each policy, indexed by its name.

        An estimate takes three columns, such as `mean_backlog`, `mean_backlog_low` and
        `mean_backlog_high`. What is missing is NaN. With the hindsight bound there are also
        `gap_closed`, and `hindsight`, which is the same in each row.
        """
        rows = [_frame_row(summary, self.hindsight) for summary in self.summaries]
        frame = import_pandas().DataFrame(rows).set_index("policy")
        frame.attrs["notes"] = self.notes
        return frame


def import_pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("to_frame needs pandas; run pip install pandas") from None
    return pandas


def _frame_row(summary: Summary, hindsight: Hindsight | None) -> dict[str, Any]:
    names = (*MEASURES, "difference", "relative_difference")
    estimates = {name: getattr(summary, name) for name in names} | (summary.tails or {})
    if hindsight is not None:
        estimates |= {"hindsight": hindsight.mean_backlog, "gap_closed": summary.gap_closed}
    row: dict[str, Any] = {"policy": summary.policy}
    for name, found in estimates.items():
        found = found or Estimate(math.nan, math.nan, math.nan)
        row |= {name: found.mean, f"{name}_low": found.low, f"{name}_high": found.high}
    row["gap"] = math.nan if summary.gap is None else summary.gap
    return row | {"unstable": summary.unstable, "unfinished": summary.unfinished}


def summarise(
    runs: Mapping[str, list[Run]],
    nsb: list[Run],
    metric: str,
    floors: list[float] | None,
    hindsights: list[float] | None,
) -> tuple[tuple[Summary, ...], Hindsight | None]:
    """Each list holds a run or a lower bound for each seed."""
    if metric == "mean_backlog":
        runs, nsb = {name: _judged_together(runs[name]) for name in runs}, _judged_together(nsb)
    summaries = tuple(_summarise(name, own, nsb, metric, floors) for name, own in runs.items())
    if hindsights is None:
        return summaries, None
    least, theirs = dict(enumerate(hindsights)), _sample(nsb, metric)
    return (
        tuple(
            replace(s, gap_closed=gap_closed(_sample(list(s.runs), metric), theirs, least))
            for s in summaries
        ),
        Hindsight(estimate(least), relative_difference(least, theirs), tuple(hindsights)),
    )


def gap_closed(
    own: Mapping[int, float], nsb: Mapping[int, float], least: Mapping[int, float]
) -> Estimate | None:
    """The share of the way from `nsb` down to `least` that `own` goes. Each is by seed.

    It is None where that way could be nothing: a matter of chance, or of the bound's accuracy.
    """
    seeds = [seed for seed in own if seed in nsb and seed in least]
    room = {seed: nsb[seed] - least[seed] for seed in seeds}
    gap = estimate(room)
    if gap is None or gap.low <= 0 or gap.mean <= PROMISED_GAP * np.mean([nsb[s] for s in seeds]):
        return None
    return relative_difference({seed: room[seed] + (nsb[seed] - own[seed]) for seed in seeds}, room)


def _judged_together(runs: list[Run]) -> list[Run]:
    """If the mean of the runs keeps growing, those that seem stable were only lucky."""
    if all_keep_growing([run.backlogs for run in runs]):
        return [replace(run, status="unstable") for run in runs]
    return runs


def _summarise(
    name: str, runs: list[Run], nsb: list[Run], metric: str, floors: list[float] | None
) -> Summary:
    own, theirs = _sample(runs, metric), _sample(nsb, metric)
    floor = np.mean(floors) if floors and own else math.nan
    tails = None
    if runs[0].tails is not None:
        tails = {measure: estimate(_sample(runs, measure)) for measure in vars(runs[0].tails)}
    return Summary(
        policy=name,
        **{measure: estimate(_sample(runs, measure)) for measure in MEASURES},
        difference=difference(own, theirs),
        relative_difference=relative_difference(own, theirs),
        gap=float(np.mean([*own.values()]) / floor - 1) if 0 < floor < math.inf else None,
        unstable=sum(run.status == "unstable" for run in runs),
        unfinished=sum(run.status == "unfinished" for run in runs),
        tails=tails,
        runs=tuple(runs),
    )


def _sample(runs: list[Run], measure: str) -> dict[int, float]:
    rows = (vars(run) | (vars(run.tails) if run.tails else {}) for run in runs)
    return fair_sample(dict(enumerate(rows)), measure)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        value = {name: item for name, item in vars(value).items() if name != "history"}
    if isinstance(value, dict):
        return {
            key: _plain(item) for key, item in value.items() if not isinstance(item, np.ndarray)
        }
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

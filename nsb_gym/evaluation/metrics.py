"""The figures that a run is measured by, and their summary over seeds.

`compare`, sweeps and training all read this table, and make their means with `Sample`.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.evaluation.statistics import BySeed, Estimate, estimate, relative_difference

Row = Mapping[str, Any]  # a run's status and metrics by name


class Metric(NamedTuple):
    title: str  # of a column
    label: str  # of an axis or a caption
    kind: type = float
    is_tail: bool = False  # It is a field of `Tails`, and not of `Run`.
    is_linear: bool = False  # Its values are too alike for a logarithmic axis.


METRICS = {
    "mean_backlog": Metric("backlog", "mean backlog (packets)"),
    "mean_delay": Metric("delay", "mean delay (slots)"),
    "throughput": Metric("throughput", "throughput (packets a slot)", is_linear=True),
    "evacuation_time": Metric("slots", "evacuation time (slots)", int),
    "loss": Metric("loss", "loss (share of the offered packets)"),
    "delay_median": Metric("median delay", "median delay (slots)", is_tail=True),
    "delay_p95": Metric("95%", "95th percentile of delay (slots)", is_tail=True),
    "delay_p99": Metric("99%", "99th percentile of delay (slots)", is_tail=True),
    "max_queue": Metric("longest queue", "longest queue (packets)", int, is_tail=True),
    "fairness": Metric("fairness", "fairness (Jain's index)", is_tail=True, is_linear=True),
}
RUN_METRICS = [name for name, metric in METRICS.items() if not metric.is_tail]
TAIL_METRICS = [name for name, metric in METRICS.items() if metric.is_tail]
# The columns of a comparison, after its headline.
SHOWN = {
    "throughput": ("mean_backlog", "mean_delay", "throughput"),
    "evacuation": ("evacuation_time", "mean_delay"),
}


def stored_metrics(*headlines: str) -> list[str]:
    """Those of RUN_METRICS that get a column in a file. Where nothing is dropped, loss has none."""
    return [name for name in RUN_METRICS if name != "loss" or name in headlines]


@dataclass(frozen=True)
class Sample:
    """One metric on one problem, of one policy or of the several models of one method.

    The runs that go wrong are those on the hard seeds, so none may be dropped. An unstable run has
    figures as far as it went, and counts, unless all are unstable. An unfinished, failed or missing
    run has none, and nor has a delay if no packet left: then there is no mean. Only a run that had
    no packets at all is passed over for want of a delay.

    Attributes:
        values: by seed, a number or an array of the models'. Empty where their mean would mislead.
        not_ok: how many runs are unstable, unfinished, failed or missing.
    """

    values: BySeed
    not_ok: Counter[str]
    runs: int

    @classmethod
    def of(cls, models: Sequence[Mapping[int, Row]], metric: str) -> "Sample":
        """From each model's rows, by seed."""
        statuses = Counter(row.get("status", "missing") for own in models for row in own.values())
        fair = set(statuses) in ({"ok"}, {"ok", "unstable"})
        del statuses["ok"]
        return cls(_values(models, metric) if fair else {}, statuses, sum(map(len, models)))

    @property
    def estimate(self) -> Estimate | None:
        return estimate(self.values)

    def relative_to(self, other: "Sample") -> Estimate | None:
        """The difference, paired by seed, as a share of the other's mean."""
        return relative_difference(self.values, other.values)


def _values(models: Sequence[Mapping[int, Row]], metric: str) -> BySeed:
    values = {}
    for seed in models[0]:
        found = [rows[seed][metric] for rows in models]
        if not any(value is None or math.isnan(value) for value in found):
            values[seed] = found[0] if len(found) == 1 else np.array(found, float)
        elif any(rows[seed]["mean_backlog"] for rows in models):
            return {}
    return values

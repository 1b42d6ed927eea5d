"""One metric of a sweep, averaged over seeds: what tables and figures show."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from nsb_gym.errors import InputError, one_of
from nsb_gym.evaluation.statistics import Estimate, estimate, fair_sample, relative_difference
from nsb_gym.sweeps.plan import REFERENCE, Key, Place
from nsb_gym.sweeps.record import Record
from nsb_gym.sweeps.rows import TAIL_COLUMNS, Row, closed_by

METRICS = {
    "mean_backlog": "mean backlog (packets)",
    "mean_delay": "mean delay (slots)",
    "throughput": "throughput (packets a slot)",
    "evacuation_time": "evacuation time (slots)",
    "delay_median": "median delay (slots)",
    "delay_p95": "95th percentile of delay (slots)",
    "delay_p99": "99th percentile of delay (slots)",
    "max_queue": "longest queue (packets)",
    "fairness": "fairness (Jain's index)",
}
MAIN_METRIC = {"throughput": "mean_backlog", "evacuation": "evacuation_time"}


@dataclass(frozen=True)
class Cell:
    """One metric of one policy in one setting.

    Attributes:
        values: by seed. Empty where the runs have no fair mean.
        not_ok: how many runs are unstable, unfinished, failed or missing.
        bounds: by seed, the lower bounds that are known.
        gap_closed: the share of NSB's gap to the hindsight bound that the policy closes.
    """

    values: dict[int, float]
    not_ok: Counter[str]
    runs: int
    bounds: dict[int, float]
    gap_closed: Estimate | None

    @property
    def estimate(self) -> Estimate | None:
        return estimate(self.values)

    def relative_to(self, other: "Cell") -> Estimate | None:
        """The difference, paired by seed, as a share of the other's mean."""
        return relative_difference(self.values, other.values)

    def relative_to_bound(self) -> Estimate | None:
        return relative_difference(self.values, self.bounds)


@dataclass(frozen=True)
class Summary:
    """A cell for each of `places` and `policies`, and the lower bounds that are known.

    With `hindsight` those are the hindsight bounds, and not the long-run ones.
    """

    metric: str
    places: tuple[Place, ...]
    policies: tuple[str, ...]
    cells: dict[tuple[Place, str], Cell]
    bounds: dict[Place, float]
    hindsight: bool

    @property
    def has_long_run_bounds(self) -> bool:
        return bool(self.bounds) and self.metric == "mean_backlog" and not self.hindsight

    def only(self, policies: Sequence[str] = (), **labels: Sequence[str]) -> "Summary":
        """Keep just these policies, and places with these labels, where any are named."""
        places = self.places
        for label, names in labels.items():
            known = dict.fromkeys(filter(None, (getattr(place, label) for place in places)))
            if names and not known:
                raise InputError(f"this sweep has no {label}")
            wanted = [one_of(label, name, known) for name in names]
            places = tuple(p for p in places if not wanted or getattr(p, label) in wanted)
        chosen = dict.fromkeys(one_of("policy", name, self.policies) for name in policies)
        bounds = {place: self.bounds[place] for place in places if place in self.bounds}
        return replace(self, places=places, policies=tuple(chosen or self.policies), bounds=bounds)


def main_metrics(record: Record) -> list[str]:
    """What policies are judged by. Ids of both objectives give two."""
    return list(dict.fromkeys(MAIN_METRIC[s.objective] for s in record.settings.values()))


def summarise(record: Record, rows: Mapping[Key, Row], metric: str) -> Summary:
    if one_of("metric", metric, METRICS) in TAIL_COLUMNS and not record.tails:
        raise InputError(f"this sweep has no {metric}; run it with tails = true in its spec")
    settings = record.settings
    if metric in main_metrics(record) or metric == "evacuation_time":
        settings = {p: s for p, s in settings.items() if MAIN_METRIC[s.objective] == metric}
    if not settings:
        raise InputError(f"this sweep has no evacuations, so no {metric}")
    cells, bounds, hindsight = {}, {}, record.hindsight and metric == "mean_backlog"
    for place, setting in settings.items():
        floors: dict[int, float] = {}
        bounded = metric == MAIN_METRIC[setting.objective]
        nsb = record.by_seed(rows, place, REFERENCE) if hindsight else None
        for policy in record.policies:
            cells[place, policy] = _cell(record.by_seed(rows, place, policy), metric, bounded, nsb)
            floors |= cells[place, policy].bounds
        if len(floors) >= (len(setting.seeds) if hindsight else 1):
            bounds[place] = math.fsum(floors.values()) / len(floors)
    return Summary(metric, tuple(settings), tuple(record.policies), cells, bounds, hindsight)


def _cell(rows: dict[int, Row], metric: str, bounded: bool, nsb: dict[int, Row] | None) -> Cell:
    """NSB's rows are given where the bound is that of hindsight."""
    statuses = (row.get("status", "missing") for row in rows.values())
    not_ok = Counter(status for status in statuses if status != "ok")
    floors = {
        seed: row.get("hindsight" if nsb else "bound") for seed, row in rows.items() if bounded
    }
    bounds = {seed: b for seed, b in floors.items() if b is not None and math.isfinite(b)}
    closed = closed_by(rows, nsb) if nsb else None
    return Cell(fair_sample(rows, metric), not_ok, len(rows), bounds, closed)

"""One metric of a sweep, averaged over seeds: what tables and figures show."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from nsb_gym.errors import InputError, one_of
from nsb_gym.evaluation.metrics import METRICS, Sample
from nsb_gym.evaluation.statistics import Estimate, relative_difference
from nsb_gym.sweeps.plan import OPTION_LABELS, Key, Place
from nsb_gym.sweeps.record import Record
from nsb_gym.sweeps.rows import Row, closed_by


@dataclass(frozen=True)
class Cell(Sample):
    """A sample in a sweep's table.

    Attributes:
        bounds: by seed, the lower bounds that are known.
        gap_closed: the share of the reference policy's gap to the hindsight bound that it closes.
    """

    bounds: dict[int, float]
    gap_closed: Estimate | None

    def relative_to_bound(self) -> Estimate | None:
        return relative_difference(self.values, self.bounds)


@dataclass(frozen=True)
class Grid:
    """A cell for each of `places` and `policies`, and the lower bounds that are known.

    With `hindsight` those are the hindsight bounds, and not the long-run ones.
    """

    metric: str
    places: tuple[Place, ...]
    models: dict[str, int]  # by policy, how many it is the mean of
    cells: dict[tuple[Place, str], Cell]
    bounds: dict[Place, float]
    hindsight: bool
    reference: str
    notes: dict[Place, tuple[str, ...]]
    options: dict[Place, dict[str, str]]  # those of OPTION_LABELS that each sets

    @property
    def policies(self) -> tuple[str, ...]:
        return tuple(self.models)

    def options_of(self, place: Place) -> dict[str, str]:
        """Its label for each option that any of the places sets."""
        used = (key for key in OPTION_LABELS if any(key in self.options[p] for p in self.places))
        return {key: self.options[place].get(key, OPTION_LABELS[key]) for key in used}

    def options_text(self, place: Place, *, shared: bool) -> str:
        """Those of its options that all the places have alike, or else the others."""
        return ", ".join(
            f"{key}: {label}"
            for key, label in self.options[place].items()
            if shared == all(self.options[other].get(key) == label for other in self.places)
        )

    @property
    def baseline(self) -> str | None:
        """Whom differences are from: the reference, or else the first policy that is no list.

        It is None if that leaves nothing to compare.
        """
        singles = [policy for policy in self.policies if self.models[policy] == 1]
        if not singles or len(self.policies) == 1:
            return None
        return self.reference if self.reference in singles else singles[0]

    @property
    def has_long_run_bounds(self) -> bool:
        return bool(self.bounds) and self.metric == "mean_backlog" and not self.hindsight

    def only(self, policies: Sequence[str] = (), **labels: Sequence[str]) -> "Grid":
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
        models = {policy: self.models[policy] for policy in chosen or self.policies}
        return replace(self, places=places, models=models, bounds=bounds)


def summarise(record: Record, rows: Mapping[Key, Row], metric: str) -> Grid:
    if one_of("metric", metric, METRICS) not in record.columns:
        remedy = "tails = true" if METRICS[metric].is_tail else "a buffer"
        raise InputError(f"this sweep has no {metric}; run it with {remedy} in its spec")
    settings = record.settings
    if metric in record.headlines:
        settings = {place: own for place, own in settings.items() if own.headline == metric}
    elif metric == "evacuation_time":
        settings = {place: own for place, own in settings.items() if own.objective == "evacuation"}
    if not settings:
        raise InputError(f"this sweep has no evacuations, so no {metric}")
    cells, bounds, hindsight = {}, {}, record.hindsight and metric == "mean_backlog"
    for place, setting in settings.items():
        floors: dict[int, float] = {}
        reference = record.by_seed(rows, place, record.reference) if hindsight else None
        for policy, members in record.methods.items():
            own = [record.by_seed(rows, place, member) for member in members]
            cells[place, policy] = _cell(own, metric, metric == setting.headline, reference)
            floors |= cells[place, policy].bounds
        if len(floors) >= (len(setting.seeds) if hindsight else 1):
            bounds[place] = math.fsum(floors.values()) / len(floors)
    notes = {place: setting.notes for place, setting in settings.items()}
    options = {place: setting.options for place, setting in settings.items()}
    return Grid(
        metric,
        tuple(settings),
        {policy: len(members) for policy, members in record.methods.items()},
        cells,
        bounds,
        hindsight,
        record.reference,
        notes,
        options,
    )


def _cell(
    models: list[dict[int, Row]], metric: str, bounded: bool, reference: dict[int, Row] | None
) -> Cell:
    """The reference policy's rows are given where the bound is that of hindsight."""
    column = "hindsight" if reference else "bound"
    floors = [(seed, row.get(column)) for rows in models for seed, row in rows.items() if bounded]
    bounds = {seed: b for seed, b in floors if b is not None and math.isfinite(b)}
    closed = closed_by(models, reference) if reference else None
    return Cell(**vars(Sample.of(models, metric)), bounds=bounds, gap_closed=closed)

"""Which runs have a fair mean, its interval, and the test for a queue that keeps growing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsb_gym.arrays import Array, Floats

# A run's backlog is noted at the ends of this many equal parts.
PARTS = 32


@dataclass(frozen=True)
class Estimate:
    """A figure over seeds, with its 95% interval. One seed gives NaN for the ends."""

    mean: float
    low: float
    high: float


def fair_sample(runs: Mapping[int, Mapping[str, Any]], measure: str) -> dict[int, float]:
    """One policy's figure on each seed, or nothing if their mean would mislead.

    The runs that go wrong are those on the hard seeds, so none may be dropped. An unstable run has
    figures as far as it went, and counts, unless all are unstable. An unfinished, failed or missing
    run has none, and nor has a delay if no packet left: then there is no mean. Only a run that had
    no packets at all is passed over for want of a delay.
    """
    if {run.get("status") for run in runs.values()} not in ({"ok"}, {"ok", "unstable"}):
        return {}
    sample = {}
    for seed, run in runs.items():
        if (value := run[measure]) is not None and not math.isnan(value):
            sample[seed] = value
        elif run["mean_backlog"]:
            return {}
    return sample


def estimate(sample: Mapping[int, float]) -> Estimate | None:
    """The mean of the seeds' values, or None if there are none."""
    values = np.array(list(sample.values()), float)
    return _around(values.mean(), values) if sample else None


def difference(own: Mapping[int, float], other: Mapping[int, float]) -> Estimate | None:
    """How far `own` is above `other`, paired by seed."""
    return estimate({seed: own[seed] - other[seed] for seed in own if seed in other})


def relative_difference(own: Mapping[int, float], other: Mapping[int, float]) -> Estimate | None:
    """The paired difference, as a share of the mean of `other`.

    That mean is an estimate too. The jackknife allows for it, by seeing how far the share moves
    when each seed in turn is left out.
    """
    pairs = [(own[seed] - other[seed], other[seed]) for seed in own if seed in other]
    excess, scale = np.array(pairs, float).reshape(-1, 2).T
    if not scale.any():
        return None
    rest = scale.sum() - scale
    shares = (excess.sum() - excess) / np.where(rest > 0, rest, math.nan)
    return _around(excess.sum() / scale.sum(), (len(pairs) - 1) * shares)


def _around(centre: float, values: Floats) -> Estimate:
    """Student's interval, as wide as that for the mean of `values`."""
    from scipy.special import stdtrit

    margin, count = math.nan, len(values)
    if count > 1:
        margin = stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count)
    return Estimate(float(centre), float(centre - margin), float(centre + margin))


def keeps_growing(backlogs: Sequence[float] | Array) -> bool:
    """Whether the backlogs at a run's start and after each of its PARTS rise as if without end.

    The first quarter is left out, as every queue grows from empty. After it, the rises must have a
    mean over 3 standard errors above 0, which a random walk without drift rarely shows and a queue
    that has settled never does. And the rise must last: the final quarter gains over a quarter of
    what the first one did.
    """
    if len(backlogs) <= PARTS:
        return False
    rises, quarter = np.diff(np.array(backlogs, float)), PARTS // 4
    later = rises[quarter:]
    drifts = later.mean() > 3 * later.std(ddof=1) / math.sqrt(len(later))
    return bool(drifts and rises[-quarter:].sum() > max(rises[:quarter].sum() / 4, 0))


def all_keep_growing(runs: Sequence[Array]) -> bool:
    """Whether the runs' mean backlog rises along a line, which one noisy run may not show.

    A mean is so smooth that even a slow approach to a steady state has a clear drift. That bends
    at least as a square root does, whose second half gains 0.41 of what its first half did.
    """
    mean = np.mean(runs, axis=0)
    start, middle, end = mean[0], mean[len(mean) // 2], mean[-1]
    return keeps_growing(mean) and bool(end - middle > 0.6 * (middle - start))

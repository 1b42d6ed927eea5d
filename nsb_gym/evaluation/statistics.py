"""Means over seeds and paired differences, with their intervals.

A seed's value is a number, or an array with a number for each of a method's models.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsb_gym.arrays import Floats

BySeed = Mapping[int, float | Floats]


@dataclass(frozen=True)
class Estimate:
    """A figure over seeds, with its 95% interval. One seed gives NaN for the ends."""

    mean: float
    low: float
    high: float


def estimate(sample: BySeed) -> Estimate | None:
    """The mean of the seeds' values, or None if there are none."""
    values = np.array(list(sample.values()), float)
    return _around(values.mean(), values) if sample else None


def difference(own: BySeed, other: BySeed) -> Estimate | None:
    """How far `own` is above `other`, paired by seed."""
    return estimate({seed: own[seed] - other[seed] for seed in own if seed in other})


def relative_difference(own: BySeed, other: BySeed) -> Estimate | None:
    """The paired difference, as a share of the mean of `other`.

    That mean is an estimate too. The jackknife allows for it, by seeing how far the share moves
    when each seed in turn is left out. `other` has one number a seed.
    """
    seeds = [seed for seed in own if seed in other]
    scale = np.array([other[seed] for seed in seeds], float)
    if not scale.any():
        return None
    excess = np.array([own[seed] - other[seed] for seed in seeds], float).T  # a row a model
    totals, rest = excess.sum(axis=-1, keepdims=True), scale.sum() - scale
    whole, without = totals / scale.sum(), (totals - excess) / np.where(rest > 0, rest, math.nan)
    # The jackknife's pseudo-values, but for their sign and a constant.
    values = (len(seeds) - 1) * without - len(seeds) * (whole - whole.mean())
    return _around(whole.mean(), values.T)


def _around(centre: float, values: Floats) -> Estimate:
    """Student's interval, as wide as that for the mean of `values`, which has a row a seed."""
    margin, count = math.nan, len(values)
    if count > 1 and values.ndim == 1:
        margin = _critical_t(count - 1) * values.std(ddof=1) / math.sqrt(count)
    elif count > 1:
        margin = _crossed_margin(values)
    return Estimate(float(centre), float(centre - margin), float(centre + margin))


def _crossed_margin(values: Floats) -> float:
    """For the mean of a table of seeds by models, where both are random effects.

    The spread of the seeds' means and that of the models' means each include the residual, so it
    is taken off once. The floors keep a residual that is large by chance from cancelling the rest.
    With three models, Satterthwaite's critical value and Cochran and Cox's each miss 95% by two
    points or more, but at different ratios of the variances. This takes their mean.
    """
    seeds, models = values.shape
    by_seed, by_model = values.mean(axis=1), values.mean(axis=0)
    residuals = values - by_seed[:, None] - by_model + values.mean()
    freedoms = np.array([seeds - 1, models - 1, (seeds - 1) * (models - 1)])
    parts = np.array([by_seed.var(), by_model.var(), residuals.var()]) / freedoms
    traffic, training, residual = parts
    variance = max(traffic + training - residual, min(traffic, training), residual / 10)
    if not variance:
        return 0.0
    satterthwaite = _critical_t(max(variance**2 / (parts**2 / freedoms).sum(), freedoms.min()))
    weights = parts[:2] if traffic or training else None
    cochran_cox = np.average(_critical_t(freedoms[:2]), weights=weights)
    return float((satterthwaite + cochran_cox) / 2 * math.sqrt(variance))


def _critical_t(freedom: Any) -> Any:
    from scipy.special import stdtrit

    return stdtrit(freedom, 0.975)

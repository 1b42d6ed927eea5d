"""Means over seeds and paired differences, with their intervals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nsb_gym.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """A figure over seeds, with its 95% interval. One seed gives NaN for the ends."""

    mean: float
    low: float
    high: float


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

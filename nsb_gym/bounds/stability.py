"""What is known of a problem's load, and the lower bound that tables print beside its headline.

A load that nobody asked for gets a quick search, and a full one only on a small network. The choice
depends on the problem alone, so that every process reaches the same verdict.
"""

import math
from typing import NamedTuple

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds.backlog import LONG_RUN, arrival_variance, long_run_bound
from nsb_gym.bounds.capacity import (
    LOAD,
    QUIET_ERROR,
    busiest,
    evacuation_bound,
    evacuation_support,
    keeps_phases,
    quiet_error,
    usable_links,
)
from nsb_gym.bounds.capacity import load_of as load_of
from nsb_gym.bounds.general_load import Search
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import PAPER_MODEL, RANDOM_SERVICE, Feature

# The most links of a small network: on a fixed channel, and under fading.
SMALL_FIXED, SMALL_FADING = 100, 40
SMALL_MOVES = 10_000  # and under free routing, its most moves
# A quick search settles on which side of 1 a load is if its interval is at least this far from 1.
MARGIN = 0.02
ROUNDING = 1e-9

_UNKNOWN_RATES = Feature.EVACUATION | Feature.ARRIVAL_TRACE | Feature.ARRIVAL_FUNCTION


class LoadInterval(NamedTuple):
    """`value` is the middle of a narrow interval, and the lower end of a wide one."""

    value: float
    low: float
    high: float
    is_wide: bool


def known_load(problem: Problem) -> float | None:
    """The load, if the rates are what arrives, and it was asked for or is cheap to find."""
    if problem.has(_UNKNOWN_RATES):
        return None
    if problem.load is not None:
        return problem.load
    if not _has_load(problem, problem.rate):
        return None
    found = _interval(problem, problem.rate, _affordable(problem))
    # In the paper's model it is part of a stored sweep's identity.
    return None if found.is_wide and problem.features not in PAPER_MODEL else found.value


def least_load(problem: Problem, rate: Floats) -> float:
    """The load of these rates, or less: as closely as it takes to tell whether that is above 1."""
    return _against_one(problem, rate).value if _has_load(problem, rate) else 0.0


def is_overloaded(problem: Problem) -> bool:
    """Whether it is known that no policy is stable: above load 1, or at it if traffic varies."""
    load = _own_load(problem)
    if abs(load - 1) > ROUNDING:
        return load > 1
    if problem.has(Feature.BURSTS | RANDOM_SERVICE):
        return True
    varies = arrival_variance(problem) > ROUNDING
    if varies[problem.rate > 0].all():
        return True
    # A flow meets a bottleneck if a little more of it raises the load.
    more = 1e-6 * (problem.capacity if problem.flows is None else problem.capacity.max())
    return least_load(problem, problem.rate + more * varies) > load + ROUNDING


def load_notes(problem: Problem) -> list[str]:
    """What a table must say of the load, and of the bound."""
    if problem.has(Feature.EVACUATION):
        is_mean = problem.has(Feature.SUCCESS) and evacuation_support(problem).covers(
            problem.features
        )
        return [
            "On unreliable links the bound is on the mean time; a run may be quicker."
        ] * is_mean
    if problem.load is not None:
        # The search that scaled the rates, which is remembered.
        found = _interval(problem, problem.pattern / problem.pattern.max(), Search.THOROUGH)
        scale, is_stated = problem.load / found.value, True
    elif problem.has(_UNKNOWN_RATES) or not LOAD.covers(problem.features):
        return []
    elif keeps_phases(problem, problem.rate):
        return ["The channel is periodic, so the load differs from seed to seed."]
    else:
        found = _against_one(problem, problem.rate)
        scale, is_stated = 1, problem.features in PAPER_MODEL
    low, high = found.low * scale, found.high * scale
    may_overload = low < 1 - ROUNDING and high > 1 + ROUNDING
    if not (may_overload or (is_stated and found.is_wide and high > 0)):
        return []
    doubt = ", so this may be more than the network can carry" * may_overload
    return [f"The load is known only to lie between {low:.4g} and {high:.4g}{doubt}."]


def lower_bound(problem: Problem, packets: Ints) -> float | None:
    """A bound on the headline metric of a run that starts with `packets`, if one is known."""
    if problem.headline == "loss":
        return None
    if evacuation_support(problem).covers(problem.features):
        return float(evacuation_bound(problem, packets))
    if not LONG_RUN.covers(problem.features):
        return None
    return math.inf if _own_load(problem) > 1 + ROUNDING else long_run_bound(problem)


def _own_load(problem: Problem) -> float:
    if problem.has(_UNKNOWN_RATES):
        return 0.0
    return least_load(problem, problem.rate) if problem.load is None else problem.load


def _has_load(problem: Problem, rate: Floats) -> bool:
    return LOAD.covers(problem.features) and not keeps_phases(problem, rate)


def _affordable(problem: Problem) -> Search:
    small = SMALL_FIXED if problem.channel is None else SMALL_FADING
    is_small = usable_links(problem, problem.rate).sum() <= small
    if problem.has(Feature.FREE_ROUTING):
        is_small &= len(problem.all_flows.moves) <= SMALL_MOVES
    return Search.USUAL if is_small else Search.QUICK


def _against_one(problem: Problem, rate: Floats) -> LoadInterval:
    """From the cheapest search that tells on which side of 1 the load is, if any does."""
    found = _interval(problem, rate, Search.QUICK)
    is_settled = found.low == found.high or found.high < 1 - MARGIN or found.low > 1 + MARGIN
    return found if is_settled else _interval(problem, rate, _affordable(problem))


def _interval(problem: Problem, rate: Floats, search: Search) -> LoadInterval:
    found = busiest(problem, rate, search)
    is_middle = found.error <= quiet_error(problem) * found.value
    is_wide = not is_middle and found.error > QUIET_ERROR * found.value
    return LoadInterval(found.value, found.value - found.error * is_middle, found.upper, is_wide)

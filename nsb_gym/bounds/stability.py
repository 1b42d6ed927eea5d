"""What is known of a problem's load, and the lower bound that tables print beside its headline."""

from nsb_gym.arrays import Ints
from nsb_gym.bounds.backlog import LONG_RUN, arrival_variance, long_run_bound
from nsb_gym.bounds.capacity import EVACUATION, LOAD, evacuation_bound
from nsb_gym.bounds.capacity import load_of as load_of
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import RANDOM_SERVICE, Feature

_UNKNOWN_RATES = Feature.EVACUATION | Feature.ARRIVAL_TRACE | Feature.ARRIVAL_FUNCTION


def known_load(problem: Problem) -> float | None:
    """The load, where the rates are known to be what arrives."""
    if problem.has(_UNKNOWN_RATES) or not LOAD.covers(problem.features):
        return None
    return load_of(problem, problem.rate) if problem.load is None else problem.load


def load_notes(problem: Problem) -> list[str]:
    """What a table must say of the load."""
    return []


def is_overloaded(problem: Problem) -> bool:
    """Whether no policy is stable: above load 1, or at it if a bottleneck's traffic varies."""
    load = known_load(problem) or 0
    if abs(load - 1) > 1e-9:
        return load > 1
    if problem.has(Feature.BURSTS | RANDOM_SERVICE):
        return True
    varies = arrival_variance(problem) > 1e-9
    if varies[problem.rate > 0].all():
        return True
    # A link is in a bottleneck if a little more traffic on it raises the load.
    return load_of(problem, problem.rate + 1e-6 * problem.capacity * varies) > load + 1e-9


def lower_bound(problem: Problem, packets: Ints) -> float | None:
    """A bound on the headline metric of a run that starts with `packets`, if one is known."""
    if EVACUATION.covers(problem.features):
        return float(evacuation_bound(problem, packets))
    return long_run_bound(problem) if LONG_RUN.covers(problem.features) else None

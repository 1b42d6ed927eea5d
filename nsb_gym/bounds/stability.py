"""What is known of a problem's load, and the lower bound that tables print beside its headline."""

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds import capacity
from nsb_gym.bounds.backlog import mean_backlog
from nsb_gym.dynamics.arrivals import NamedProcess
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import RANDOM_SERVICE, Feature

_UNKNOWN_RATES = Feature.EVACUATION | Feature.ARRIVAL_TRACE | Feature.ARRIVAL_FUNCTION


def load_of(problem: Problem, rate: Floats) -> float:
    """The share of the slots that these rates would need."""
    model = {"interference": problem.interference, "channel": problem.channel}
    return capacity.load(problem.network, rate / problem.reliability, problem.capacity, **model)


def known_load(problem: Problem) -> float | None:
    """The load, where the rates are known to be what arrives."""
    if problem.has(_UNKNOWN_RATES):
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
    if not isinstance(problem.arrivals, NamedProcess) or problem.has(RANDOM_SERVICE):
        return True
    rates, which = np.unique(problem.rate, return_inverse=True)
    varies = np.array([problem.arrivals.distribution(rate)[1].max() < 1 - 1e-9 for rate in rates])
    if varies[rates > 0].all():
        return True
    # A link is in a bottleneck if a little more traffic on it raises the load.
    return load_of(problem, problem.rate + 1e-6 * problem.capacity * varies[which]) > load + 1e-9


def lower_bound(problem: Problem, packets: Ints) -> float | None:
    """A bound on the headline metric of a run that starts with `packets`, if one is known."""
    if problem.has(Feature.CHANNEL_FUNCTION) or problem.headline == "loss":
        return None
    if problem.objective == "evacuation":
        model = {"interference": problem.interference, "channel": problem.channel}
        return float(capacity.evacuation(problem.network, packets, problem.capacity, **model))
    is_memoryless = not problem.has(_UNKNOWN_RATES | Feature.BURSTS | RANDOM_SERVICE)
    return mean_backlog(problem) if is_memoryless else None

"""What the bounds on backlog read from an environment."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.bounds.capacity import BoundWarning
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import GENERAL_MODEL, Support
from nsb_gym.errors import InputError
from nsb_gym.network import Interference, Network
from nsb_gym.wrapped_env import WrappedEnv

# A load this close to 1 is 1: `load=1` gives rates that are rounded.
ROUNDING = 1e-12
# This many resets show whether a wrapper varies the rates.
TRIAL_RESETS = 16


class Traffic(NamedTuple):
    """A network, a fixed channel, and arrivals that are independent over links and slots."""

    network: Network
    interference: Interference
    rate: Floats
    capacity: Ints
    distribution: Callable[[float], tuple[Ints, Floats]]

    def variance(self) -> Floats:
        """`(m,)`: the variance of each link's arrivals in a slot."""
        rates, which = np.unique(self.rate, return_inverse=True)
        tables = map(self.distribution, rates)
        return np.array([odds @ (packets - odds @ packets) ** 2 for packets, odds in tables])[which]


def traffic_of(env: Any) -> Traffic:
    inner: Any = env if isinstance(env, Problem) else _task_of(env)
    Support("the long-run backlog", GENERAL_MODEL, "use bounds.hindsight").check(inner.features)
    if inner.arrivals is None:
        raise InputError(
            "evacuation has no arrivals, so no long-run backlog; use bounds.evacuation"
        )
    if not hasattr(inner.arrivals, "distribution"):
        raise InputError(
            "the long-run backlog is known only for named arrivals such as poisson, which are "
            f"independent over links and slots; found {inner.arrivals}, so use bounds.hindsight"
        )
    if inner.channel is not None:
        raise InputError(
            f"the long-run backlog is known only for a fixed channel; found {inner.channel}, so "
            "use bounds.hindsight"
        )
    return Traffic(
        inner.network, inner.interference, inner.rate, inner.capacity, inner.arrivals.distribution
    )


def _task_of(env: Any) -> Any:
    """The task that `simulate` would run, which a wrapper's reset may set."""
    wrapped = WrappedEnv(env)
    for note in wrapped.notes():
        warnings.warn(note, BoundWarning, stacklevel=4)
    if not any(layer.resets for layer in wrapped.layers):
        return wrapped.task
    first, *others = (episode.task for episode in wrapped.episodes(range(TRIAL_RESETS)))
    if not all(np.array_equal(first.rate, other.rate) for other in others):
        raise InputError(
            "a wrapper's reset changes the arrival rates from one episode to the next, so there is "
            "no one long-run backlog; compare gives the mean of its episodes' bounds"
        )
    return first

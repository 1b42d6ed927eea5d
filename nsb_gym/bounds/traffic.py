"""What the bounds on backlog read from an environment."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.errors import InputError
from nsb_gym.network import Interference, Network

# A load this close to 1 is 1: `load=1` gives rates that are rounded.
ROUNDING = 1e-12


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
    inner: Any = getattr(env, "unwrapped", env)
    inner = getattr(inner, "_next_task", inner)  # After `configure`, as `simulate` would run it.
    if not all(hasattr(inner, name) for name in ("network", "rate", "capacity", "arrivals")):
        raise InputError(f"expected an environment of nsb_gym, found {type(inner).__name__}")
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

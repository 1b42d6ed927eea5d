"""Arrival processes: the named ones that kernels sample, and traces and users' own."""

import os

from nsb_gym.dynamics.arrivals.named import ARRIVALS, NamedProcess, named_process
from nsb_gym.dynamics.arrivals.scripted import Feed, Trace, UserProcess
from nsb_gym.network import Network

Arrivals = NamedProcess | Trace | UserProcess

__all__ = ["ARRIVALS", "Arrivals", "Feed", "NamedProcess", "Trace", "UserProcess", "as_arrivals"]


def as_arrivals(arrivals: object, network: Network) -> Arrivals:
    """Interpret the `arrivals` argument of an environment."""
    if isinstance(arrivals, NamedProcess | Trace):
        return arrivals
    if isinstance(arrivals, str) and (
        arrivals.partition(":")[0] in ARRIVALS or not _looks_like_path(arrivals)
    ):
        return named_process(arrivals)
    if isinstance(arrivals, str | os.PathLike):
        return Trace.from_file(arrivals, network)
    if callable(arrivals):
        return UserProcess(arrivals, network)
    return Trace.from_array(arrivals, network)


def _looks_like_path(text: str) -> bool:
    return any(mark in text.partition(":")[0] for mark in "./\\") or os.path.isfile(text)  # noqa: PTH113

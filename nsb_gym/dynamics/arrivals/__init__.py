"""Arrival processes: the named ones that kernels sample, and traces and users' own."""

import os

from nsb_gym.dynamics.arrivals.named import ARRIVALS, Bursts, NamedProcess, named_process
from nsb_gym.dynamics.arrivals.sampling import Arrivals
from nsb_gym.dynamics.arrivals.scripted import Trace, UserProcess
from nsb_gym.dynamics.channels import Channel
from nsb_gym.dynamics.user_inputs import is_file_name
from nsb_gym.errors import InputError
from nsb_gym.network import Network, read_trace
from nsb_gym.network.files.trace import TraceRows
from nsb_gym.network.model import Items

__all__ = ["ARRIVALS", "Arrivals", "Bursts", "NamedProcess", "Trace", "UserProcess", "as_arrivals"]


def as_arrivals(arrivals: object, network: Network, flows: Items) -> Arrivals:
    """Interpret the `arrivals` argument of an environment."""
    if isinstance(arrivals, str) and not is_file_name(arrivals, ARRIVALS):
        arrivals = named_process(arrivals)
    if isinstance(arrivals, Arrivals):
        return arrivals
    if isinstance(arrivals, Channel):
        return Bursts(arrivals)
    if isinstance(arrivals, str | os.PathLike | TraceRows) and flows.noun != "link":
        raise InputError("under flows, give a trace as an array with a column for each flow")
    if isinstance(arrivals, str | os.PathLike):
        arrivals = read_trace(arrivals, network)
    if isinstance(arrivals, TraceRows):
        return Trace.from_rows(arrivals, flows)
    if callable(arrivals):
        return UserProcess(arrivals, flows)
    return Trace.from_array(arrivals, flows)

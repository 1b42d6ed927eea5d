"""Arrival processes: the named ones that kernels sample, and traces and users' own."""

import os

from nsb_gym.dynamics.arrivals.named import ARRIVALS, Bursts, NamedProcess, named_process
from nsb_gym.dynamics.arrivals.sampling import Arrivals
from nsb_gym.dynamics.arrivals.scripted import Trace, UserProcess
from nsb_gym.dynamics.channels import Channel
from nsb_gym.dynamics.user_inputs import is_file_name
from nsb_gym.errors import InputError
from nsb_gym.network import Network, read_trace
from nsb_gym.network.files.trace import DirectedRows, FlowRows, TraceRows
from nsb_gym.network.items import Items

__all__ = ["ARRIVALS", "Arrivals", "Bursts", "NamedProcess", "Trace", "UserProcess", "as_arrivals"]


def as_arrivals(arrivals: object, network: Network, flows: Items) -> Arrivals:
    """Interpret the `arrivals` argument of an environment."""
    if isinstance(arrivals, str) and not is_file_name(arrivals, ARRIVALS):
        arrivals = named_process(arrivals)
    if isinstance(arrivals, Arrivals):
        return arrivals
    if isinstance(arrivals, Channel):
        return Bursts(arrivals)
    if isinstance(arrivals, str | os.PathLike):
        arrivals = read_trace(arrivals, network, flows=flows.noun == "flow")
    if isinstance(arrivals, TraceRows | FlowRows):
        _check_kind(arrivals, network, flows)
        return Trace.from_rows(arrivals, flows)
    if callable(arrivals):
        return UserProcess(arrivals, flows)
    return Trace.from_array(arrivals, flows)


def _check_kind(rows: TraceRows | FlowRows, network: Network, flows: Items) -> None:
    """Refuse rows whose indices count something other than this environment's flows or links."""
    kinds = {FlowRows: "flows", DirectedRows: "directed links", TraceRows: "undirected links"}
    wanted = FlowRows if flows.noun == "flow" else DirectedRows if network.directed else TraceRows
    if type(rows) is not wanted:
        raise InputError(
            f"the trace was read for {kinds.get(type(rows))}, but the environment has "
            f"{kinds[wanted]}; give its path, or read it with the environment's network and "
            f"flows={wanted is FlowRows}"
        )

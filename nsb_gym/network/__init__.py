"""Networks: the immutable `Network`, the named topologies, and readers for users' files."""

from nsb_gym.network.convert import as_network
from nsb_gym.network.files import read_channel, read_network, read_trace
from nsb_gym.network.flows_input import read_flows
from nsb_gym.network.interference import Interference
from nsb_gym.network.interference_input import (
    as_interference,
    conflict_network,
    resolve_interference,
)
from nsb_gym.network.items import per_slot
from nsb_gym.network.listing import NetworkWarning
from nsb_gym.network.model import Network, per_link
from nsb_gym.network.topologies import TOPOLOGIES

__all__ = [
    "TOPOLOGIES",
    "Interference",
    "Network",
    "NetworkWarning",
    "as_interference",
    "as_network",
    "conflict_network",
    "per_link",
    "per_slot",
    "read_channel",
    "read_flows",
    "read_network",
    "read_trace",
    "resolve_interference",
]

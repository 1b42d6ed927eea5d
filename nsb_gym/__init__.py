"""Gymnasium environments and exact reference policies for wireless link scheduling.

Importing the package registers its ids, such as `NSB/Throughput-v0` and `NSB/Evacuation-v0`.
"""

from nsb_gym import bounds, wrappers
from nsb_gym.errors import InputError
from nsb_gym.experiments.agents import make_policy
from nsb_gym.experiments.comparison import Comparison, compare
from nsb_gym.experiments.simulation import Run, simulate
from nsb_gym.network import Network, NetworkWarning, read_network
from nsb_gym.suite import register_all as _register_all
from nsb_gym.version import __version__

__all__ = [
    "Comparison",
    "InputError",
    "Network",
    "NetworkWarning",
    "Run",
    "__version__",
    "bounds",
    "compare",
    "make_policy",
    "read_network",
    "simulate",
    "wrappers",
]

_register_all()

"""What no policy can beat: the capacity boundary, and lower bounds on time and backlog."""

from nsb_gym.bounds.arguments import bottleneck, evacuation, load
from nsb_gym.bounds.backlog import mean_backlog
from nsb_gym.bounds.capacity import Bottleneck, BoundWarning
from nsb_gym.bounds.hindsight_bound import hindsight
from nsb_gym.bounds.optimum import Optimum, optimal_backlog

__all__ = [
    "Bottleneck",
    "BoundWarning",
    "Optimum",
    "bottleneck",
    "evacuation",
    "hindsight",
    "load",
    "mean_backlog",
    "optimal_backlog",
]

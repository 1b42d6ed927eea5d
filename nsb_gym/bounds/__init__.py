"""What no policy can beat: the capacity boundary, and lower bounds on time and backlog."""

from nsb_gym.bounds.capacity import Bottleneck, BoundWarning, bottleneck, evacuation, load

__all__ = ["Bottleneck", "BoundWarning", "bottleneck", "evacuation", "load"]

"""An offline planner for evacuation, and the policy that replays its schedule."""

from nsb_gym.policies.planner.planning import plan
from nsb_gym.policies.planner.schedule import Schedule

__all__ = ["Schedule", "plan"]

"""`node-pressure`: MaxWeight, plus a bounded price for busy groups.

docs/node-pressure.md proves it stable. The proof holds for any constants.
"""

import math

from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.policies.base import Scheduler, has_wide_links, solver_for
from nsb_gym.policies.links import Link, link_based

BASE = 8  # What sending is worth in itself. It favours large schedules while queues are short.
PRICE = 44


@kernel
def pressure_weight(link: Link, alpha: float) -> float:
    delivered = min(link.packets, link.can_send) * link.success
    bonus = (BASE + PRICE * link.price) / math.sqrt(link.width)
    return delivered * (link.packets / link.mean_rate + bonus)


def node_pressure(problem: Problem, *, solver: str = "exact") -> Scheduler:
    solve = solver_for(problem, solver)
    return link_based(problem, pressure_weight, solve, reads_packets=has_wide_links(problem))

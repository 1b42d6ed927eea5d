"""Warn when the exact solver is likely to run out, before an episode finds that out.

Size alone does not tell: it solves 9,000 links of a lightly loaded mesh, and fails on 200 with
random conflicts. So a short, rough run of MaxWeight hands it some slots, on a small budget.
"""

import warnings

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.dynamics.channels import Channel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.limits import MAX_SOLVER_STEPS
from nsb_gym.solvers.conflicts import Conflicts
from nsb_gym.solvers.heaviest_set import heaviest_links
from nsb_gym.solvers.local_search import local_set

# With fewer links than this, a slot stays far within the budget.
FEW_LINKS = 110

# The run has this many slots, and the exact solver gets every eighth.
SLOTS, EVERY = 97, 8

# The hardest slot of a long run takes many times the steps of the hardest of those few.
BUDGET = MAX_SOLVER_STEPS // 25


def warn_of_exact_solver(problem: Problem, conflicts: Conflicts) -> None:
    """`conflicts` are the problem's. With a decision diagram the solver never gives up."""
    if problem.network.n_links < FEW_LINKS or len(conflicts.diagram):
        return
    if _runs_out(problem, conflicts._replace(budget=BUDGET)):
        warnings.warn(
            f"the exact solver is likely to run out of its budget on these "
            f"{problem.network.n_links:,} links, and then raises an error. The built-in policies "
            'and link_weight actions use it; make the environment with solver="local"',
            stacklevel=5,  # The caller of `gym.make`.
        )


def _runs_out(problem: Problem, conflicts: Conflicts) -> bool:
    """The run calls none of the user's functions, and its arrivals are Poisson."""
    rng = np.random.default_rng(0)
    backlog = (
        rng.integers(1, 10, len(problem.rate)) if callable(problem.backlog) else problem.backlog
    )
    queues = problem.link_sums(backlog).astype(np.float64)
    for slot in range(SLOTS):
        can_send = _draw_channel(problem, rng)
        weights = queues * can_send
        if slot % EVERY == 0 and heaviest_links(conflicts, weights) is None:
            return True
        served = heaviest_links(conflicts, weights, local_set)
        queues[served] = np.maximum(queues - can_send, 0)[served]
        queues += rng.poisson(problem.link_rate)
    return False


def _draw_channel(problem: Problem, rng: np.random.Generator) -> Floats:
    """A state of each link's chain, in its steady state. Any other channel keeps to its mean."""
    if not isinstance(problem.channel, Channel):
        return problem.mean_rate
    values, probabilities = problem.channel.per_link(problem.network.n_links)
    states = (probabilities.cumsum(axis=1)[:, :-1] < rng.random((len(values), 1))).sum(axis=1)
    can_send: Floats = values[np.arange(len(values)), states] * problem.capacity.astype(np.float64)
    return can_send

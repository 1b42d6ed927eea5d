"""What a policy is to compiled code."""

from dataclasses import dataclass
from typing import Any

from nsb_gym.arrays import Ints
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import RANDOM_SERVICE, Feature
from nsb_gym.errors import one_of
from nsb_gym.policies.scheduling import Choose
from nsb_gym.solvers.regions import Matching
from nsb_gym.solvers.schedules import solver_named

SOLVERS = ("exact", "local", "greedy")


def solver_for(problem: Problem, solver: str) -> Matching:
    """The kernel that turns the weights of links into a schedule, for the option `solver`."""
    model = problem.interference
    return solver_named(one_of("solver", solver, SOLVERS), model.one_hop, model.is_wired)


def has_wide_links(problem: Problem) -> bool:
    """Whether a link can send several packets in a slot, so that workloads do not tell packets."""
    return problem.has(Feature.CAPACITY)


def can_waste_slots(problem: Problem) -> bool:
    """Whether it matters how much a link would deliver in this slot.

    With ideal links and no arrivals it does not: a link's last slot never gets any fuller.
    """
    wide = problem.objective == "throughput" and has_wide_links(problem)
    return wide or problem.has(RANDOM_SERVICE)


@dataclass
class Scheduler:
    """Schedules one environment. Stepping and the compiled loop call the same `choose`.

    Attributes:
        choose: the kernel that picks a slot's schedule.
        memory: whatever `choose` needs besides the state, as a value that numba can type.
        rank: the kernel that ranks the nodes, where a ranking decides the schedule.
        weighs_nodes: whether its weights are for nodes, or groups, rather than links.
        reads_packets: whether the schedule depends on more of a queue than its workload. Then
            features do not determine it, and `rank` does not express it.
        place: the file and line of the user's function that `choose` calls, if it calls one.
        weighs_moves: whether `choose` also weighs the moves. Otherwise they go by pressure.
        needs_moves: False if it weighs them just as their pressure orders them.
    """

    choose: Choose
    memory: Any = ()
    rank: Choose | None = None
    weighs_nodes: bool = False
    reads_packets: bool = False
    place: str | None = None
    weighs_moves: bool = False
    needs_moves: bool = True


class AdaptiveScheduler(Scheduler):
    """A scheduler that keeps something from slot to slot, so each environment needs its own."""

    def prepare(self, queues: Ints) -> None:
        """Bring `memory` in line with these queues. Called before each call into compiled code."""
        raise NotImplementedError

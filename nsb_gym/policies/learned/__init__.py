"""The shipped policy: small trained models that weigh the links, and then the heaviest schedule.

A model is a module with the SHAPES of its weights, `make_memory(problem, weights)`, and a kernel
`weigh`, which lists the ready links in `work.links`, weighs them, and returns how many they are.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from nsb_gym.arrays import Floats
from nsb_gym.compiling import kernel
from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.state import State
from nsb_gym.policies.base import Scheduler, can_waste_slots, solver_for
from nsb_gym.policies.learned.greedy import discounted_greedy
from nsb_gym.policies.learned.weights import MODELS, shipped_weights
from nsb_gym.policies.scheduling import Choose
from nsb_gym.randomness import Key
from nsb_gym.solvers.graph import Graph, Work
from nsb_gym.solvers.regions import Matching


def learned(problem: Problem, *, solver: str = "exact") -> Scheduler:
    name = f"general-{problem.objective}" if problem.general else problem.objective
    return scheduler(problem, name, shipped_weights(name), solver)


def scheduler(
    problem: Problem, name: str, weights: Mapping[str, Floats], solver: str = "exact"
) -> Scheduler:
    """The policy of one of MODELS. It shares those of `weights` that are in Fortran's order."""
    model = MODELS[name]
    solve = discounted_greedy if solver == "greedy" else solver_for(problem, solver)
    memory = model.make_memory(problem, weights)
    return Scheduler(_chooser(model.weigh, solve), memory, reads_packets=can_waste_slots(problem))


@functools.cache
def _chooser(weigh: Callable[[Graph, State, Work, Any], int], solve: Matching) -> Choose:
    @kernel
    def choose(graph: Graph, state: State, work: Work, memory: Any, key: Key) -> int:
        return solve(graph, work, weigh(graph, state, work, memory), key)

    return choose

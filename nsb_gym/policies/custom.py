"""A user's weight function as a policy."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from nsb_gym.compiling import kernel
from nsb_gym.compiling.user_functions import compile_function, place_of, plain_function
from nsb_gym.dynamics.problem import Problem
from nsb_gym.policies.base import Scheduler, has_wide_links, solver_for
from nsb_gym.policies.catalogue import Rule
from nsb_gym.policies.links import Link, LinkWeight, link_based
from nsb_gym.policies.nodes import Node, node_based
from nsb_gym.policies.reference import thresholds


def link_policy(weight: Callable[[Link], float], **options: Any) -> Rule:
    """Make a compiled policy that takes the heaviest schedule for a weight of each link.

        @nsb_gym.link_policy
        def root(link):
            return link.workload**0.5

    `weight` is called in each slot for each link that has packets and can send, and returns a
    finite number. A link that weighs 0 or less stays idle. Its argument has:

    - `index` and `packets`: the link's place in the environment's vectors, and its queue.
    - `workload`: the slots that it needs to send its packets. `end_workloads` has its two nodes'.
    - `can_send` and `mean_rate`: the most packets that it can send now, and on average.
    - `rate`: its mean arrivals in a slot.

    The result works wherever a policy's name does. Its one option is `solver`, which is "exact" or
    "greedy".
    """
    function = plain_function(weight, "link_policy")
    return Rule(function.__name__, functools.partial(_link_scheduler, function)).with_options(
        options
    )


def node_policy(weight: Callable[[Node], float], **options: Any) -> Rule:
    """Make a compiled policy that takes the heaviest schedule for a weight of each node.

        @nsb_gym.node_policy
        def patient(node):
            return node.workload if node.well_served else 2 * node.workload

    `weight` is called in each slot for each node that has packets, and returns a finite number of
    0 or more. Its argument has:

    - `index` and `rate`: the node's place in the environment's vectors, and its mean arrivals.
    - `workload`: the slots that its links need to send their packets.
    - `critical` and `heavy`: whether that is the largest of the `n` nodes' workloads, and whether
      it is at least `(n - 1) / n` of the largest.
    - `well_served`: whether it was served in the last slot, or in every third slot, in both of the
      last two.

    Beyond one-hop interference, each group of links that all conflict takes the place of a node.
    The result works wherever a policy's name does. Its one option is `solver`, which is "exact" or
    "greedy".
    """
    function = plain_function(weight, "node_policy")
    return Rule(function.__name__, functools.partial(_node_scheduler, function)).with_options(
        options
    )


def _link_scheduler(function: Any, problem: Problem, *, solver: str = "exact") -> Scheduler:
    weight = _ignoring_alpha(compile_function(function, Link(0, 1, 1, 1, 0.0, (1, 1), 1.0, 1.0)))
    scheduler = link_based(problem, weight, solver_for(problem, solver))
    return replace(scheduler, reads_packets=has_wide_links(problem), place=place_of(function))


def _node_scheduler(function: Any, problem: Problem, *, solver: str = "exact") -> Scheduler:
    weight = compile_function(function, Node(0, 1, True, True, True, 0.0, 1, 1))
    scheduler = node_based(problem, weight, thresholds(problem), solver=solver, whole=False)
    return replace(scheduler, place=place_of(function))


@functools.cache
def _ignoring_alpha(weight: Callable[[Link], float]) -> LinkWeight:
    @kernel
    def own_weight(link: Link, alpha: float) -> float:
        return weight(link)

    return own_weight

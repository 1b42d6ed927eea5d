"""A user's weight function as a policy."""

import functools
import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.compiling import kernel
from nsb_gym.compiling.user_functions import place_of, plain_function
from nsb_gym.dynamics.problem import Problem
from nsb_gym.policies.agreement import checked_weight
from nsb_gym.policies.base import Scheduler, has_wide_links, solver_for
from nsb_gym.policies.catalogue import Rule
from nsb_gym.policies.links import Link, LinkWeight, link_based, widths
from nsb_gym.policies.nodes import Node, node_based
from nsb_gym.policies.reference import thresholds


class UserRule(Rule):
    """Pickle could not find its function by name: it is a lambda, or a decorator took the name."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (cloudpickle.dumps((self.name, self.factory, self.options)),)

    def __copy__(self, memo: object = None) -> "UserRule":
        """Like a function, a rule is its own copy, and goes on reading the same globals."""
        return self

    __deepcopy__ = __copy__


def _unpickle(content: bytes) -> UserRule:
    return UserRule(*pickle.loads(content))


def _rule(taker: str, factory: Callable[..., Scheduler], weight: Any, options: Any) -> Rule:
    """Stored sweeps know a rule by its name, its options, and the name of `factory`."""
    function = plain_function(weight, taker)
    return UserRule(function.__name__, functools.partial(factory, function)).with_options(options)


def link_policy(weight: Callable[[Link], float], **options: Any) -> Rule:
    """Make a compiled policy that takes the heaviest schedule for a weight of each link.

        @nsb_gym.link_policy
        def root(link):
            return link.workload**0.5

    `weight` is called in each slot for each link that has packets and can send, and returns a
    finite number. A link that weighs 0 or less stays idle. Its argument has:

    - `index` and `packets`: the link's place in the environment's vectors, and its queue.
    - `workload`: the slots that it needs to send its packets. `end_workloads` has its two nodes'.
    - `can_send` and `success`: the most packets that it can send now, and the chance that they
      get through. `mean_rate` is the mean of their product.
    - `rate`: its mean arrivals in a slot.
    - `width`: its mean `can_send`, over the mean of that for all links.
    - `price`: how much busier its nodes are than those of the least busy link that is weighed, as
      `node-pressure` defines it. It is 0 or more, and below 1 under one-hop interference.

    The result works wherever a policy's name does. Its one option is `solver`, which is "exact",
    "local" or "greedy".
    """
    return _rule("link_policy", _link_scheduler, weight, options)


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
    The result works wherever a policy's name does. Its one option is `solver`, which is "exact",
    "local" or "greedy".
    """
    return _rule("node_policy", _node_scheduler, weight, options)


def _link_scheduler(function: Any, problem: Problem, *, solver: str = "exact") -> Scheduler:
    weight = _ignoring_alpha(checked_weight(function, Link, _link_size, _link_constants(problem)))
    scheduler = link_based(problem, weight, solver_for(problem, solver))
    return replace(scheduler, reads_packets=has_wide_links(problem), place=place_of(function))


def _node_scheduler(function: Any, problem: Problem, *, solver: str = "exact") -> Scheduler:
    weight = checked_weight(function, Node, _node_size, {"rate": _node_rates(problem)})
    scheduler = node_based(problem, weight, thresholds(problem), solver=solver, whole=False)
    return replace(scheduler, place=place_of(function))


def _link_constants(problem: Problem) -> dict[str, Array]:
    """The fields that never change, and the range of `can_send`."""
    success, least, most = problem.reliability, problem.capacity, problem.capacity
    if problem.channel is not None:
        most = np.maximum(most, 3 * problem.mean_rate / success).astype(int)
        least = np.ones_like(most)
    fields = {"rate": problem.rate, "mean_rate": problem.mean_rate, "success": success}
    return fields | {"width": widths(problem), "least_sent": least, "most_sent": most}


def _node_rates(problem: Problem) -> Array:
    (start, groups), n_groups = problem.interference.link_groups, problem.interference.n_groups
    return np.bincount(groups, np.repeat(problem.rate, np.diff(start)), n_groups)


@kernel
def _link_size(link: Link) -> int:
    return max(link.packets, link.end_workloads[0], link.end_workloads[1])


@kernel
def _node_size(node: Node) -> int:
    return node.workload


@functools.cache
def _ignoring_alpha(weight: Callable[[Link], float]) -> LinkWeight:
    @kernel
    def own_weight(link: Link, alpha: float) -> float:
        return weight(link)

    return own_weight

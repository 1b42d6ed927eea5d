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
from nsb_gym.dynamics.support import Feature
from nsb_gym.policies.agreement import checked_weight
from nsb_gym.policies.base import Scheduler, has_wide_links, solver_for
from nsb_gym.policies.catalogue import FREE, LINK_QUEUES, Rule
from nsb_gym.policies.distances import exit_rates, make_distances
from nsb_gym.policies.links import Link, link_based, widths
from nsb_gym.policies.moves import Move, move_based
from nsb_gym.policies.nodes import Node, node_based
from nsb_gym.policies.reference import thresholds


class UserRule(Rule):
    """Pickle could not find its function by name: it is a lambda, or a decorator took the name."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (cloudpickle.dumps(tuple(vars(self).values())),)

    def __copy__(self, memo: object = None) -> "UserRule":
        """Like a function, a rule is its own copy, and goes on reading the same globals."""
        return self

    __deepcopy__ = __copy__


def _unpickle(content: bytes) -> UserRule:
    return UserRule(*pickle.loads(content))


def _rule(
    taker: str,
    factory: Callable[..., Scheduler],
    weight: Any,
    options: Any,
    supports: Feature = LINK_QUEUES,
) -> Rule:
    """Stored sweeps know a rule by its name, its options, and the name of `factory`."""
    function = plain_function(weight, taker)
    bound, advice = functools.partial(factory, function), "under flows, use nsb_gym.move_policy"
    return UserRule(function.__name__, bound, {}, supports, advice).with_options(options)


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


def move_policy(weight: Callable[[Move], float], **options: Any) -> Rule:
    """Make a compiled policy that routes and schedules by a weight for each move.

        @nsb_gym.move_policy
        def no_detours(move):
            return move.pressure * move.can_send if move.gain > 0 else 0

    A move takes packets over one link, from a queue to the next or out. Without `flows`, each link
    has one. `weight` is called in each slot for each move whose queue has packets and whose link
    can send, and returns a finite number. A move that weighs 0 or less takes no packets. A link
    weighs what its heaviest move does, and the schedule is the heaviest. The argument has:

    - `index` and `link`: its row of the environment's `moves`, and its link's index.
    - `packets` and `ahead`: those in its source queue, and in its target queue or else 0.
    - `hops`: the fewest that its packets have yet to make. `gain` is how many the move saves them:
      1 on a shortest path, and less off it.
    - `pressure`: `packets - ahead`, plus the default bias for each hop gained.
    - `can_send`, `success` and `mean_rate`: its link's, as in `link_policy`.
    - `exit_rate` and `distance_gain`: the terms of `node-pressure`. They are the mean rate of the
      links by which its packets can leave, and `gain` where links in busy groups are longer.

    The result works wherever a policy's name does. To step by hand under flows, it needs
    `action="move_weight"`. Its one option is `solver`, which is "exact", "local" or "greedy".
    """
    return _rule("move_policy", _move_scheduler, weight, options, FREE)


def _link_scheduler(function: Any, problem: Problem, *, solver: str = "exact") -> Scheduler:
    weight = checked_weight(function, Link, _link_size, _link_constants(problem))
    scheduler = link_based(problem, _without_parameters(weight), solver_for(problem, solver))
    return replace(scheduler, reads_packets=has_wide_links(problem), place=place_of(function))


def _node_scheduler(function: Any, problem: Problem, *, solver: str = "exact") -> Scheduler:
    weight = checked_weight(function, Node, _node_size, {"rate": _node_rates(problem)})
    scheduler = node_based(problem, weight, thresholds(problem), solver=solver, whole=False)
    return replace(scheduler, place=place_of(function))


def _move_scheduler(function: Any, problem: Problem, *, solver: str = "exact") -> Scheduler:
    weight = checked_weight(function, Move, _move_size, _move_constants(problem))
    solve, distances = solver_for(problem, solver), make_distances(problem)
    scheduler = move_based(problem, _without_parameters(weight), solve, distances=distances)
    return replace(scheduler, place=place_of(function))


def _link_constants(problem: Problem) -> dict[str, Array]:
    """The fields that never change, and the range of `can_send`."""
    success, least, most = problem.reliability, problem.capacity, problem.capacity
    if problem.channel is not None:
        most = np.maximum(most, 3 * problem.mean_rate / success).astype(int)
        least = np.ones_like(most)
    fields = {"rate": problem.link_rate, "mean_rate": problem.mean_rate, "success": success}
    return fields | {"width": widths(problem), "least_sent": least, "most_sent": most}


def _move_constants(problem: Problem) -> dict[str, Array]:
    flows, by_link = problem.all_flows, _link_constants(problem)
    links, _, sources, _ = flows.moves.T
    fields = {"link": links, "hops": flows.hops[sources], "gain": flows.gains}
    fields["exit_rate"] = exit_rates(problem)[sources]
    return fields | {name: values[links] for name, values in by_link.items()}


def _node_rates(problem: Problem) -> Array:
    (start, groups), n_groups = problem.interference.link_groups, problem.interference.n_groups
    return np.bincount(groups, np.repeat(problem.rate, np.diff(start)), n_groups)


@kernel
def _link_size(link: Link) -> int:
    return max(link.packets, link.end_workloads[0], link.end_workloads[1])


@kernel
def _move_size(move: Move) -> int:
    return max(move.packets, move.ahead)


@kernel
def _node_size(node: Node) -> int:
    return node.workload


@functools.cache
def _without_parameters(weight: Callable[[Any], float]) -> Callable[[Any, Any], float]:
    @kernel
    def own_weight(item: Any, parameters: Any) -> float:
        return weight(item)

    return own_weight

"""A user's weight function as a policy."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from nsb_gym.compiling import kernel
from nsb_gym.compiling.user_functions import compile_function, place_of, plain_function
from nsb_gym.policies.base import Scheduler, Setting, has_wide_links
from nsb_gym.policies.catalogue import Rule
from nsb_gym.policies.links import Link, LinkWeight, link_based
from nsb_gym.policies.nodes import Node, node_based
from nsb_gym.policies.reference import thresholds
from nsb_gym.solvers.weighted_matching import weighted_matching


def link_policy(weight: Callable[[Link], float]) -> Rule:
    """Make a compiled policy that takes the heaviest schedule for a weight of each link.

        @nsb_gym.link_policy
        def root(link):
            return link.workload**0.5

    `weight` is called in each slot for each link that has packets. It is given the link's `index`,
    `packets`, `workload`, `can_send`, `rate` and `end_workloads`, and returns a finite number. A
    link that weighs 0 or less stays idle. The result works wherever a policy's name does.
    """
    function = plain_function(weight, "link_policy")
    return Rule(function.__name__, functools.partial(_link_scheduler, function))


def node_policy(weight: Callable[[Node], float]) -> Rule:
    """Make a compiled policy that takes the heaviest schedule for a weight of each node.

        @nsb_gym.node_policy
        def patient(node):
            return node.workload if node.well_served else 2 * node.workload

    `weight` is called in each slot for each node that has packets. It is given the node's `index`,
    `workload`, `critical`, `heavy`, `well_served` and `rate`, and returns a finite number of 0 or
    more. The result works wherever a policy's name does.
    """
    function = plain_function(weight, "node_policy")
    return Rule(function.__name__, functools.partial(_node_scheduler, function))


def _link_scheduler(function: Any, setting: Setting) -> Scheduler:
    weight = _ignoring_alpha(compile_function(function, Link(0, 1, 1, 1, 0.0, (1, 1))))
    scheduler = link_based(setting, weight, weighted_matching)
    return replace(scheduler, reads_packets=has_wide_links(setting), place=place_of(function))


def _node_scheduler(function: Any, setting: Setting) -> Scheduler:
    weight = compile_function(function, Node(0, 1, True, True, True, 0.0, 1, 1))
    scheduler = node_based(setting, weight, thresholds(setting), whole=False)
    return replace(scheduler, place=place_of(function))


@functools.cache
def _ignoring_alpha(weight: Callable[[Link], float]) -> LinkWeight:
    @kernel
    def own_weight(link: Link, alpha: float) -> float:
        return weight(link)

    return own_weight

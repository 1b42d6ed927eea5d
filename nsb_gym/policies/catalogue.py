"""The built-in policies by name. A new one is a row of POLICIES."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from nsb_gym.dynamics.problem import Problem
from nsb_gym.dynamics.support import GENERAL_MODEL, Feature, Support
from nsb_gym.errors import InputError, one_of, unknown_name
from nsb_gym.policies.base import Scheduler

# What a weight for each link or node can schedule.
LINK_QUEUES = GENERAL_MODEL | Feature.SUCCESS | Feature.BUFFER
ROUTED = LINK_QUEUES | Feature.FIXED_ROUTES
FREE = ROUTED | Feature.FREE_ROUTING


class BuiltIn(NamedTuple):
    # `module:function` in this package, imported on first use. The function takes a Problem and
    # the policy's options as keywords, and returns a Scheduler.
    factory: str
    summary: str
    supports: Feature = LINK_QUEUES
    advice: str = 'use a policy such as "mwm"'


POLICIES = {
    "nsb": BuiltIn("reference:nsb", "Node-based Service-Balanced; options alpha, solver", ROUTED),
    "lc-nsb": BuiltIn(
        "reference:lc_nsb", "NSB with five priorities; options alpha, groups, solver", ROUTED
    ),
    "mvm": BuiltIn(
        "reference:mvm", "the heaviest schedule for node workloads; option solver", ROUTED
    ),
    "mwm": BuiltIn(
        "reference:mwm", "MaxWeight, or biased backpressure; options alpha, bias, solver", FREE
    ),
    "gmm": BuiltIn("reference:gmm", "the same weights, greedily; options alpha, bias", FREE),
    "mm": BuiltIn("reference:mm", "a random maximal schedule that ignores load", FREE),
    "backpressure": BuiltIn("reference:backpressure", "mwm with no bias; option solver", FREE),
    "node-pressure": BuiltIn(
        "pressure:node_pressure", "MaxWeight plus a price for busy nodes; option solver", FREE
    ),
    "q-csma": BuiltIn("csma:q_csma", "distributed carrier sensing; options window, probability"),
    "learned": BuiltIn(
        "learned:learned",
        "the heaviest schedule for trained weights; option solver",
        GENERAL_MODEL | Feature.BUFFER,
    ),
    "planner": BuiltIn(
        "planner.replay:planner",
        "a near-optimal offline schedule; evacuation only",
        Feature.EVACUATION | Feature.CAPACITY | Feature.BUFFER,
        'use NSB/Evacuation-v0 in the paper\'s model, or a policy such as "mwm"',
    ),
}

REFERENCE_POLICIES = ("nsb", "lc-nsb", "mvm", "mwm", "gmm", "mm")


@dataclass(frozen=True)
class Rule:
    """A policy that runs in compiled code, before it has met an environment.

    `factory(problem, **options)` makes its `Scheduler`. Options are keyword-only, with defaults.
    """

    name: str
    factory: Callable[..., Scheduler]
    options: Mapping[str, Any] = field(default_factory=dict)
    supports: Feature = LINK_QUEUES
    advice: str = 'use a policy such as "mwm"'

    def __repr__(self) -> str:
        return ":".join([self.name, *(f"{key}={value}" for key, value in self.options.items())])

    def with_options(self, options: Mapping[str, Any]) -> "Rule":
        known = self._known_options()
        for option in options:
            if not known:
                raise InputError(f'the policy "{self.name}" takes no options, found "{option}"')
            if option not in known:
                raise unknown_name(f"{self.name} option", option, known)
        return replace(self, options={**self.options, **options})

    def scheduler(self, problem: Problem) -> Scheduler:
        """The option `solver` defaults to the problem's."""
        Support(f'the policy "{self.name}"', self.supports, self.advice).check(problem.features)
        usual = {"solver": problem.solver} if "solver" in self._known_options() else {}
        return self.factory(problem, **(usual | dict(self.options)))

    def _known_options(self) -> list[str]:
        function = getattr(self.factory, "func", self.factory)  # A user's rule has a partial one.
        return list(function.__kwdefaults__ or ())


def is_built_in(text: str) -> bool:
    return text.partition(":")[0] in POLICIES


def named_rule(text: str) -> Rule:
    """The rule for a name with any options, such as `lc-nsb:alpha=0.9:groups=4`."""
    name, *settings = text.split(":")
    row = POLICIES[one_of("policy", name, POLICIES)]
    module, function = row.factory.split(":")
    options: dict[str, Any] = {}
    for setting in settings:
        option, _, value = setting.partition("=")
        try:
            options[option] = value if option == "solver" else float(value)
        except ValueError:
            raise InputError(
                f'cannot read "{setting}" in the policy "{text}"; write {name}:OPTION=NUMBER, or '
                f"{name}:solver=greedy"
            ) from None
    factory = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    return Rule(name, factory, {}, row.supports, row.advice).with_options(options)

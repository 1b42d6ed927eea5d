"""The built-in policies by name. A new one is a row of POLICIES."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from nsb_gym.errors import InputError, one_of, unknown_name
from nsb_gym.policies.base import Scheduler, Setting


class Entry(NamedTuple):
    # `module:function` in this package, imported on first use. The function takes a Setting and
    # the policy's options as keywords, and returns a Scheduler.
    factory: str
    summary: str


POLICIES = {
    "nsb": Entry("reference:nsb", "Node-based Service-Balanced; options alpha, solver"),
    "lc-nsb": Entry("reference:lc_nsb", "NSB with five priorities; options alpha, groups, solver"),
    "mvm": Entry("reference:mvm", "the heaviest schedule for node workloads; option solver"),
    "mwm": Entry("reference:mwm", "MaxWeight: the heaviest schedule; options alpha, solver"),
    "gmm": Entry("reference:gmm", "a greedy schedule, heaviest link first; option alpha"),
    "mm": Entry("reference:mm", "a random maximal schedule that ignores load"),
    "q-csma": Entry("csma:q_csma", "distributed carrier sensing; options window, probability"),
    "learned": Entry("learned:learned", "the heaviest schedule for trained weights; option solver"),
    "planner": Entry("planner.replay:planner", "a near-optimal offline schedule; evacuation only"),
}

REFERENCE_POLICIES = ("nsb", "lc-nsb", "mvm", "mwm", "gmm", "mm")


@dataclass(frozen=True)
class Rule:
    """A policy that runs in compiled code, before it has met an environment.

    `factory(setting, **options)` makes its `Scheduler`.
    """

    name: str
    factory: Callable[..., Scheduler]
    options: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return ":".join([self.name, *(f"{key}={value}" for key, value in self.options.items())])

    def with_options(self, options: Mapping[str, Any]) -> "Rule":
        known = list(inspect.signature(self.factory).parameters)[1:] if options else []
        for option in options:
            if not known:
                raise InputError(f'the policy "{self.name}" takes no options, found "{option}"')
            if option not in known:
                raise unknown_name(f"{self.name} option", option, known)
        return replace(self, options={**self.options, **options})

    def scheduler(self, setting: Setting) -> Scheduler:
        return self.factory(setting, **self.options)


def is_built_in(text: str) -> bool:
    return text.partition(":")[0] in POLICIES


def named_rule(text: str) -> Rule:
    """The rule for a name with any options, such as `lc-nsb:alpha=0.9:groups=4`."""
    name, *settings = text.split(":")
    module, function = POLICIES[one_of("policy", name, POLICIES)].factory.split(":")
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
    return Rule(name, factory).with_options(options)

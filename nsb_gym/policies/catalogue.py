"""The built-in policies by name. A new one is a row of POLICIES."""

import importlib
import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

from nsb_gym.errors import InputError, one_of, unknown_name
from nsb_gym.policies.base import Scheduler, Setting


class Entry(NamedTuple):
    # `module:function` in this package, imported on first use. The function takes a Setting and
    # the policy's options as keywords, and returns a Scheduler.
    factory: str
    summary: str


POLICIES = {
    "nsb": Entry("reference:nsb", "node-based service-balanced; option alpha"),
    "lc-nsb": Entry("reference:lc_nsb", "NSB with five priorities; options alpha and groups"),
    "mvm": Entry("reference:mvm", "maximum vertex-weighted matching on node workloads"),
    "mwm": Entry("reference:mwm", "maximum weighted matching on link workloads (MaxWeight)"),
    "gmm": Entry("reference:gmm", "greedy maximal matching, heaviest link first"),
    "mm": Entry("reference:mm", "a random maximal matching that ignores load"),
    "learned": Entry("learned:learned", "trained link weights, then an exact matching"),
    "planner": Entry("planner.replay:planner", "a near-optimal offline schedule; evacuation only"),
}

REFERENCE_POLICIES = ("nsb", "lc-nsb", "mvm", "mwm", "gmm", "mm")


def is_built_in(text: str) -> bool:
    return text.partition(":")[0] in POLICIES


def parse_policy(text: str) -> tuple[str, dict[str, Any]]:
    """Split `lc-nsb:alpha=0.9:groups=4` into the name and its options."""
    name, *settings = text.split(":")
    one_of("policy", name, POLICIES)
    options = {}
    for setting in settings:
        option, _, value = setting.partition("=")
        try:
            options[option] = float(value)
        except ValueError:
            raise InputError(
                f'cannot read "{setting}" in the policy "{text}"; write {name}:OPTION=NUMBER'
            ) from None
    return name, options


def make_scheduler(name: str, setting: Setting, options: Mapping[str, Any]) -> Scheduler:
    module, function = POLICIES[one_of("policy", name, POLICIES)].factory.split(":")
    factory = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    if options:
        known = list(inspect.signature(factory).parameters)[1:]
        for option in options:
            if not known:
                raise InputError(f'the policy "{name}" takes no options, found "{option}"')
            if option not in known:
                raise unknown_name(f"{name} option", option, known)
    return factory(setting, **options)

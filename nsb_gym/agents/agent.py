"""What every kind of policy becomes."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from nsb_gym.errors import InputError
from nsb_gym.policies.catalogue import Rule

Act = Callable[..., Any]  # from an observation to an action
Modes = tuple[str, str]  # an action mode and an observation mode


@dataclass(frozen=True)
class Agent:
    """A policy that is ready to run on one network.

    Attributes:
        start: `start(env, seed)` begins a run in `env`, and returns what picks its actions.
        modes: the modes that it works in. None for whatever the environment and its wrappers use.
        rule: if it is one, it can also run on the state itself, in compiled code.
        batched: `env` may be a vector environment, so that one call acts for many seeds.
        masked: it asks `env` for action masks.
        has_context: it is a model, with whatever normaliser and frames it should have.
        terms: what it brings to a run, in a few words each.
        notes: why a figure for it may mislead.
    """

    start: Callable[[Any, int], Act]
    modes: Modes | None = None
    rule: Rule | None = None
    batched: bool = False
    masked: bool = False
    has_context: bool = False
    terms: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def takes(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> bool:
    """Whether a function can be called so. One from C may not tell, and is taken at its word."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:
        pass
    return True


def forget(policy: Any, seed: int) -> None:
    """Call the `reset` of a policy, or of the object whose method it is."""
    owner = getattr(policy, "__self__", policy)
    reset = None if isinstance(owner, gym.Env | type) else getattr(owner, "reset", None)
    if callable(reset) and takes(reset):
        reset()
    elif callable(reset) and takes(reset, seed=seed):
        reset(seed=seed)


def is_from(value: Any, module: str) -> bool:
    """Whether it derives from a class of this module or package, which may not be installed."""
    kinds = (value if isinstance(value, type) else type(value)).__mro__
    return any(f"{kind.__module__}.".startswith(f"{module}.") for kind in kinds)


def check_action(action: Any) -> None:
    """Name the usual slips in what a user's function returns."""
    if action is None:
        raise InputError("the policy returned None; it must return its action")
    if isinstance(action, tuple) and len(action) == 2 and action[1] is None:
        raise InputError(
            "the policy returned (action, None), as predict() does; pass the model itself, or "
            "return predict(observation, deterministic=True)[0]"
        )
    if getattr(action, "requires_grad", False):
        raise InputError(
            "the policy returned a torch tensor that has a gradient; pass the module itself, or "
            "return output.detach().numpy()"
        )

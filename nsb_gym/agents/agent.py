"""What every kind of policy becomes."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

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
        notes: why a figure for it may mislead.
    """

    start: Callable[[Any, int], Act]
    modes: Modes | None = None
    rule: Rule | None = None
    batched: bool = False
    masked: bool = False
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

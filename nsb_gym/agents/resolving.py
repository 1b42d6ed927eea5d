"""From whatever users call a policy to an `Agent`. `docs/comparing.md` lists the spellings."""

import functools
import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from nsb_gym.agents.agent import Act, Agent, Modes, forget, takes
from nsb_gym.agents.arena import Arena
from nsb_gym.agents.built_in import RuleActor
from nsb_gym.agents.models import folder_agent, model_agent
from nsb_gym.agents.policy import Policy
from nsb_gym.agents.references import find_reference, is_reference
from nsb_gym.envs.actions import ACTIONS
from nsb_gym.envs.batch import check_seed
from nsb_gym.envs.env import task_of
from nsb_gym.envs.observations import OBSERVATIONS
from nsb_gym.errors import InputError, one_of, unknown_name
from nsb_gym.models.folder import read_saved_run
from nsb_gym.policies.catalogue import POLICIES, Rule, is_built_in, named_rule
from nsb_gym.text import shown

MODES: dict[str, Collection[str]] = {"action": ACTIONS, "observation": OBSERVATIONS}


def make_policy(policy: Any, env: Any, seed: int | None = None, **options: Any) -> Any:
    """Build a policy for an environment: a callable from observations to actions.

    Args:
        policy: a built-in policy's name, a folder that `nsb-gym train` wrote, or anything else
            that `simulate` takes.
        env: the environment whose observations and actions it will use. It may be a vector one.
        seed: breaks its ties.
        options: the policy's own, such as `alpha` for `nsb`. `"nsb:alpha=0.9"` says the same.

    The policy takes one observation or a batch, and also has Stable-Baselines3's `predict`.
    """
    arena, seed = Arena(env), check_seed(seed)
    with ExitStack() as stack:
        agent = resolve(policy, arena, stack)
    if agent.rule is not None:
        agent = _rule_agent(policy := agent.rule.with_options(options), arena)
    elif options:
        raise InputError(f"only a built-in policy takes options, found {', '.join(options)}")
    for note in agent.notes:
        warnings.warn(f"the policy {note}", stacklevel=2)
    wrapped = any(layer.matters for layer in arena.layers)
    as_shown = agent.rule is None and agent.modes is None and (arena.is_single or wrapped)
    is_folder = isinstance(policy, str | os.PathLike) and agent.batched
    name = "SavedPolicy" if is_folder else default_name(policy)
    return Policy(policy, name, agent, arena.task, seed, arena.env if as_shown else None)


def resolve(policy: Any, arena: Arena, stack: ExitStack) -> Agent:
    """Work out how a policy acts, or raise if it cannot. A user's file stays loaded on `stack`."""
    table = as_table(policy)
    is_factory = "factory" in table
    policy = table["factory" if is_factory else "policy"]
    if isinstance(policy, str | os.PathLike):
        policy = _looked_up(policy, stack)
    if isinstance(policy, Policy):
        policy = policy.source
    modes = _modes(table, policy, arena)
    if isinstance(policy, str | Mapping) and not is_factory:
        stated = dict(zip(MODES, modes or (), strict=False))
        return resolve(as_table(policy) | stated, arena, stack)
    if is_factory or _looks_like_factory(policy):
        if not (callable(policy) and takes(policy, "env", "seed")):
            raise InputError(f"a factory is called as factory(env, seed), found {shown(policy)}")
        return Agent(functools.partial(_manufactured, policy), modes)
    if isinstance(policy, Rule):
        return _rule_agent(policy, arena)
    if isinstance(policy, os.PathLike):
        read_saved_run(Path(policy))  # Says what is wrong with it, even where torch is absent.
        return folder_agent(Path(policy), arena)
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise InputError(
            "a policy is a name, a saved model's folder, a model with predict(), a function from "
            f"observation to action, or a factory(env, seed) of one, found {shown(policy)}"
        )
    if hasattr(policy, "predict"):
        return model_agent(policy, arena, modes)
    return Agent(functools.partial(_afresh, policy), modes)


def as_table(policy: Any) -> dict[str, Any]:
    """The long spelling, checked: a `policy` or a `factory`, with any name and modes."""
    table = dict(policy) if isinstance(policy, Mapping) else {"policy": policy}
    for key in table:
        one_of("key", key, ("name", "policy", "factory", *MODES))
        if key in MODES:
            one_of(key, table[key], MODES[key])
    if "policy" in table and "factory" in table:
        raise InputError("give one of policy and factory")
    if "policy" not in table and "factory" not in table:
        raise InputError("the key policy is missing")
    return table


def default_name(policy: Any) -> str:
    if isinstance(policy, Mapping):
        return str(policy.get("name") or default_name(policy.get("factory", policy.get("policy"))))
    if isinstance(policy, str | os.PathLike | Policy | Rule):
        return str(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def named(policies: Any) -> dict[str, Any]:
    """Policies by name, from a dict that names them, a list, or one alone."""
    if isinstance(policies, Mapping):
        return {str(name): policy for name, policy in policies.items()}
    found: dict[str, Any] = {}
    single = isinstance(policies, str) or not isinstance(policies, Iterable)
    for policy in [policies] if single else policies:
        name, copy = default_name(policy), 1
        while name in found:
            copy += 1
            name = f"{default_name(policy)} ({copy})"
        found[name] = policy
    return found


def _looked_up(text: str | os.PathLike[str], stack: ExitStack) -> Any:
    """A name wins over a folder, and a folder over `FILE.py:NAME`."""
    if isinstance(text, str) and is_built_in(text):
        return named_rule(text)
    if os.fspath(text) and os.path.isdir(text):  # noqa: PTH112
        return Path(text)
    if is_reference(text, POLICIES):
        return stack.enter_context(find_reference(str(text), Path()).loaded())
    if isinstance(text, str) and not {"/", os.sep, "."} & set(text.partition(":")[0]):
        raise unknown_name("policy", text.partition(":")[0], POLICIES)
    raise InputError(
        f"{text} is not a folder; give the folder that training wrote, or a function as "
        "FILE.py:NAME or MODULE:NAME"
    )


def _modes(table: Mapping[str, Any], policy: Any, arena: Arena) -> Modes | None:
    """The modes that the table states, or else the policy's attribute `modes`."""
    own = getattr(policy, "modes", None)
    if not (isinstance(own, tuple | list) and len(own) == 2 and isinstance(own[0], str)):
        own = None
    if own is None and not table.keys() & MODES.keys():
        return None
    action, observation = (
        one_of(key, table.get(key, default), MODES[key])
        for key, default in zip(MODES, own or arena.modes, strict=True)
    )
    return action, observation


def _looks_like_factory(policy: Any) -> bool:
    if not callable(policy) or (hasattr(policy, "predict") and not isinstance(policy, type)):
        return False
    return not takes(policy, "observation") and takes(policy, "env", "seed")


def _rule_agent(rule: Rule, arena: Arena) -> Agent:
    rule.scheduler(arena.task)
    return Agent(functools.partial(_rule_actor, rule), rule=rule)


def _rule_actor(rule: Rule, env: Any, seed: int) -> Act:
    return RuleActor(rule, task_of(env), seed)


def _afresh(function: Act, env: Any, seed: int) -> Act:
    forget(function, seed)
    return function


def _manufactured(factory: Any, env: Any, seed: int) -> Act:
    made = factory(env, seed)
    if isinstance(made, Policy) or (callable(made) and not hasattr(made, "predict")):
        return _afresh(made, env, seed)
    return make_policy(made, env, seed)

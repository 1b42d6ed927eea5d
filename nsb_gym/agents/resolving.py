"""Whatever users call a policy: a name, a saved model's folder, an SB3 model or a function."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from nsb_gym.agents.built_in import RuleActor
from nsb_gym.envs.actions import ACTIONS
from nsb_gym.envs.batch import check_seed
from nsb_gym.envs.env import task_of
from nsb_gym.envs.observations import OBSERVATIONS
from nsb_gym.envs.task import Task
from nsb_gym.errors import InputError, unknown_name
from nsb_gym.models import require_torch
from nsb_gym.models.folder import read_saved_run
from nsb_gym.policies.catalogue import POLICIES, Rule, is_built_in, named_rule
from nsb_gym.text import shown


class Policy(RuleActor):
    def __repr__(self) -> str:
        return repr(self._rule)

    def predict(self, observation: Any, *others: Any, **more: Any) -> tuple[Any, None]:
        return self(observation), None


def make_policy(
    policy: str | os.PathLike[str], env: Any, seed: int | None = None, **options: Any
) -> Any:
    """Build a policy for an environment: a callable from observations to actions.

    Args:
        policy: a built-in policy's name, or a folder that `nsb-gym train` wrote.
        env: the environment whose observations and actions it will use. It may be a vector one.
        seed: breaks its ties.
        options: the policy's own, such as `alpha` for `nsb`. `"nsb:alpha=0.9"` says the same.

    The policy takes one observation or a batch, and also has Stable-Baselines3's `predict`.
    """
    task = task_of(env)
    if isinstance(policy, str) and is_built_in(policy):
        policy = named_rule(policy)
    if isinstance(policy, Rule):
        return Policy(policy.with_options(options), task, check_seed(seed))
    folder = _folder(policy)
    if options:
        raise InputError(f"a saved model takes no options, found {', '.join(options)}")
    from nsb_gym.agents.translating import SavedPolicy

    return SavedPolicy(folder, task, check_seed(seed))


class Agent(NamedTuple):
    """Acts through `step`.

    Attributes:
        start: given the environment of a run, returns the function that picks its actions.
        task: the task in the modes that it was trained with, if they are not the environment's.
    """

    start: Callable[[Any], Callable[[Any], Any]]
    task: Task | None = None


def resolve(policy: Any, env: Any) -> Rule | Agent:
    """Work out how a policy acts in an environment, or raise if it cannot."""
    task = task_of(env)
    if isinstance(policy, Policy):
        policy = policy._rule
    if isinstance(policy, str) and is_built_in(policy):
        policy = named_rule(policy)
    if isinstance(policy, Rule):
        policy.scheduler(task)
    if isinstance(policy, Rule | Agent):
        return policy
    if isinstance(policy, str | os.PathLike):
        folder = _folder(policy)
        from nsb_gym.models.saved import load_model

        policy = load_model(folder, task)
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise InputError(
            "a policy is a name, a saved model's folder, a model with predict() or a function "
            f"from observation to action, found {shown(policy)}"
        )
    if hasattr(policy, "predict"):
        return Agent(lambda inner: _Predictor(policy, inner), _trained_task(policy, env))
    return Agent(lambda inner: policy)


def default_name(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike | Policy | Rule):
        return str(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def _folder(policy: object) -> Path:
    if not isinstance(policy, str | os.PathLike):
        raise InputError(f"a policy's name or folder must be text, found {shown(policy)}")
    if os.fspath(policy) and os.path.isdir(policy):  # noqa: PTH112
        read_saved_run(Path(policy))  # Says what is wrong with it, even where torch is absent.
        require_torch()
        return Path(policy)
    if isinstance(policy, str) and not {"/", os.sep, "."} & set(policy.partition(":")[0]):
        raise unknown_name("policy", policy, POLICIES)
    raise InputError(f"{policy} is not a folder; a saved model is the folder that training wrote")


class _Predictor:
    """One episode of an SB3 model: deterministic, with masks and recurrent state if it has them."""

    def __init__(self, model: Any, env: Any) -> None:
        self._model, self._env, self._state = model, env, None
        self._takes = inspect.signature(model.predict).parameters
        self._masked = "action_masks" in self._takes and task_of(env).action_mode.has_masks

    def __call__(self, observation: Any) -> Any:
        offered = {"state": self._state, "deterministic": True}
        arguments = {name: value for name, value in offered.items() if name in self._takes}
        if self._masked:
            arguments["action_masks"] = self._env.unwrapped.action_masks()
        action, self._state = self._model.predict(observation, **arguments)
        return action


def _trained_task(model: Any, env: Any) -> Task | None:
    """Find the modes that a model was trained with: from its `modes`, or else from its spaces."""
    task = task_of(env)
    if hasattr(model, "modes"):
        return (
            None
            if model.modes == (task.action, task.observation)
            else task.with_modes(*model.modes)
        )
    if not hasattr(model, "action_space") or not hasattr(model, "observation_space"):
        return None
    wanted = (model.action_space, model.observation_space)
    if wanted == (env.action_space, env.observation_space):
        return None
    tasks = [
        task.with_modes(action, observation) for action in ACTIONS for observation in OBSERVATIONS
    ]
    fitting = [t for t in tasks if wanted == (t.action_mode.space(), t.observer.space())]
    same_action = [t for t in fitting if t.action == task.action]
    if len(same_action or fitting) == 1:
        return (same_action or fitting)[0]
    if fitting:
        raise InputError(
            "this network has as many nodes as links, so the model's spaces do not tell its action "
            "mode; make the environment with the action= that it was trained with"
        )
    raise InputError(
        f"the model's spaces fit no mode of this environment: it acts in {wanted[0]}, and the "
        f"network has {task.network.n_nodes} nodes and {task.network.n_links} links. Was it "
        "trained on another network, or behind a wrapper?"
    )

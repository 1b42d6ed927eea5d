"""Models as agents. torch is imported only once a model, a module or their file has been given."""

import functools
import inspect
import itertools
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nsb_gym.agents.agent import Agent, Modes, forget, is_from
from nsb_gym.agents.context import Context
from nsb_gym.agents.route import is_outermost, spaces
from nsb_gym.dynamics.support import ANY_FLOWS
from nsb_gym.envs.actions import ACTIONS
from nsb_gym.envs.observations import OBSERVATIONS
from nsb_gym.errors import InputError
from nsb_gym.models import require_torch
from nsb_gym.models.folder import MODEL, RUN, read_saved_run
from nsb_gym.models.normalising import Frames
from nsb_gym.wrapped_env import WrappedEnv


class ModelActor:
    """One run of anything with `predict`, with its masks, frames and recurrent state."""

    def __init__(
        self, model: Any, inputs: Sequence[Any], masked: bool, env: Any, seed: int
    ) -> None:
        forget(model, seed)
        self._model, self._state, self._env = model, None, env if masked else None
        self._takes = _keywords(model)
        self._inputs: list[Any] = [replace(s) if isinstance(s, Frames) else s for s in inputs]
        self._rows, self._started = getattr(env, "num_envs", 1), False

    def __call__(
        self,
        observation: Any,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> Any:
        if episode_start is None:
            episode_start = np.full(self._rows, not self._started)
        self._started = True
        for step in self._inputs:
            observation = step(observation, *[episode_start] * isinstance(step, Frames))
        if action_masks is None and self._env is not None:
            ask = getattr(self._env, "get_wrapper_attr", self._env.__getattribute__)
            action_masks = ask("action_masks")()
        offered = {"state": self._state, "episode_start": episode_start}
        offered |= {"deterministic": deterministic, "action_masks": action_masks}
        answer = self._model.predict(
            observation, **{name: offered[name] for name in offered.keys() & self._takes}
        )
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise InputError(
                "predict() must return (action, state), as in Stable-Baselines3; for one that "
                "returns only the action, pass the method itself, model.predict"
            )
        action, self._state = answer
        return action


def _keywords(model: Any) -> set[str]:
    """Those that `predict` takes. One with `**keywords` may hand them on to a parent class."""
    parents = (vars(kind)["predict"] for kind in type(model).__mro__ if "predict" in vars(kind))
    found: set[str] = set()
    for method in (model.predict, *filter(inspect.isfunction, parents)):
        parameters = inspect.signature(method).parameters
        found |= parameters.keys()
        if all(one.kind != one.VAR_KEYWORD for one in parameters.values()):
            return found
    return found | {"deterministic"}


def saved_agent(path: Path, wrapped: WrappedEnv, modes: Modes | None, stack: ExitStack) -> Agent:
    """From a folder that `train` wrote, or from the zip of any Stable-Baselines3 model."""
    if path.name == MODEL and (path.parent / RUN).is_file():
        path = path.parent
    if path.is_dir():
        read_saved_run(path)  # Says what is wrong with it, even where torch is absent.
    require_torch()
    from nsb_gym.models.saved import load_model, load_policy

    if not path.is_dir():
        return model_agent(load_policy(path), wrapped, modes, stack)
    model = load_model(path, wrapped.task)
    agent, terms = _agent(model, wrapped, model.modes), ["its saved normaliser"] * model.normalises
    return replace(agent, batched=True, has_context=True, terms=(*terms, *agent.terms))


def model_agent(model: Any, wrapped: WrappedEnv, modes: Modes | None, stack: ExitStack) -> Agent:
    """`modes` are those that the user has named for it."""
    if not is_from(model, "stable_baselines3"):
        if is_from(model, "nsb_gym.models.graph_network"):
            modes = model.graph["action"], "features"
            moved = model.moved_to(wrapped.task.with_modes(*modes))
            return replace(_agent(moved, wrapped, modes), batched=True)
        if modes is None and hasattr(model, "action_space") and hasattr(model, "observation_space"):
            modes = _modes_of(model.action_space, model.observation_space, wrapped, None)
        return _agent(model, wrapped, modes)
    from nsb_gym.models.predictor import Direct, is_stock

    context, policy, notes = Context(model, wrapped), getattr(model, "policy", model), []
    stack.callback(policy.set_training_mode, policy.training)
    action, sees = modes[0] if modes else context.action, context.space
    if hasattr(policy, "moved_to"):
        action = policy.graph["action"]
        if (moved := policy.moved_to(wrapped.task.with_modes(action, "features"))) is not policy:
            model, sees = moved, sees if context.inputs else moved.observation_space
    elif context.wiring not in (None, wrapped.task.graph_identity()):
        notes.append(
            "was trained on another network, or other conflicts, whose links its inputs and "
            "outputs stand for."
        )
    modes = _modes_of(model.action_space, sees, wrapped, action)
    notes += context.notes(wrapped.layers if is_outermost(modes, wrapped) else [])
    agent = _agent(Direct(model) if Direct.fits(model) else model, wrapped, modes, context.inputs)
    terms = (*context.terms, *agent.terms)
    return replace(agent, batched=is_stock(model), has_context=True, terms=terms, notes=(*notes,))


def _agent(
    model: Any, wrapped: WrappedEnv, modes: Modes | None, inputs: Sequence[Any] = ()
) -> Agent:
    has_masks = wrapped.task.with_modes(*modes or wrapped.modes).action_mode.has_masks
    if is_outermost(modes, wrapped):
        has_masks &= wrapped.env.action_space == wrapped.inner.action_space
        has_masks |= any(layer.masks for layer in wrapped.layers)
    masked = has_masks and "action_masks" in _keywords(model)
    start = functools.partial(ModelActor, model, tuple(inputs), masked)
    return Agent(start, modes, masked=masked, terms=("action masks",) * masked)


def _modes_of(acts: Any, sees: Any, wrapped: WrappedEnv, action: str | None) -> Modes | None:
    """The modes that have these spaces, or None for the wrappers' own. `action` settles a tie."""
    if (acts, sees) == spaces(wrapped.env) != spaces(wrapped.inner):
        return None
    task, fitting = wrapped.task, []
    for modes in itertools.product(ACTIONS, OBSERVATIONS):
        with suppress(InputError):  # The task has no such mode.
            own = task.with_modes(*modes)
            fitting += [modes] * ((acts, sees) == (own.action_mode.space(), own.observer.space()))
    chosen = [modes for modes in fitting if modes[0] == (action or task.action)]
    # Without flows, each link has one move.
    chosen = chosen or [m for m in fitting if m[0] != "move_weight" or task.has(ANY_FLOWS)]
    if len(chosen) == 1:
        return chosen[0]
    if chosen:
        raise InputError(
            f"the model's spaces fit the actions {' and '.join(m[0] for m in chosen)} on this "
            "network; make the environment with the action= that it was trained with"
        )
    raise InputError(
        f"the model's spaces fit no mode of this environment: it acts in {acts}, and the network "
        f"has {task.network.n_nodes} nodes and {task.network.n_links} links. Was it "
        "trained on another network, or behind a wrapper such as VecFrameStack? Pass the "
        "environment with that wrapper"
    )

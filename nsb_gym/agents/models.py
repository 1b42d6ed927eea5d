"""Models as agents, with what stood between the environment and them in training.

torch is imported only once such a model or its folder has been given.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from nsb_gym.agents.agent import Agent, Modes, forget
from nsb_gym.agents.arena import Arena, is_model_view
from nsb_gym.envs.actions import ACTIONS
from nsb_gym.envs.observations import OBSERVATIONS
from nsb_gym.errors import InputError
from nsb_gym.models import require_torch
from nsb_gym.models.folder import wiring_of
from nsb_gym.models.normalising import Normaliser


@dataclass
class Frames:
    """The last `count` observations side by side, as `VecFrameStack` lays out flat ones."""

    count: int
    stack: Any = None

    def __call__(self, observation: Any, fresh: Any) -> Any:
        self.stack = self._pushed(self.stack, observation, fresh)
        return self.stack

    def _pushed(self, stack: Any, new: Any, fresh: Any) -> Any:
        if isinstance(new, Mapping):
            return {key: self._pushed(stack and stack[key], new[key], fresh) for key in new}
        size = new.shape[-1]
        older = np.zeros((*new.shape[:-1], size * (self.count - 1)), new.dtype)
        if stack is not None:
            older = np.where(np.reshape(fresh, (*new.shape[:-1], 1)), older, stack[..., size:])
        return np.concatenate([older, new], axis=-1)


class ModelActor:
    """One run of anything with `predict`, with its masks, frames and recurrent state."""

    def __init__(self, model: Any, views: Sequence[Any], masked: bool, env: Any, seed: int) -> None:
        forget(model, seed)
        self._model, self._state, self._env = model, None, env if masked else None
        self._takes = set(inspect.signature(model.predict).parameters)
        self._views: list[Any] = [Frames(v.count) if isinstance(v, Frames) else v for v in views]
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
        for view in self._views:
            observation = view(observation, *[episode_start] * isinstance(view, Frames))
        if action_masks is None and self._env is not None:
            ask = getattr(self._env, "get_wrapper_attr", self._env.__getattribute__)
            action_masks = ask("action_masks")()
        offered = {"state": self._state, "episode_start": episode_start}
        offered |= {"deterministic": deterministic, "action_masks": action_masks}
        action, self._state = self._model.predict(
            observation, **{name: offered[name] for name in offered.keys() & self._takes}
        )
        return action


def folder_agent(folder: Path, arena: Arena) -> Agent:
    require_torch()
    from nsb_gym.models.saved import load_model

    model = load_model(folder, arena.task)
    return _agent(model, arena, model.modes, batched=True)


def model_agent(model: Any, arena: Arena, modes: Modes | None) -> Agent:
    """`modes` are those that the user has named for it."""
    if not any(kind.__module__.startswith("stable_baselines3.") for kind in type(model).__mro__):
        if modes is None and hasattr(model, "action_space") and hasattr(model, "observation_space"):
            modes = _modes_of(model.action_space, model.observation_space, arena, None)
        return _agent(model, arena, modes)
    from nsb_gym.models.predictor import Direct

    trained = _training_arena(model)
    views, seen, notes = _context(model, trained, arena)
    policy, action = getattr(model, "policy", model), modes and modes[0]
    if hasattr(policy, "moved_to"):  # `train` never normalises a graph policy's observations.
        views = [view for view in views if not isinstance(view, Normaliser)]
    if hasattr(policy, "moved_to") and not (views and trained is None):
        modes = policy.graph["action"], "features"
        model = policy.moved_to(arena.task.with_modes(*modes))
        if not views:
            return _agent(model, arena, modes, batched=True, notes=notes)
    elif _training_wiring(model, trained) not in (None, wiring_of(arena.task)):
        notes.append(
            "was trained on another network, or other conflicts, whose links its inputs and "
            "outputs stand for."
        )
    saved_action = getattr(model, "nsb_gym_context", {}).get("modes", [None])[0]
    action = action or (modes and modes[0]) or (trained and trained.task.action) or saved_action
    modes = _modes_of(model.action_space, seen, arena, action)
    model = Direct(model) if Direct.fits(model) else model
    return _agent(model, arena, modes, views, batched=True, notes=notes)


def _agent(
    model: Any,
    arena: Arena,
    modes: Modes | None,
    views: Sequence[Any] = (),
    batched: bool = False,
    notes: Sequence[str] = (),
) -> Agent:
    task = arena.task.with_modes(*modes) if modes else arena.task
    own_masks = modes is None and any(hasattr(one.wrapper, "action_masks") for one in arena.layers)
    masked = "action_masks" in inspect.signature(model.predict).parameters and (
        task.action_mode.has_masks or own_masks
    )
    start = functools.partial(ModelActor, model, tuple(views), masked)
    return Agent(start, modes, batched=batched, masked=masked, notes=tuple(notes))


def _training_arena(model: Any) -> Arena | None:
    try:
        return Arena(model.get_env())
    except (AttributeError, InputError):
        return None


def _training_wiring(model: Any, trained: Arena | None) -> Any:
    if trained is None:
        return getattr(model, "nsb_gym_context", {}).get("wiring")
    return wiring_of(trained.task)


def _context(model: Any, trained: Arena | None, arena: Arena) -> tuple[list[Any], Any, list[str]]:
    """The steps from an observation to the model's input, the space before them, and any doubts.

    The model's own environment knows best, then what `train` saved in it, then the one passed.
    """
    notes = [] if trained is None else _lost_wrappers(trained, arena)
    last, original = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    own = [] if trained is None else [w for w in trained.vector_wrappers if is_model_view(w)]
    saved = getattr(model, "nsb_gym_context", None)
    if not own and saved and saved["steps"] == model.num_timesteps:
        return [Normaliser(saved["normalisation"])], model.observation_space, notes
    is_graph = hasattr(getattr(model, "policy", model), "moved_to")
    was_raw = original is None and (trained is not None or last is not None or is_graph)
    if not own and model.observation_space == arena.given.observation_space:
        passed = filter(is_model_view, arena.vector_wrappers)
        own = [wrapper for wrapper in passed if not (was_raw and _normalises(wrapper))]
    if not any(map(_normalises, own)) and not is_graph:
        has_normaliser = getattr(model, "_vec_normalize_env", None) is not None
        notes += [] if has_normaliser else _check_unnormalised(model, last, original)
    views: list[Callable[..., Any]] = [
        wrapper.normalize_obs if _normalises(wrapper) else Frames(wrapper.stacked_obs.n_stack)
        for wrapper in reversed(own)
    ]
    return views, own[-1].venv.observation_space if own else model.observation_space, notes


def _normalises(wrapper: Any) -> bool:
    return type(wrapper).__name__ == "VecNormalize"


def _check_unnormalised(model: Any, last: Any, original: Any) -> list[str]:
    """Saving drops a model's VecNormalize, but keeps its last observation before and after it."""
    options = getattr(model, "policy_kwargs", {}).get("optimizer_kwargs")
    if options == {"eps": 1e-9, "fused": True} and last is None:
        raise InputError(
            "this model comes from a model.zip whose normalisation Stable-Baselines3 does not "
            "load; pass the folder that training wrote instead"
        )
    advice = "pass the environment as VecNormalize.load(path, venv), or load the model with it"
    if original is None:
        return []
    if last is None:
        return [f"was trained behind VecNormalize. If that normalised observations, {advice}."]
    if has_negatives(last) and not has_negatives(original):
        raise InputError(
            f"the model was trained on observations from VecNormalize, which is missing; {advice}"
        )
    return []


def has_negatives(observation: Any) -> bool:
    """No observation of ours has any, and nearly every normalised one has."""
    parts = observation.values() if isinstance(observation, Mapping) else [observation]
    return any(
        np.asarray(part).dtype.kind == "f" and (np.asarray(part) < 0).any() for part in parts
    )


def _lost_wrappers(trained: Arena, arena: Arena) -> list[str]:
    present = {layer.name for layer in arena.layers}
    lost = [
        layer.name
        for layer in trained.layers
        if (layer.is_view or isinstance(layer.wrapper, gym.ActionWrapper))
        and layer.name not in present
    ]
    lost += [name for name in trained.unusable if name not in {*present, *arena.unusable}]
    notes = [f"was trained behind {', '.join(lost)}, and runs without it."] if lost else []
    for layer in arena.layers:
        if layer.name == "NormalizeObservation" and layer.wrapper.obs_rms.count < 1:  # type: ignore[attr-defined]
            notes.append("runs behind a NormalizeObservation that lacks its training's statistics.")
    return notes


def _modes_of(acts: Any, sees: Any, arena: Arena, action: str | None) -> Modes | None:
    """The modes that have these spaces, or None for the wrappers' own. `action` settles a tie."""
    actions = [a for a in ACTIONS if a != "node_priority" or arena.task.interference.one_hop]
    tasks = [arena.task.with_modes(a, o) for a in actions for o in OBSERVATIONS]
    fitting = [t for t in tasks if (acts, sees) == (t.action_mode.space(), t.observer.space())]
    chosen = [t for t in fitting if t.action == (action or arena.task.action)] or fitting
    outer, inner = ((e.action_space, e.observation_space) for e in (arena.env, arena.env.unwrapped))
    if (acts, sees) == outer != inner:
        return None
    if len(chosen) == 1:
        return chosen[0].action, chosen[0].observation
    if fitting:
        raise InputError(
            "this network has as many nodes as links, so the model's spaces do not tell its action "
            "mode; make the environment with the action= that it was trained with"
        )
    raise InputError(
        f"the model's spaces fit no mode of this environment: it acts in {acts}, and the network "
        f"has {arena.task.network.n_nodes} nodes and {arena.task.network.n_links} links. Was it "
        "trained on another network, or behind a wrapper such as VecFrameStack? Pass the "
        "environment with that wrapper"
    )

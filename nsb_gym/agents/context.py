"""What stands between an environment and a Stable-Baselines3 model's input.

A model that has an environment brings that one's VecNormalize and VecFrameStack, and no other. One
that `train` saved brings its statistics. Any other gets those of the environment that is passed.
What a model remembers of its training may cause a note or a refusal, but never changes a figure.
"""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from nsb_gym.errors import InputError
from nsb_gym.models.normalising import Frames, Normaliser
from nsb_gym.wrapped_env import WrappedEnv, take_off_vector_wrappers
from nsb_gym.wrapped_env.layers import Layer

ADVICE = "load it with env=VecNormalize.load(path, venv)"


class Context:
    """One model's, on one environment.

    Attributes:
        inputs: the steps from an observation to the model's input, in order.
        terms: what they are, and whose.
        space: the observation space before them.
        action, wiring: the action mode and the graph of its training, or None if unknown.
    """

    def __init__(self, model: Any, wrapped: WrappedEnv) -> None:
        self._model, self._wrapped = model, wrapped
        self._home = model.get_env() if hasattr(model, "get_env") else None
        saved = getattr(model, "nsb_gym_context", {})
        self.action, self.wiring = saved.get("modes", [None])[0], saved.get("wiring")
        around = take_off_vector_wrappers(self._home)[0]
        self._trained = [one.name for one in around if not (one.passive or one.is_model_input)]
        with suppress(InputError):  # There is none, or it is closed, or it is not of this package.
            home = WrappedEnv(self._home)
            self.action, self.wiring = home.task.action, home.task.graph_identity()
            self._trained = [*home.out_of_reach, *(one.name for one in home.layers if _felt(one))]

        self._layers, self.space = _inputs(around), model.observation_space
        self._is_saved = bool(saved) and saved["steps"] == model.num_timesteps and not self._layers
        source = "its own"
        if self._home is None and not self._is_saved:
            fits = self.space == getattr(wrapped.given, "observation_space", None)
            self._layers, source = _inputs(wrapped.vector_layers) * fits, "the environment's"
        self.inputs: list[Any] = [_step(layer) for layer in self._layers]
        self.terms = [f"{source} {layer.name}" for layer in self._layers]
        if self._layers:
            self.space = self._layers[0].wrapper.venv.observation_space
        elif self._is_saved and (normaliser := Normaliser(saved["normalisation"])).is_active:
            self.inputs, self.terms = [normaliser], ["its saved normaliser"]
        elif not self._is_saved and _is_early_zip(model):
            raise InputError(
                "this model comes from a model.zip whose normalisation Stable-Baselines3 does not "
                "load; pass the folder that training wrote instead"
            )

    def notes(self, layers: list[Layer]) -> list[str]:
        """What is amiss if the model runs behind these wrappers. It raises if that is certain."""
        present = Counter([*(layer.name for layer in layers), *self._wrapped.out_of_reach])
        lost = ", ".join(Counter(self._trained) - present)
        notes = [f"was trained behind {lost}, and runs without it."] if lost else []
        steps = getattr(self._model, "num_timesteps", 1)
        normalisers = [
            layer
            for layer in (*layers, *self._layers)
            if layer.kinds & {"NormalizeObservation", "VecNormalize"}
        ]
        for layer in normalisers:
            statistics = layer.wrapper.obs_rms
            parts = statistics.values() if isinstance(statistics, Mapping) else [statistics]
            # A NormalizeObservation sees only one environment's share of the steps.
            is_own = self._home is not None and layer in self._layers
            least = 0 if is_own else steps / 2 / getattr(self._model, "n_envs", 1)
            if steps and min(part.count for part in parts) < max(least, 1):
                notes.append(f"runs behind a {layer.name} that lacks its training's statistics.")
        if self._is_saved or lost:
            return notes
        return notes + self._from_last_input(bool(normalisers), any(map(_felt, layers)))

    def _from_last_input(self, normalised: bool, altered: bool) -> list[str]:
        """Saving drops a model's VecNormalize, but keeps its last input before and after one."""
        model = self._model
        last, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
        was_raw = hasattr(model, "moved_to") if last is None else not has_negatives(last)
        if was_raw and normalised and self._home is None:
            return ["is normalised here, but seems not to have been in training."]
        around = [*self._layers, *take_off_vector_wrappers(self._home)[0]]
        if was_raw or any("VecNormalize" in layer.kinds for layer in around):
            return []
        if not (last is None or raw is None or normalised or has_negatives(raw)):
            raise InputError(f"the model's VecNormalize is missing; {ADVICE}, or pass that env")
        # `load(env=...)` drops `last`. An off-policy model has `raw` even without a VecNormalize.
        is_offered = last is None and bool(_inputs(self._wrapped.vector_layers))
        if raw is not None and (hasattr(model, "gae_lambda") or is_offered):
            return [f"may have been trained behind VecNormalize. If so, {ADVICE}."]
        if last is not None and not altered:
            return ["was trained on negative inputs, so behind a wrapper that is missing here."]
        return []


def _is_early_zip(model: Any) -> bool:
    """Whether it is an MLP that `train` saved before its zips carried the statistics."""
    options = getattr(model, "policy_kwargs", {})
    is_ours = options.get("optimizer_kwargs") == {"eps": 1e-9, "fused": True}
    return is_ours and "graph" not in options and getattr(model, "_last_obs", None) is None


def _felt(layer: Layer) -> bool:
    """Whether a model could tell from its steps that the wrapper is there."""
    return layer.steps or layer.observes or layer.recodes or layer.masks


def _inputs(vector_layers: list[Layer]) -> list[Layer]:
    return [layer for layer in reversed(vector_layers) if layer.is_model_input]


def _step(layer: Layer) -> Any:
    if "VecNormalize" in layer.kinds:
        return layer.wrapper.normalize_obs
    return Frames(layer.wrapper.stacked_obs.n_stack)


def has_negatives(observation: Any) -> bool:
    """No observation of ours has any, and nearly every normalised one has."""
    parts = observation.values() if isinstance(observation, Mapping) else [observation]
    return any(part.dtype.kind == "f" and (part < 0).any() for part in map(np.asarray, parts))

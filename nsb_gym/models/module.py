"""A plain torch module as a policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from nsb_gym.errors import InputError

ADVICE = "pass a function that calls the torch module and returns the action as a NumPy array"


class ModuleActor:
    """One run. The module gets each observation as floats, and its output is the action.

    It acts in evaluation mode and without gradients, and is left in the mode that it was in.
    """

    def __init__(self, module: Any, action_space: Any) -> None:
        self._module, self._parts, self._shape = module, list(module.modules()), action_space.shape
        floats = (weights for weights in module.parameters() if weights.is_floating_point())
        self._like, self._takes_tensors = next(floats, torch.zeros(())), True

    def __call__(self, observation: Any) -> Any:
        training = [part for part in self._parts if part.training]
        try:
            for part in training:
                part.training = False
            with torch.no_grad():
                output = self._output(observation)
        finally:
            for part in training:
                part.training = True
        if isinstance(output, tuple | Mapping | torch.distributions.Distribution):
            raise InputError(f"the module returned a {type(output).__name__}; {ADVICE}")
        action = (
            output.numpy(force=True) if isinstance(output, torch.Tensor) else np.asarray(output)
        )
        is_scores = self._shape == () and action.dtype.kind == "f" and action.size > 1
        if is_scores or (self._shape and action.shape[-len(self._shape) :] != self._shape):
            raise InputError(
                f"the module's output has shape {action.shape}, and an action {self._shape}; "
                f"{ADVICE}, such as its argmax"
            )
        return action[()]

    def _output(self, observation: Any) -> Any:
        if not self._takes_tensors:
            return self._module(observation)
        try:
            return self._module(self._tensors(observation))
        except Exception as error:
            try:  # It may convert observations itself.
                output, self._takes_tensors = self._module(observation), False
            except Exception:
                raise InputError(
                    f"the module failed on an observation as tensors ({type(error).__name__}: "
                    f'{error}); for a flat vector use observation="features", or else {ADVICE}'
                ) from error
            return output

    def _tensors(self, observation: Any) -> Any:
        if isinstance(observation, Mapping):
            return {key: self._tensors(part) for key, part in observation.items()}
        return torch.tensor(observation, dtype=self._like.dtype, device=self._like.device)

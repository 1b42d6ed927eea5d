"""What VecNormalize and VecFrameStack do to observations, without Stable-Baselines3."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

# VecNormalize's defaults, which training leaves as they are.
CLIP, EPSILON = 10.0, 1e-8


class Normaliser:
    """Takes the mean and variance of `features`, or of each key of `state` that has them."""

    def __init__(self, statistics: Mapping[str, Any]) -> None:
        self._scales = {
            name: (np.array(own["mean"]), np.sqrt(np.array(own["var"]) + EPSILON))
            for name, own in statistics.items()
        }
        self.is_active = any(not name.startswith("return") for name in statistics)

    def __call__(self, observation: Any, name: str = "features") -> Any:
        if isinstance(observation, Mapping):
            return {key: self(values, key) for key, values in observation.items()}
        if name not in self._scales:
            return observation
        mean, deviation = self._scales[name]
        return ((observation - mean) / deviation).clip(-CLIP, CLIP).astype(np.float32)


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

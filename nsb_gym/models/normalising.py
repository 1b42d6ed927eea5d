"""The normalisation that training saved, without Stable-Baselines3."""

from collections.abc import Mapping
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

    def __call__(self, observation: Any, name: str = "features") -> Any:
        if isinstance(observation, Mapping):
            return {key: self(values, key) for key, values in observation.items()}
        if name not in self._scales:
            return observation
        mean, deviation = self._scales[name]
        return ((observation - mean) / deviation).clip(-CLIP, CLIP).astype(np.float32)

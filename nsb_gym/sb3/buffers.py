"""Keeping the fractions of normalised `state` observations.

Stable-Baselines3 stores a rollout in the types of the observation space, which `VecNormalize`
leaves as integers. A model then acts on 0.7, and is updated as if it had seen 0.
"""

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from nsb_gym.errors import InputError


def store_floats(model: OnPolicyAlgorithm) -> None:
    """Make a model learn from `state` observations as `VecNormalize` gives them, not as integers.

    Call it before `learn`, on a new or a loaded model. The model's spaces stay as they are.
    """
    if not isinstance(model, OnPolicyAlgorithm):
        raise InputError(
            f"store_floats takes an on-policy model, such as PPO, found {type(model).__name__}"
        )
    buffer = model.rollout_buffer
    if isinstance(buffer.observation_space, spaces.Dict):
        entries = dict(buffer.observation_space.spaces)
        for key, space in entries.items():
            if isinstance(space, spaces.Box):
                entries[key] = spaces.Box(-np.inf, np.inf, space.shape, np.float32)
        buffer.observation_space = spaces.Dict(entries)
        buffer.reset()

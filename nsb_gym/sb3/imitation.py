"""A warm start: teach a model to act as another policy does."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import obs_as_tensor

from nsb_gym.agents.policy import Policy
from nsb_gym.agents.resolving import make_policy
from nsb_gym.arrays import Array
from nsb_gym.checks import real_number, whole_number
from nsb_gym.envs.env import task_of
from nsb_gym.errors import InputError
from nsb_gym.policies.catalogue import Rule

# Gradient steps use at least this many observations, from consecutive steps of the environments.
BATCH_SIZE = 128


def imitate(
    model: OnPolicyAlgorithm,
    teacher: Any = "nsb",
    steps: int = 100_000,
    *,
    seed: int = 0,
    learning_rate: float = 3e-3,
    progress: Callable[[float], None] | None = None,
) -> list[float]:
    """Let `teacher` act in the model's environment, and fit the model's actor to its actions.

    Args:
        model: a PPO, MaskablePPO or A2C model with an environment of this package.
        teacher: whatever `make_policy` takes. A function is given the whole batch, if it
            returns an action for each row. It sees the observations as they are before any
            `VecNormalize`.
        steps: how many actions to learn from. Each is used once.
        seed: breaks the teacher's ties.
        progress: is called with the share that is done.

    Return each gradient step's loss: the squared error of continuous actions, or else minus the
    log-likelihood.
    """
    env = model.get_env() if isinstance(model, OnPolicyAlgorithm) else None
    if env is None:
        raise InputError("imitate needs an on-policy model, such as PPO, with an environment")
    task, normaliser = task_of(env), model.get_vec_normalize_env()
    plain = callable(teacher) and not hasattr(teacher, "predict") and not hasattr(teacher, "modes")
    if not (plain or isinstance(teacher, Policy)):
        teacher = make_policy(teacher, env, seed)
    # As weights, a schedule's ±1 would teach the model to leave every doubtful link idle.
    is_rule = isinstance(getattr(teacher, "source", None), Rule)
    soften = is_rule and task.action in ("link_weight", "move_weight")
    masked = task.sequential and hasattr(model.policy.action_dist, "apply_masking")
    per_update = -(-BATCH_SIZE // env.num_envs)
    updates = -(-whole_number("steps", steps, 1) // (per_update * env.num_envs))
    rate = real_number("learning_rate", learning_rate)
    optimizer = torch.optim.Adam(model.policy.parameters(), rate)

    losses: list[float] = []
    observations: Any = env.reset()
    model._last_obs = None  # `learn` must not carry on from the episodes that it left.
    vars(model).pop("nsb_gym_context", None)  # What it was trained on before no longer holds.
    if normaliser is not None and normaliser.norm_obs:
        model._last_original_obs = normaliser.get_original_obs()  # As `learn` leaves it.
    for update in range(updates):
        optimizer.zero_grad()
        total = 0.0
        for _ in range(per_update):
            seen = normaliser.get_original_obs() if normaliser else observations
            actions = _batch_of_actions(teacher, seen, env) if plain else teacher(seen)
            if actions is None:
                teacher = make_policy(teacher, env, seed)
                actions = teacher(seen)
            plain = False
            masks = np.stack(env.env_method("action_masks")) if masked else None
            targets = 0.5 + 0.4 * actions if soften else actions
            loss = _loss(model, observations, targets, masks) / per_update
            loss.backward()
            total += loss.item()
            observations = env.step(actions)[0]
        optimizer.step()
        losses.append(total)
        if progress is not None:
            progress((update + 1) / updates)
    return losses


def _batch_of_actions(teacher: Any, observations: Any, env: Any) -> Any:
    """What a function makes of a batch, or None if it takes one observation, or is a factory."""
    try:
        actions = teacher(observations)
    except Exception:  # It is tried on one observation next, where it may fail in earnest.
        return None
    return actions if np.shape(actions) == (env.num_envs, *env.action_space.shape) else None


def _loss(model: Any, observations: Any, actions: Array, masks: Array | None) -> Any:
    distribution = model.policy.get_distribution(obs_as_tensor(observations, model.device))
    targets = torch.as_tensor(np.asarray(actions), dtype=torch.float32, device=model.device)
    if hasattr(model.policy, "log_std"):
        return (distribution.mode() - targets).square().mean()
    if masks is not None:
        distribution.apply_masking(masks)
    return -distribution.log_prob(targets).mean()

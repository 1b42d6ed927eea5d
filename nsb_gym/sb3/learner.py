"""The Stable-Baselines3 models of a run, and the zip file that holds them."""

import io
import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from nsb_gym.envs.env import task_of
from nsb_gym.envs.task import Task
from nsb_gym.envs.vector import SchedulingVectorEnv
from nsb_gym.models.saved import NOTES, architecture, load_weights, opened, tensors
from nsb_gym.sb3.buffers import store_floats
from nsb_gym.sb3.pairing import pair_up
from nsb_gym.sb3.settings import Settings
from nsb_gym.sb3.vec_env import SchedulingVecEnv
from nsb_gym.text import write_atomically

# Rewards are scaled by the spread of their sum with this discount. Nearer 1, that spread would
# mostly measure how far the episode has got.
SCALE_GAMMA = 0.99


def make_models(tasks: Sequence[Task], settings: Settings, seed: int) -> list[Any]:
    """A model for each task. They all hold the first one's parameters and optimiser."""
    general = any(task.general for task in tasks)
    first, *others = (_make_model(task, settings, seed, general) for task in tasks)
    for model in others:
        model.policy.load_state_dict(first.policy.state_dict(keep_vars=True), assign=True)
        model.policy.optimizer = first.policy.optimizer
    return [first, *others]


def _make_model(task: Task, settings: Settings, seed: int, general: bool) -> Any:
    """PPO, or MaskablePPO for sequential actions, on environments with normalised rewards.

    An MLP also gets its observations normalised. The graph policy needs them as they are.
    """
    env = SchedulingVecEnv(
        SchedulingVectorEnv(
            settings.n_envs, task, autoreset_mode=AutoresetMode.SAME_STEP, threads=1
        )
    )
    space, keys = env.observation_space, None
    if isinstance(space, spaces.Dict):
        keys = [key for key in space if isinstance(space[key], spaces.Box)]
    gamma = settings.gamma or 0.0
    normalised = VecNormalize(
        env,
        norm_obs=settings.policy == "mlp",
        norm_obs_keys=keys,
        gamma=min(gamma, SCALE_GAMMA),
    )
    policy, options = architecture(task, settings.policy, settings.width, settings.depth, general)
    options |= {} if task.sequential else {"log_std_init": settings.log_std_init}
    # Paired returns give the critic gradients far below the usual epsilon.
    options["optimizer_kwargs"] = {"eps": 1e-9, "fused": True}
    model: Any = (MaskablePPO if task.sequential else PPO)(
        policy,
        normalised,
        policy_kwargs=options,
        learning_rate=settings.learning_rate,
        n_steps=settings.n_steps,
        batch_size=settings.batch_size,
        n_epochs=settings.n_epochs,
        gamma=gamma,
        gae_lambda=settings.gae_lambda,
        ent_coef=settings.ent_coef,
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))
    if settings.paired:
        pair_up(model)
    store_floats(model)
    return model


def normalisation(models: Sequence[Any]) -> dict[str, Any]:
    """The running means and variances of the models' `VecNormalize`, as JSON values."""
    return {
        name: {"mean": own.mean.tolist(), "var": own.var.tolist(), "count": own.count}
        for name, own in _statistics(models).items()
    }


def save(models: Sequence[Any], path: Path, **notes: Any) -> None:
    """Write the first model as Stable-Baselines3 does, with the normalisation and `notes`, at once.

    `PPO.load` passes over the notes, but brings back `nsb_gym_context`, which is stored as JSON.
    """
    model, content = models[0], io.BytesIO()
    task = task_of(model.get_env())
    context = {"steps": model.num_timesteps, "normalisation": normalisation(models)}
    fit = {"modes": [task.action, task.observation], "wiring": task.graph_identity()}
    model.nsb_gym_context = context | fit
    model.save(content, exclude=["_last_obs", "_last_original_obs", "_last_episode_starts"])
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(NOTES, json.dumps(notes | context))
    write_atomically(path, content.getvalue())


def restore(models: Sequence[Any], path: Path) -> dict[str, Any]:
    """Put all that `save` wrote back into the models, and return the notes."""
    model = models[0]
    with opened(path) as archive:
        notes = load_weights(model.policy, archive)
        model.policy.optimizer.load_state_dict(tensors(archive, "policy.optimizer.pth"))
        model.num_timesteps = notes["steps"]
        for name, own in _statistics(models).items():
            saved = notes["normalisation"][name]
            own.mean, own.var = np.array(saved["mean"]), np.array(saved["var"])
            own.count = saved["count"]
        return notes


def _statistics(models: Sequence[Any]) -> dict[str, Any]:
    """The running means by name: each model's `return`, and `features` or the keys of `state`."""
    env, *others = (model.get_env() for model in models)
    returns = {f"return {number}": other.ret_rms for number, other in enumerate(others, 2)}
    observed = env.obs_rms if env.norm_obs else {}
    observed = observed if isinstance(observed, dict) else {"features": observed}
    return {"return": env.ret_rms} | returns | observed

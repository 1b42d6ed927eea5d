"""The Stable-Baselines3 model of a run, and the zip file that holds it."""

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from nsb_gym.envs.task import Task
from nsb_gym.errors import InputError
from nsb_gym.sb3.graph_policy import GraphPolicy, describe_graph
from nsb_gym.sb3.pairing import pair_up
from nsb_gym.sb3.settings import Settings
from nsb_gym.text import terminal_text, write_atomically

# Our own member of the zip. Stable-Baselines3 passes over it.
NOTES = "nsb_gym.json"
# Rewards are scaled by the spread of their sum with this discount. Nearer 1, that spread would
# mostly measure how far the episode has got.
SCALE_GAMMA = 0.99


def make_model(task: Task, settings: Settings, env: VecEnv, seed: int) -> Any:
    """PPO, or MaskablePPO for sequential actions, on `env` with its rewards normalised.

    An MLP also gets its observations normalised. The graph policy needs them as they are.
    """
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
    policy, options = _policy_class(task, settings)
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
    return model


def make_bare_policy(task: Task, settings: Settings) -> Any:
    """The model's policy alone, to load weights into. It leaves torch's random state as it was."""
    policy, options = _policy_class(task, settings)
    options["optimizer_class"] = _no_optimizer
    with torch.random.fork_rng(devices=[]):
        return policy(
            task.observer.space(), task.action_mode.space(), ConstantSchedule(0), **options
        )


def _no_optimizer(*arguments: Any, **options: Any) -> None:
    """Making the first one imports torch's compiler, which takes a second or more."""


def _policy_class(task: Task, settings: Settings) -> tuple[Any, dict[str, Any]]:
    options: dict[str, Any] = {} if task.sequential else {"log_std_init": settings.log_std_init}
    # Paired returns give the critic gradients far below the usual epsilon.
    options["optimizer_kwargs"] = {"eps": 1e-9, "fused": True}
    if settings.policy == "graph":
        shape = {"width": settings.width, "depth": settings.depth}
        return GraphPolicy, options | shape | {"graph": describe_graph(task)}
    aliases = (MaskablePPO if task.sequential else PPO).policy_aliases
    policy = aliases["MultiInputPolicy" if task.observation == "state" else "MlpPolicy"]
    return policy, options | {"net_arch": [settings.width] * (settings.depth or 0)}


def normalisation(model: Any) -> dict[str, Any]:
    """The running means and variances of the model's `VecNormalize`, as JSON values."""
    return {
        name: {"mean": own.mean.tolist(), "var": own.var.tolist(), "count": own.count}
        for name, own in _statistics(model.get_env()).items()
    }


def save(model: Any, path: Path, **notes: Any) -> None:
    """Write the model as Stable-Baselines3 does, with its normalisation and `notes`, at once."""
    content = io.BytesIO()
    model.save(content, exclude=["_last_obs", "_last_original_obs", "_last_episode_starts"])
    notes |= {"steps": model.num_timesteps, "normalisation": normalisation(model)}
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(NOTES, json.dumps(notes))
    write_atomically(path, content.getvalue())


def load_weights(policy: Any, path: Path) -> dict[str, Any]:
    """Put the weights that `save` wrote into `policy`, and return the notes.

    Only tensors and JSON are read: the zip's pickled objects are never loaded.
    """
    with _opened(path) as archive:
        return _load(policy, archive)


def restore(model: Any, path: Path) -> dict[str, Any]:
    """The same, with the optimiser, the normalisation and the count of steps."""
    with _opened(path) as archive:
        notes = _load(model.policy, archive)
        model.policy.optimizer.load_state_dict(_tensors(archive, "policy.optimizer.pth"))
        model.num_timesteps = notes["steps"]
        for name, own in _statistics(model.get_env()).items():
            saved = notes["normalisation"][name]
            own.mean, own.var = np.array(saved["mean"]), np.array(saved["var"])
            own.count = saved["count"]
        return notes


def _load(policy: Any, archive: zipfile.ZipFile) -> dict[str, Any]:
    policy.load_state_dict(_tensors(archive, "policy.pth"))
    return json.loads(archive.read(NOTES))


def _tensors(archive: zipfile.ZipFile, name: str) -> Any:
    return torch.load(io.BytesIO(archive.read(name)), "cpu", weights_only=True)


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    content = io.BytesIO(path.read_bytes())
    try:
        with zipfile.ZipFile(content) as archive:
            yield archive
    except Exception as error:  # zipfile and torch have many kinds of error for a bad file.
        raise InputError(
            f"{terminal_text(path)} is damaged, or is not the file that training wrote "
            f"({type(error).__name__}); restore it, or train again into a new folder"
        ) from error


def _statistics(env: VecNormalize) -> dict[str, Any]:
    """The running means by name: `return`, and `features` or the keys of `state`."""
    observed = env.obs_rms if env.norm_obs else {}
    return {"return": env.ret_rms} | (
        observed if isinstance(observed, dict) else {"features": observed}
    )

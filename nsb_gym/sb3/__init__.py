"""Training with Stable-Baselines3."""

from nsb_gym.models import require_torch as _require_torch

_require_torch()

# ruff: noqa: E402
from nsb_gym.sb3.buffers import store_floats
from nsb_gym.sb3.graph_policy import GraphPolicy
from nsb_gym.sb3.imitation import imitate
from nsb_gym.sb3.training import TrainingResult, train
from nsb_gym.sb3.vec_env import make_vec_env

__all__ = ["GraphPolicy", "TrainingResult", "imitate", "make_vec_env", "store_floats", "train"]

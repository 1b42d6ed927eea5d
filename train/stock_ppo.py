"""Stable-Baselines3's own PPO and MLP, ranking the nodes of the grid.

Run it as `python train/stock_ppo.py [STEPS]`.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import nsb_gym
from nsb_gym.sb3 import make_vec_env

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 4_000_000
TASK = {"topology": "grid", "load": 0.9, "action": "node_priority", "observation": "features"}

# The features are well scaled already, but the backlog is not.
env = VecNormalize(make_vec_env("NSB/Throughput-v0", n_envs=64, **TASK), norm_obs=False)
model = PPO(
    "MlpPolicy",
    env,
    n_steps=64,
    batch_size=512,
    n_epochs=4,
    gamma=0.98,
    gae_lambda=0.8,
    policy_kwargs={"log_std_init": -1.5},
    seed=1_000_000,  # Also the first environment's seed. `compare` counts its own from 0.
    verbose=1,
)
model.learn(STEPS, log_interval=25)
model.save("stock_ppo.zip")

print(nsb_gym.compare(gym.make("NSB/Throughput-v0", **TASK), {"ppo": model, "nsb": "nsb"}, seeds=5))

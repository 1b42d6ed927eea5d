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
    # The arrivals make the reward noisy, so the updates are few, broad and ever smaller.
    batch_size=1024,
    n_epochs=2,
    learning_rate=lambda share_left: 3e-4 * share_left,
    gamma=0.98,
    gae_lambda=0.6,
    policy_kwargs={"log_std_init": -1.5},
    seed=1_000_000,  # Also the first environment's seed. `compare` counts its own from 0.
    verbose=1,
)
model.learn(STEPS, log_interval=25)
model.save("stock_ppo.zip")

env, slots = gym.make("NSB/Throughput-v0", **TASK), min(STEPS, 20_000)
print(nsb_gym.compare(env, {"ppo": model, "nsb": "nsb"}, slots=slots, warmup=slots // 2))

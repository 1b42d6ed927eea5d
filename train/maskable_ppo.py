"""MaskablePPO builds each schedule one link at a time, to evacuate a small network.

Run it as `python train/maskable_ppo.py [STEPS]`.
"""

import sys

import gymnasium as gym
from sb3_contrib import MaskablePPO

import nsb_gym
from nsb_gym.sb3 import make_vec_env

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
TASK = {
    "topology": "net",
    "backlog": "uniform:0,20",
    "action": "sequential",
    "observation": "features",
    "reward": "shaped_evacuation",
}

env = make_vec_env("NSB/Evacuation-v0", n_envs=64, **TASK)
model = MaskablePPO(
    "MlpPolicy",
    env,
    n_steps=64,
    batch_size=512,
    n_epochs=4,
    learning_rate=1e-3,
    seed=1_000_000,  # Also the first environment's seed. `compare` counts its own from 0.
    verbose=1,
)
model.learn(STEPS, log_interval=10)
model.save("maskable_ppo.zip")

# `compare` hands the masks to `predict`. In a loop of your own, pass `action_masks=`.
print(nsb_gym.compare(gym.make("NSB/Evacuation-v0", **TASK), {"maskable": model, "nsb": "nsb"}))

"""Stable-Baselines3's PPO with no setting changed, on the starter task.

Run it as `python train/first_agent.py [STEPS] [SEED]`.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import nsb_gym

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
SEED = int(sys.argv[2]) if len(sys.argv) > 2 else 0

env = gym.make("NSB/Throughput-StarterContinuous-v0")
model = PPO("MlpPolicy", env, seed=SEED).learn(STEPS)
print(nsb_gym.compare(env, {"nsb": "nsb", "ppo": model}, slots=min(STEPS, 50_000)))

"""The graph policy learns NSB's ranking on one network, and then runs on a larger one.

Run it as `python train/imitation.py [STEPS]`.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import nsb_gym
from nsb_gym.sb3 import GraphPolicy, imitate, make_vec_env

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
TASK = {"load": 0.9, "action": "node_priority", "observation": "features"}


def make_model(topology: str) -> PPO:
    env = make_vec_env("NSB/Throughput-v0", n_envs=64, topology=topology, **TASK)
    # The seed is also the first environment's. `compare` counts its own from 0.
    return PPO(GraphPolicy, env, policy_kwargs=GraphPolicy.kwargs_for(env), seed=1_000_000)


student = make_model("grid:3x3")
losses = imitate(student, "nsb", STEPS)  # `student.learn(...)` would carry on from here.
print(f"The loss went from {losses[0]:.3f} to {losses[-1]:.3f}.")

larger = make_model("grid")
larger.policy.load_state_dict(student.policy.state_dict())

env = gym.make("NSB/Throughput-v0", topology="grid", **TASK)
print(nsb_gym.compare(env, {"student": larger, "nsb": "nsb"}, seeds=3))

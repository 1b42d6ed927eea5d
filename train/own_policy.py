"""A policy of your own is a function from observation to action. This one has a weight to tune.

Run it as `python train/own_policy.py [SLOTS]`. It needs no torch.
"""

import sys

import gymnasium as gym
import numpy as np

import nsb_gym

SLOTS = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
TUNING_SEEDS = range(1_000_000, 1_000_005)  # `compare` counts its own from 0.

env = gym.make("NSB/Throughput-v0", topology="grid", load=0.9, action="node_priority")
network, rate = env.unwrapped.network, env.unwrapped.rate
node_rate = np.bincount(network.links.ravel(), np.repeat(rate, 2), network.n_nodes)


def looking_ahead(slots: float):
    """Rank each node by its workload, plus what will reach it in the next `slots`."""

    def policy(observation):
        priority = observation["workload"] + slots * node_rate
        return priority / max(priority.max(), 1)

    return policy


def backlog(slots: float) -> float:
    runs = (nsb_gym.simulate(env, looking_ahead(slots), seed, SLOTS) for seed in TUNING_SEEDS)
    return np.mean([run.mean_backlog for run in runs])


best = min([0, 2, 5, 10, 20, 50], key=backlog)
policies = {f"{best} slots ahead": looking_ahead(best), "nsb": "nsb"}
print(nsb_gym.compare(env, policies, slots=SLOTS, warmup=SLOTS // 2))

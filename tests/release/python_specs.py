"""Specs that only Python can write. `stored/` has the folder that release 272b403 made of each.

They are the output of `python tests/release/python_specs.py` with that release installed.
"""

import functools
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numpy as np

import nsb_gym
from nsb_gym import Network, make_policy

STORED = Path(__file__).with_name("stored")


def make(env, seed):
    return make_policy("gmm", env, seed)


def above(observation, least):
    return observation["queues"] > least


def values():
    """Networks, arrays and callables, and what those hold of the package."""
    path = Network("abcd", [(0, 1), (1, 2), (2, 3)], capacity=[1, 2, 1], name="path")
    env = gym.make("NSB/Throughput-v0", topology=path).unwrapped
    return {
        "topologies": [path, nx.cycle_graph(3)],
        "arrivals": [np.arange(90).reshape(30, 3) % 4 // 3, lambda rng, rate, slot: slot % 5 // 4],
        "policies": {
            "object": make_policy("mm", env),
            "partial": functools.partial(above, least=1),
            "closure": lambda observation: above(observation, env.capacity.min() - path.n_links),
            "factory": {"factory": make},
        },
        "seeds": 1,
        "slots": 30,
    }


def wrapped():
    """A function that holds a policy of the package's, whose insides no release keeps."""
    policy = make_policy("gmm", gym.make("NSB/Throughput-v0", topology="net"), 0)
    policies = {"wrapped": lambda observation: policy(observation)}
    return {"topologies": "net", "policies": policies, "seeds": 2, "slots": 30}


def tails():
    return {"topologies": "net", "policies": "gmm", "seeds": 2, "slots": 60, "tails": True}


def evacuation_tails():
    topologies = {f"{n} packets": {"topology": "net", "backlog": n} for n in (1, 50)}
    return tails() | {"objective": "evacuation", "topologies": topologies}


SPECS = {spec.__name__: spec for spec in (values, wrapped, tails, evacuation_tails)}

if __name__ == "__main__":
    for name, spec in SPECS.items():
        assert not nsb_gym.sweep(spec(), STORED / name, workers=1).failures

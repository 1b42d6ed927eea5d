"""Specs that only Python can write. `stored/` has the folder that a release made of each.

`python tests/release/python_specs.py`, with a release installed, makes the folders that are
missing, of these and of the TOML files. Those of results version 1 are from release 272b403, and
those that `test_sweeps.py` lists as `GENERAL` from 8ae60f7.
"""

import functools
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numpy as np

import nsb_gym
from nsb_gym import Channel, Network, make_policy

STORED = Path(__file__).with_name("stored")
CHAIN = Channel([0, 2], transitions=[[0.5, 0.5], [0.25, 0.75]])
SHORT = {"policies": ["nsb", "mwm:solver=greedy"], "seeds": 1, "slots": 30}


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


def channels():
    draws = Channel([0, 1], probabilities=[[0.25, 0.75], [0.5, 0.5], [0.125, 0.875]])
    trace = np.arange(90).reshape(30, 3) % 4
    kinds = ["fixed", "on-off:0.5", "markov:0.5,4", "uniform:0,3", draws, CHAIN, trace]
    return SHORT | {"topologies": "star:3", "channels": kinds, "loads": 0.7}


def interference():
    kinds = ["one-hop", "two-hop", "hops:3", [(0, 4), (1, 3)]]
    return SHORT | {"topologies": "cycle:8", "interference": kinds, "tails": True}


def conflicts():
    graphs = ["cycle:5", nx.path_graph(4)]
    return SHORT | {"conflicts": graphs, "channels": ["fixed", CHAIN], "environment": {"rate": 0.3}}


def bursts():
    return SHORT | {"topologies": "star:3", "arrivals": ["markov:0.5,4", "staggered:4", CHAIN]}


def hindsight():
    return SHORT | {"topologies": "star:3", "hindsight": True}


def rules():
    """A user's rules and channel function, and a policy object that holds a general task."""
    task = {"topology": "cycle:6", "interference": "two-hop", "channel": CHAIN, "rate": 0.3}
    policies = {
        "link": nsb_gym.link_policy(lambda link: link.packets * link.can_send),
        "node": nsb_gym.node_policy(lambda node: node.workload + node.heavy, solver="greedy"),
        "object": make_policy("gmm", gym.make("NSB/Throughput-v0", **task), 0),
    }
    function = task | {"name": "function", "channel": lambda rng, slot: slot % 3}
    return SHORT | {"topologies": [task, function], "policies": policies}


SPECS = {spec.__name__: spec for spec in (values, wrapped, tails, evacuation_tails)}
SPECS |= {s.__name__: s for s in (channels, interference, conflicts, bursts, hindsight, rules)}

if __name__ == "__main__":
    files = {path.stem: path for path in STORED.glob("*.toml")}
    for name, spec in ({name: spec() for name, spec in SPECS.items()} | files).items():
        if not (STORED / name).exists():
            assert not nsb_gym.sweep(spec, STORED / name, workers=1).failures
            (STORED / name / ".sweep.lock").unlink()

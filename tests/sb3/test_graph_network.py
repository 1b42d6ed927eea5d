"""The graph network as a plain torch module."""

from tests.sb3.runs import ROOT, THROUGHPUT, sb3

# isort: split
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import nsb_gym
from nsb_gym import InputError
from nsb_gym.models import GraphNetwork

TASK = {"topology": "grid:2x3", "observation": "features", "backlog": "uniform:0,6", "rate": 0.1}
KINDS = [
    {"action": "node_priority"},
    {"action": "link_weight"},
    {"action": "link_weight", "interference": "two-hop"},
]


def shaken(env):
    torch.manual_seed(0)
    network = GraphNetwork(env)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    return network


@pytest.mark.parametrize("kind", KINDS)
def test_the_policy_with_its_weights_judges_as_it_does(kind):
    env, single = gym.make_vec(THROUGHPUT, 4, **TASK | kind), gym.make(THROUGHPUT, **TASK | kind)
    network, options = shaken(env), sb3.GraphPolicy.kwargs_for(single)
    policy = PPO(sb3.GraphPolicy, single, policy_kwargs=options).policy
    policy.load_state_dict(network.state_dict())
    observations, _ = env.reset(seed=0)
    distribution, values = network(observations)
    actions = distribution.sample([3])
    expected = policy.evaluate_actions(torch.tensor(observations), actions[2])
    found = values[:, None], distribution.log_prob(actions)[2], distribution.entropy()
    torch.testing.assert_close(found, expected)
    np.testing.assert_array_equal(
        network.predict(observations)[0], policy.predict(observations, deterministic=True)[0]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_compare_rewires_it_for_another_graph_of_the_same_size(kind):
    home, env = (
        gym.make(THROUGHPUT, **TASK | kind | {"topology": name})
        for name in ("grid:2x3", "grid:3x2")
    )
    network, there = shaken(home), GraphNetwork(env)
    there.load_state_dict(network.state_dict())
    policies = {"moved": network, "loop": lambda observation: there.predict(observation)[0]}
    result = nsb_gym.compare(env, policies, seeds=2, slots=40)
    assert result["moved"].mean_backlog == result["loop"].mean_backlog
    assert network.graph == GraphNetwork(home).graph


def test_refusals():
    with pytest.raises(InputError, match='observation="features", found "matching"'):
        GraphNetwork(gym.make(THROUGHPUT))
    network = GraphNetwork(gym.make(THROUGHPUT, **TASK | KINDS[2]))
    for shape in (network.layout.size,), (2, network.layout.size + 1):
        with pytest.raises(InputError, match="takes a batch of features"):
            network(np.zeros(shape, np.float32))


def test_it_needs_no_stable_baselines3():
    code = f"""
import sys
sys.modules.update(stable_baselines3=None, sb3_contrib=None, tensorboard=None)
import gymnasium, nsb_gym.models
env = gymnasium.make("{THROUGHPUT}", **{TASK | KINDS[0]})
print(nsb_gym.simulate(env, nsb_gym.models.GraphNetwork(env), slots=3).slots)
"""
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "3\n"

"""The graph network that weighs moves, and `train` with flows, failures, buffers and solvers."""

from tests.sb3.runs import THROUGHPUT, train

# isort: split
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import nsb_gym
from nsb_gym import InputError
from nsb_gym.agents.built_in import compiled_loop
from nsb_gym.agents.translating import _observe
from nsb_gym.models import GraphNetwork
from nsb_gym.policies.catalogue import named_rule

MODES = {"action": "move_weight", "observation": "features"}
FIXED = {"flows": [(0, 5), (3, 2), (1, 4)], "interference": "two-hop"}
FREE = FIXED | {"routing": "free"}
LOSSY = {"success": [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1], "capacity": [1, 2, 3, 1, 2, 3, 1]}
TASKS = [FIXED, FREE, FREE | LOSSY | {"channel": "uniform:0,2"}, LOSSY, {"buffer": 6}]


def make(task):
    return gym.make(THROUGHPUT, topology="grid:2x3", rate=0.15, backlog=3, **task | MODES)


@pytest.mark.parametrize("task", TASKS)
def test_it_starts_with_the_weights_of_node_pressure(task):
    """The rule leaves its weights in the scratch memory: by move under flows, or else by link."""
    env = make(task)
    network, batch = GraphNetwork(env), env.unwrapped._batch
    env.reset(seed=0)
    run = compiled_loop(named_rule("node-pressure"), batch)
    for _ in range(15):
        found, queues = network.predict(_observe(env.unwrapped))[0], batch.state().queues.copy()
        run(np.empty((1, 0), np.int64))
        weights = batch.work.routes.weight if "flows" in task else batch.work.link_weight
        weights = np.maximum(weights, 0) * (queues[env.unwrapped.moves[:, 2]] > 0)
        np.testing.assert_allclose(found, weights / (weights.max() or 1), 1e-4, 1e-6)


@pytest.mark.parametrize("task", TASKS)
def test_the_compiled_actor_is_the_torch_one(task):
    env = make(task)
    torch.manual_seed(0)
    network = GraphNetwork(env, width=9, depth=2)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    observations = [env.reset(seed=0, options={"backlog": 0})[0], env.reset(seed=0)[0]]
    for _ in range(10):
        observations.append(env.step(network.predict(observations[-1])[0])[0])
    expected = network.predict(np.array(observations))[0]
    assert len(np.unique(expected)) > 8
    np.testing.assert_allclose(network.compiled()(np.array(observations)), expected, 1e-4, 1e-5)


def test_a_model_of_free_routing_runs_on_any_task_as_a_folder_or_a_zip(tmp_path):
    result = train(tmp_path, rate=0.15, warm_start="mwm", warm_start_steps=1, **FREE)
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 3
    assert result.comparison.reference == "node-pressure"
    assert result.curve[0]["node-pressure"] > 0
    for env in map(make, TASKS):
        policies = tmp_path, PPO.load(tmp_path / "model.zip")
        runs = [nsb_gym.simulate(env, policy, 0, 40) for policy in policies]
        assert runs[0].mean_backlog == pytest.approx(runs[1].mean_backlog, rel=0.05)


@pytest.mark.parametrize(
    "arguments",
    [
        FREE | {"objective": "evacuation", "horizon": None, "slots": None},
        FREE | {"rate": 0.1, "action": "link_weight"},
        FIXED | {"rate": 0.1, "reward": lambda slot: -slot.queues.max()},
        {"buffer": 2},
    ],
)
def test_other_objectives_modes_and_rewards_train(arguments, tmp_path):
    assert train(tmp_path, steps=32, **arguments).curve[-1]["steps"] == 32


def test_a_network_of_link_weights_is_refused_under_flows():
    env = gym.make(THROUGHPUT, **MODES | {"action": "link_weight", "interference": "two-hop"})
    with pytest.raises(InputError, match=r'does not support flows.*action="move_weight"'):
        nsb_gym.simulate(make(FIXED), GraphNetwork(env), slots=5)

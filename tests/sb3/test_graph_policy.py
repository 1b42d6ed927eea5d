from tests.sb3.runs import THROUGHPUT, sb3

# isort: split
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import nsb_gym
from nsb_gym import InputError, Network

GRAPH_ACTIONS = ["node_priority", "link_weight"]


def make_model(topology, action, backlog="uniform:0,4", **options):
    env = sb3.make_vec_env(
        THROUGHPUT, 4, topology=topology, action=action, observation="features", backlog=backlog
    )
    options = sb3.GraphPolicy.kwargs_for(env, **options)
    return PPO(sb3.GraphPolicy, env, n_steps=4, batch_size=16, policy_kwargs=options, seed=0)


def shaken(model):
    """An untrained actor hardly uses its layers."""
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter += 0.05 * torch.randn_like(parameter)
    return model


def act(model, observations):
    return model.predict(observations, deterministic=True)[0]


@pytest.mark.parametrize("action", GRAPH_ACTIONS)
@pytest.mark.parametrize(("topology", "depth"), [("net", 0), ("mesh", 2), ("grid:12x12", 1)])
def test_the_compiled_actor_is_the_torch_one(topology, depth, action):
    model = shaken(make_model(topology, action, depth=depth, width=9).learn(16))
    observations = model.get_env().reset()
    scorer, expected = model.policy.compiled(), act(model, observations)
    assert (np.abs(expected) < 1).mean() > 0.5
    np.testing.assert_allclose(scorer(observations), expected, atol=1e-5)
    np.testing.assert_allclose(scorer(observations[1]), expected[1], atol=1e-5)


@pytest.mark.parametrize("action", GRAPH_ACTIONS)
def test_two_copies_of_a_graph_get_two_copies_of_its_scores(action):
    """The copy's nodes are numbered backwards, so the order cannot matter either."""
    links = np.array([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)])
    packets = [3, 0, 1, 5, 2]
    one = shaken(make_model(Network(range(5), links), action, packets))
    two = make_model(Network(range(10), np.vstack([links, 9 - links])), action, packets * 2)
    two.policy.load_state_dict(one.policy.state_dict())
    small, large = (act(model, model.get_env().reset()[0]) for model in (one, two))
    copy = small[::-1] if action == "node_priority" else small
    np.testing.assert_allclose(large, np.concatenate([small, copy]), atol=1e-5)


def test_saves_and_loads_as_any_policy_does(tmp_path):
    model = shaken(make_model("net", "link_weight", width=5, depth=2))
    observations = model.get_env().reset()
    model.save(tmp_path / "model.zip")
    model.policy.save(tmp_path / "policy.pth")
    for loaded in PPO.load(tmp_path / "model.zip"), sb3.GraphPolicy.load(tmp_path / "policy.pth"):
        np.testing.assert_array_equal(act(loaded, observations), act(model, observations))


def test_refusals():
    with pytest.raises(InputError, match='needs action="node_priority"'):
        sb3.GraphPolicy.kwargs_for(sb3.make_vec_env(THROUGHPUT))
    env, other = (make_model(name, "link_weight").get_env() for name in ("grid", "net"))
    with pytest.raises(InputError, match="needs policy_kwargs"):
        PPO(sb3.GraphPolicy, env)
    with pytest.raises(InputError, match="another environment"):
        PPO(sb3.GraphPolicy, env, policy_kwargs=sb3.GraphPolicy.kwargs_for(other))


@pytest.mark.parametrize("action", ["matching", "sequential", *GRAPH_ACTIONS])
def test_imitation_brings_the_student_closer_to_the_teacher(action):
    arguments = {"topology": "grid:2x3", "backlog": "uniform:0,9", "horizon": 5}
    raw = sb3.make_vec_env(THROUGHPUT, 128, action=action, observation="features", **arguments)
    algorithm = MaskablePPO if action == "sequential" else PPO
    model = algorithm("MlpPolicy", VecNormalize(raw), n_steps=2, n_epochs=1, seed=0)
    name = "mvm" if action == "node_priority" else "mwm"
    losses = sb3.imitate(model, name, 128 * 60, learning_rate=0.01)
    assert np.mean(losses[-10:]) < 0.7 * losses[0]
    assert model.learn(1, reset_num_timesteps=False).num_timesteps == 256


def test_imitation_refuses_a_teacher_that_cannot_act():
    model = make_model("grid", "node_priority")
    with pytest.raises(InputError, match="not a ranking"):
        sb3.imitate(model, "mwm")
    assert sb3.imitate(model, nsb_gym.make_policy("nsb", model.get_env()), 1)[0] > 0

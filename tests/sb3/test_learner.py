from tests.sb3.runs import THROUGHPUT, train

# isort: split
import json
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO


@pytest.mark.parametrize(
    ("algorithm", "arguments"),
    [(PPO, {"paired": True}), (PPO, {"paired": False}), (MaskablePPO, {"action": "sequential"})],
)
def test_ppo_learns_from_the_state_that_it_acted_on(algorithm, arguments, tmp_path, monkeypatch):
    """Before an update, the stored observations give the actions the chances that they had."""
    errors, update = [], algorithm.train

    def checked(model):
        batch = next(model.rollout_buffer.get())
        masks = [batch.action_masks] if algorithm is MaskablePPO else []
        actions = batch.actions.flatten() if masks else batch.actions
        chances = model.policy.evaluate_actions(batch.observations, actions, *masks)[1]
        errors.append((chances - batch.old_log_prob).abs().max().item())
        update(model)

    monkeypatch.setattr(algorithm, "train", checked)
    train(tmp_path, observation="state", **arguments)
    assert len(errors) == 3
    assert max(errors) < 1e-4


@pytest.mark.parametrize("observation", ["state", "features"])
def test_a_loaded_zip_has_its_context_and_the_environments_spaces(observation, tmp_path):
    path = train(tmp_path, observation=observation, policy="mlp").folder / "checkpoint.zip"
    with zipfile.ZipFile(path) as archive:
        notes, data = (json.loads(archive.read(name)) for name in ("nsb_gym.json", "data"))
    modes = {"action": "node_priority", "observation": observation}
    context = {"steps": 96, "modes": [*modes.values()], "normalisation": notes["normalisation"]}
    model, env = PPO.load(path), gym.make(THROUGHPUT, topology="grid:2x3", **modes)
    assert model.nsb_gym_context == data["nsb_gym_context"] == context
    assert np.any(context["normalisation"][observation.replace("state", "queues")]["mean"])
    assert model.observation_space == env.observation_space
    assert model.action_space == env.action_space

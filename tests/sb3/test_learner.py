from tests.sb3.runs import ROOT, THROUGHPUT, sb3, train

# isort: split
import json
import shutil
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize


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


@pytest.mark.parametrize("native", [True, False])
def test_store_floats_mends_a_users_own_normalisation(native):
    env = sb3.make_vec_env(THROUGHPUT) if native else DummyVecEnv([lambda: gym.make(THROUGHPUT)])
    env = VecNormalize(env, norm_obs_keys=["queues", "workload"])
    model, seen = PPO("MultiInputPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0), []
    with pytest.warns(UserWarning, match="store_floats"):
        model.learn(8)
    sb3.store_floats(model)
    model.learn(8, lambda names, _: seen.append(names["obs_tensor"]["queues"][0].numpy()) or True)
    assert np.any(np.array(seen) % 1)
    np.testing.assert_array_equal(model.rollout_buffer.observations["queues"], seen)
    assert model.observation_space == gym.make(THROUGHPUT).observation_space


def test_a_run_that_learned_from_integers_resumes_with_a_warning(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "release" / "stored" / "mlp_state", tmp_path / "run")
    run = json.loads((folder / "run.json").read_text())
    run["settings"]["steps"] = 128  # As if it had been stopped half way.
    (folder / "run.json").write_text(json.dumps(run))
    task = {name: run["task"][name] for name in ("topology", "load", "horizon", "observation")}
    for _ in range(2):
        with pytest.warns(UserWarning, match="first 64 steps from observations cut to integers"):
            result = sb3.train(folder, **task, **run["settings"])
        assert [point["steps"] for point in result.curve] == [0, 64, 128]


@pytest.mark.parametrize("observation", ["state", "features"])
def test_a_loaded_zip_has_its_context_and_the_environments_spaces(observation, tmp_path):
    path = train(tmp_path, observation=observation, policy="mlp").folder / "checkpoint.zip"
    with zipfile.ZipFile(path) as archive:
        notes, data = (json.loads(archive.read(name)) for name in ("nsb_gym.json", "data"))
    modes = {"action": "node_priority", "observation": observation}
    context = {"steps": 96, "modes": [*modes.values()], "normalisation": notes["normalisation"]}
    model, env = PPO.load(path), gym.make(THROUGHPUT, topology="grid:2x3", **modes)
    context["wiring"] = env.unwrapped._next_task.graph_identity()
    assert model.nsb_gym_context == data["nsb_gym_context"] == context
    assert np.any(context["normalisation"][observation.replace("state", "queues")]["mean"])
    assert model.observation_space == env.observation_space
    assert model.action_space == env.action_space

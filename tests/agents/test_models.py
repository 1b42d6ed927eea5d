from tests.sb3.runs import ROOT, THROUGHPUT, sb3, train

# isort: split
import multiprocessing
import threading
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

from nsb_gym import InputError, compare, make_policy, simulate
from tests.agents.wrapped import Lighter, ThreeRadios
from tests.common import evacuation, throughput

TASK = {"topology": "grid:2x3", "action": "node_priority", "observation": "features"}
SLOTS = 60


def learned(env, algorithm=PPO, policy="MlpPolicy"):
    """Briefly trained, with weights large enough that no rounding decides an action."""
    model = algorithm(policy, env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(16)
    with torch.no_grad():
        model.policy.action_net.weight *= 30
    return model


def through(vec_env, model, seed):
    """The queues after SLOTS, as Stable-Baselines3's own loop and wrappers give them."""
    vec_env.training = False
    for wrapper in (vec_env, getattr(vec_env, "venv", vec_env)):
        wrapper.training = False
    vec_env.seed(seed)
    observation, state = vec_env.reset(), None
    for slot in range(SLOTS):
        action, state = model.predict(observation, state, np.array([slot == 0]), True)
        observation = vec_env.step(action)[0]
    return vec_env.get_attr("_batch")[0].state().queues.tolist()


def ends(env, model):
    runs = compare(env, {"it": model}, 3, SLOTS)["it"].runs
    assert runs[1].queues.tolist() == simulate(env, model, 1, SLOTS).queues.tolist()
    return [run.queues.tolist() for run in runs]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: env,
        VecNormalize,
        lambda env: VecFrameStack(env, 3),
        lambda env: VecNormalize(VecFrameStack(env, 2)),
        lambda env: VecFrameStack(VecNormalize(env), 2),
    ],
)
@pytest.mark.parametrize(("algorithm", "policy"), [(PPO, "Mlp"), (RecurrentPPO, "MlpLstm")])
def test_a_model_runs_behind_what_it_was_trained_behind(wrap, algorithm, policy, tmp_path):
    env = wrap(sb3.make_vec_env(THROUGHPUT, **TASK))
    model = learned(env, algorithm, f"{policy}Policy")
    expected = [through(env, model, seed) for seed in range(3)]
    assert ends(env, model) == ends(throughput(topology="grid:2x3"), model) == expected
    model.save(tmp_path / "model.zip")
    assert ends(env, algorithm.load(tmp_path / "model.zip")) == expected
    plain = throughput(**TASK)
    made = make_policy(model, plain)
    assert simulate(plain, lambda seen: made(seen), 2, SLOTS).queues.tolist() == expected[2]


@pytest.mark.parametrize(
    ("wrap", "name"),
    [(VecNormalize, "VecNormalize"), (lambda env: VecFrameStack(env, 3), "VecFrameStack")],
)
def test_a_loaded_model_without_its_wrapper_is_refused(wrap, name, tmp_path):
    learned(wrap(sb3.make_vec_env(THROUGHPUT, **TASK))).save(tmp_path / "model.zip")
    with pytest.raises(InputError, match=name):
        simulate(throughput(**TASK), PPO.load(tmp_path / "model.zip"))


def test_a_model_that_was_not_normalised_is_not_normalised_now(tmp_path):
    plain, other = throughput(**TASK), VecNormalize(sb3.make_vec_env(THROUGHPUT, **TASK))
    other.reset()
    model = learned(sb3.make_vec_env(THROUGHPUT, **TASK))
    assert ends(other, model) == ends(plain, model)
    rewards_only = learned(VecNormalize(sb3.make_vec_env(THROUGHPUT, **TASK), norm_obs=False))
    rewards_only.save(tmp_path / "model.zip")
    assert ends(plain, PPO.load(tmp_path / "model.zip")) == ends(plain, rewards_only)


def test_a_function_is_told_that_it_gets_no_normalisation():
    env = VecNormalize(sb3.make_vec_env(THROUGHPUT, **TASK))
    with pytest.warns(UserWarning, match="before VecNormalize"):
        simulate(env, lambda seen: seen[:6], slots=5)
    with pytest.raises(InputError, match="before VecNormalize"):
        make_policy(ROOT / "tests" / "sb3" / "format_1", env)(-np.ones(59))


@pytest.mark.parametrize("observation", ["state", "features"])
def test_our_own_zip_scores_as_its_folder_does(observation, tmp_path):
    folder = train(tmp_path, policy="mlp", observation=observation, action="link_weight").folder
    env = throughput(topology="grid:2x3")
    assert ends(env, PPO.load(folder / "model.zip")) == ends(env, folder)
    moved = (folder / "model.zip").rename(tmp_path / "moved.zip")
    assert ends(env, moved) == ends(env, PPO.load(moved))
    assert compare(env, {"it": moved}, 1, 5).terms["it"].endswith("its saved normaliser")


def test_a_released_zip_asks_for_its_folder():
    model = PPO.load(ROOT / "tests" / "release" / "stored" / "mlp_features" / "model.zip")
    with pytest.raises(InputError, match="pass the folder"):
        simulate(throughput(topology="net"), model)


@pytest.mark.parametrize("topology", ["random:8,12,2", "grid:2x3"])
def test_a_graph_policy_is_rewired(topology):
    def model_for(name):
        env = sb3.make_vec_env(THROUGHPUT, **TASK | {"topology": name, "action": "link_weight"})
        return PPO(sb3.GraphPolicy, env, policy_kwargs=sb3.GraphPolicy.kwargs_for(env), seed=0)

    old, moved = model_for("random:8,12,1"), model_for(topology)
    moved.policy.load_state_dict(old.policy.state_dict())
    env = throughput(topology=topology)
    assert simulate(env, old, 0, SLOTS) == simulate(env, moved, 0, SLOTS)
    assert simulate(env, old.policy, 0, SLOTS) == simulate(env, moved, 0, SLOTS)


def test_a_model_tells_its_action_mode_and_its_network():
    model = learned(sb3.make_vec_env(THROUGHPUT, **TASK | {"topology": "net"}))
    other_mode = throughput(**TASK | {"topology": "net", "action": "link_weight"})
    assert ends(other_mode, model) == ends(throughput(**TASK | {"topology": "net"}), model)
    with pytest.warns(UserWarning, match="trained on another network"):
        simulate(throughput(topology="cycle:6"), model, slots=5)


def test_a_saved_models_spaces_tell_its_modes_unless_two_fit(tmp_path):
    for name, topology in (("grid", "grid:2x3"), ("net", "net")):
        env = throughput(**TASK | {"topology": topology, "action": "link_weight"})
        learned(env).save(tmp_path / f"{name}.zip")
    terms = compare(throughput(topology="grid:2x3"), {"it": tmp_path / "grid.zip"}, 1, 5).terms
    assert terms["it"] == "link_weight actions, features observations"
    with pytest.raises(InputError, match="node_priority and link_weight"):
        simulate(throughput(topology="net"), tmp_path / "net.zip")


def test_a_wrapper_of_training_that_is_missing_is_named():
    def tenth(env):
        return gym.wrappers.TransformObservation(env, lambda x: x / 10, env.observation_space)

    env = tenth(throughput(**TASK))
    model = learned(env)
    by_hand = simulate(env, lambda seen: model.predict(seen, deterministic=True)[0], 0, SLOTS)
    assert simulate(env, model, 0, SLOTS) == by_hand
    with pytest.warns(UserWarning, match="trained behind TransformObservation"):
        simulate(throughput(**TASK), model, slots=5)


def test_the_seeds_are_one_batch_and_may_end_apart(monkeypatch):
    task = {"topology": "net", "backlog": "uniform:0,5", "action": "sequential"}
    env = evacuation(observation="features", **task)
    model, sizes = learned(env, MaskablePPO), []
    alone = tuple(simulate(env, model, seed, tails=True) for seed in range(6))
    act = model.policy.predict
    monkeypatch.setattr(
        model.policy, "predict", lambda seen, *a, **k: sizes.append(len(seen)) or act(seen, *a, **k)
    )
    assert compare(env, {"it": model}, 6, tails=True)["it"].runs == alone
    assert set(sizes) == {6}
    assert len({run.slots for run in alone}) > 1


def test_a_batch_starts_as_the_wrappers_say():
    model = learned(throughput(**TASK))
    assert ends(Lighter(throughput(**TASK)), model) == ends(
        throughput(load=0.7, backlog=2, **TASK), model
    )


def test_a_vec_env_binds_by_its_wrappers_and_trains_on_afterwards():
    envs = make_vec_env(THROUGHPUT, 2, 0, wrapper_class=ThreeRadios, env_kwargs={"horizon": 3})
    envs.reset()
    envs.step(np.ones((2, 24)))
    assert simulate(envs, "nsb", 0, 50) == simulate(ThreeRadios(throughput()), "nsb", 0, 50)
    infos = [envs.step(np.ones((2, 24)))[3][0] for _ in range(2)]
    assert infos[-1]["episode"]["l"] == 3


def test_a_vec_env_keeps_its_protocol_its_limit_and_its_options():
    result = compare(sb3.make_vec_env("NSB/Throughput-Net-v0", 2), ["nsb"])
    assert (result.seeds[0], result.slots, result.warmup) == (10**9, 50_000, 10_000)
    envs = sb3.make_vec_env(THROUGHPUT, 2, max_episode_steps=70)
    envs.set_options({"load": 0.4})
    assert simulate(envs, "nsb") == simulate(throughput(load=0.4), "nsb", slots=70)


def test_workers_are_asked_only_what_they_survive():
    def make():
        reward = {"reward": lambda slot: 0.0, "max_episode_steps": 30}
        return ThreeRadios(gym.make("nsb_gym:NSB/Throughput-NetContinuous-v0", **reward))

    def locked():
        lock = threading.Lock()
        return gym.make("nsb_gym:NSB/Throughput-NetContinuous-v0", reward=lambda _: lock.locked())

    method = multiprocessing.get_all_start_methods()[0]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of fork
        envs, uncopyable, foreign = (
            SubprocVecEnv([one], method) for one in (make, locked, lambda: gym.make("CartPole-v1"))
        )
    with pytest.warns(UserWarning, match="No policy acts through ThreeRadios,"):
        assert compare(envs, ["nsb"], slots=10).seeds[0] == 10**9
    with pytest.warns(UserWarning, match="No policy acts through ThreeRadios,"):
        assert simulate(envs, "nsb").slots == 30
    for other, message in ((uncopyable, "cannot be copied"), (foreign, "expected an environment")):
        with pytest.raises(InputError, match=message):
            simulate(other, "nsb")
        other.reset(), other.close()
    model = learned(envs)
    before = simulate(make(), model)
    envs.close()
    assert simulate(make(), model) == before
    with pytest.raises(InputError, match="is closed"):
        simulate(envs, "nsb")


@pytest.mark.parametrize("spelling", ["mine.py:act", "mine.py:make", "function", "table"])
def test_imitate_takes_the_same_spellings(spelling, tmp_path, monkeypatch):
    source = "def act(seen):\n    return seen[:42].reshape(6, 7)[:, 4]\n"
    (tmp_path / "mine.py").write_text(source + "def make(env, seed):\n    return act\n")
    monkeypatch.chdir(tmp_path)
    exec(source, names := {})
    given = {"function": names["act"], "table": {"policy": names["act"], "observation": "features"}}

    def losses(teacher):
        env = sb3.make_vec_env(THROUGHPUT, 4, backlog="uniform:0,5", **TASK)
        return sb3.imitate(PPO("MlpPolicy", env, seed=0), teacher, 256)

    assert losses(given.get(spelling, spelling)) == losses(lambda seen: seen[:, 4:42:7])


@pytest.mark.parametrize("action", ["matching", "link_weight", "sequential"])
@pytest.mark.parametrize("observation", ["state", "features"])
def test_a_stock_model_acts_as_its_own_predict_does(action, observation):
    env = throughput(topology="grid:2x3", action=action, observation=observation)
    model = learned(env, policy="MultiInputPolicy" if observation == "state" else "MlpPolicy")
    by_hand = simulate(env, lambda seen: model.predict(seen, deterministic=True)[0], 0, SLOTS)
    assert simulate(env, model, 0, SLOTS) == by_hand


def test_a_stock_model_is_scored_under_interference_and_fading():
    env = gym.make("NSB/Throughput-TwoHopMultiRateGridContinuous-v0")
    model = learned(env)
    by_hand = simulate(env, lambda seen: model.predict(seen, deterministic=True)[0], 1, SLOTS)
    assert (
        ends(gym.make("NSB/Throughput-TwoHopMultiRateGrid-v0"), model)[1] == by_hand.queues.tolist()
    )


def test_a_run_goes_on_where_a_wrapper_under_a_monitor_ends_the_episode():
    class Impatient(gym.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, info["backlog"] > 5, truncated, info

    found = simulate(Monitor(Impatient(throughput())), lambda seen: seen["queues"] > 0, slots=50)
    assert found == simulate(throughput(), "gmm", slots=50)


def test_training_goes_on_as_if_nothing_had_been_scored(tmp_path):
    def trained(scores):
        env = Monitor(gym.wrappers.NormalizeReward(throughput(horizon=5, **TASK)), str(tmp_path))

        def callback(names, _):
            if scores:
                compare(env, [lambda seen: seen[:6], names["self"]], 2, 7)
            return True

        model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0)
        model.learn(16, callback), env.close()
        rows = (tmp_path / "monitor.csv").read_text().splitlines()[2:]
        return model.policy.parameters_to_vector().tolist(), [row.split(",")[:2] for row in rows]

    assert trained(True) == trained(False)


def test_a_network_with_dropout_and_a_cache_acts_as_in_predict_and_trains_on():
    class Cached(torch.nn.Dropout):
        def forward(self, inputs):
            self.mix = getattr(self, "mix", torch.eye(inputs.shape[-1]))
            return super().forward(inputs) @ self.mix

    env = throughput(**TASK)
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, policy_kwargs={"activation_fn": Cached})
    policy, seen = make_policy(model, env), env.reset(seed=0)[0]
    policy(seen), model.learn(8)
    assert np.array_equal(policy(seen), model.predict(seen, deterministic=True)[0])


def test_a_predict_of_the_users_own_is_called_as_the_loop_would():
    class Mine(MaskablePPO):
        def predict(self, observation, **keywords):
            assert observation.ndim == 1
            assert keywords["deterministic"]
            assert keywords["action_masks"].shape == (8,)
            return super().predict(observation, **keywords)

    env = throughput(**TASK | {"action": "sequential"})
    assert ends(env, learned(env, Mine)) == ends(env, learned(env, MaskablePPO))


def test_a_loaded_model_is_told_of_a_normaliser_that_is_not_its_own(tmp_path):
    def normalised():
        return VecNormalize(sb3.make_vec_env(THROUGHPUT, **TASK))

    learned(used := normalised()).save(tmp_path / "normalised.zip")
    learned(throughput(**TASK)).save(tmp_path / "raw.zip")
    (fresh := normalised()).reset()
    with pytest.warns(UserWarning, match="lacks its training's statistics"):
        simulate(fresh, tmp_path / "normalised.zip", slots=5)
    with pytest.warns(UserWarning, match="seems not to have been in training"):
        terms = compare(used, {"it": tmp_path / "raw.zip"}, 1, 5).terms
    assert terms["it"].endswith("the environment's VecNormalize")
    with pytest.warns(UserWarning, match="may have been trained behind VecNormalize"):
        simulate(used.venv, PPO.load(tmp_path / "normalised.zip", used.venv), slots=5)


def test_an_off_policy_model_loaded_with_an_environment_is_noted_only_beside_a_normaliser(tmp_path):
    env = throughput(**TASK | {"action": "sequential"})
    DQN("MlpPolicy", env, buffer_size=8).learn(8).save(tmp_path / "dqn.zip")
    assert compare(env, [DQN.load(tmp_path / "dqn.zip", env)], 1, 5).notes == ()
    normalised = VecNormalize(sb3.make_vec_env(THROUGHPUT, **TASK | {"action": "sequential"}))
    with pytest.warns(UserWarning, match="load it with env=VecNormalize"):
        simulate(normalised, DQN.load(tmp_path / "dqn.zip", env), slots=5)


def test_a_graph_policy_says_when_it_learns_on_another_graph():
    one, other = (throughput(**TASK | {"topology": f"random:8,12,{k}"}) for k in (1, 2))
    options = {"policy_kwargs": sb3.GraphPolicy.kwargs_for(one), "n_steps": 32, "batch_size": 32}
    PPO(sb3.GraphPolicy, one, n_epochs=1, seed=0, **options).learn(32)
    with pytest.warns(UserWarning, match="wired for"):
        PPO(sb3.GraphPolicy, other, n_epochs=1, seed=0, **options).learn(32)


def test_a_module_that_converts_observations_itself_is_a_policy_too():
    class Converting(torch.nn.Linear):
        def forward(self, features):
            return super().forward(torch.from_numpy(features)).numpy()

    env, converting, plain = throughput(**TASK), Converting(59, 6), torch.nn.Linear(59, 6)
    plain.load_state_dict(converting.state_dict())
    alone = compare(env, torch.nn.Sequential(plain), [0], 20)["Sequential"].runs[0]
    assert simulate(env, converting, slots=20) == alone


def test_a_wrapper_that_learns_with_torch_is_put_back():
    class Curious(gym.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.mean, self.ones = torch.nn.Parameter(torch.zeros(59)), torch.ones(1).expand(59)

        def observation(self, seen):
            self.mean.data += (torch.tensor(seen) - self.mean.data) / 9
            return (torch.tensor(seen) - self.mean.data * self.ones).numpy()

    env = Curious(throughput(**TASK))
    simulate(env, lambda seen: seen[:6], slots=9)
    assert not env.mean.any()


def test_a_near_miss_gets_advice(tmp_path):
    env, layer = throughput(**TASK), torch.nn.Linear(59, 6)
    (model := learned(env)).save(tmp_path / "saved.zip")
    (tmp_path / "text.zip").write_text("no model")
    for policy, advice in [
        (PPO, "pass an instance"),
        (model.predict, "pass the model itself"),
        (lambda seen: model.predict(seen), "pass the model itself"),
        (lambda seen: layer(torch.tensor(seen)), "pass the module itself"),
        (layer.state_dict(), "load it into its module"),
        (torch.nn.Linear(59, 5), r"shape \(5,\), and an action \(6,\)"),
        (torch.nn.Linear(58, 6), "failed on an observation"),
        (tmp_path / "saved", "add .zip"),
        (tmp_path / "text.zip", "load it with its algorithm"),
    ]:
        with pytest.raises(InputError, match=advice):
            simulate(env, policy, slots=5)

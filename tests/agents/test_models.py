from tests.sb3.runs import ROOT, THROUGHPUT, sb3, train

# isort: split
import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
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


def test_wrappers_in_other_processes_are_named():
    arguments = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    envs = make_vec_env("nsb_gym:NSB/Throughput-Net-v0", wrapper_class=ThreeRadios, **arguments)
    try:
        with pytest.warns(UserWarning, match="No policy acts through ThreeRadios,"):
            assert compare(envs, ["nsb"], slots=10).seeds[0] == 10**9
    finally:
        envs.close()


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

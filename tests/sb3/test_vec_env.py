import functools

from tests.sb3.runs import EVACUATION, MODES, THROUGHPUT, sb3

# isort: split
import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import nsb_gym
from nsb_gym import InputError
from nsb_gym.envs.env import task_of

SMALL = {"topology": "grid:2x3", "horizon": 5}


def monitored(env_id, **arguments):
    return Monitor(gym.make(f"nsb_gym:{env_id}", **arguments))


def both(env_id, n_envs=3, **arguments):
    dummy = DummyVecEnv([functools.partial(monitored, env_id, **arguments)] * n_envs)
    return sb3.make_vec_env(env_id, n_envs, **arguments), dummy


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs.keys() - {"t"}:  # The seconds since the start differ.
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, list | tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("env_id", [THROUGHPUT, EVACUATION])
@pytest.mark.parametrize(("action", "observation"), MODES)
def test_equals_a_dummy_vec_env_of_monitors(env_id, action, observation):
    pair = both(env_id, action=action, observation=observation, backlog="uniform:0,2", **SMALL)
    native, dummy = pair
    dummy.action_space.seed(0)
    for env in pair:
        env.seed(7)
    assert_same(native.reset(), dummy.reset())
    ours, theirs = [], []
    for _ in range(30):
        assert_same(native.reset_infos, dummy.reset_infos)
        if action in ("matching", "sequential"):
            assert_same(get_action_masks(native), get_action_masks(dummy))
        actions = np.array([dummy.action_space.sample() for _ in range(3)])
        ours.append(native.step(actions))
        theirs.append(dummy.step(actions))
    assert_same(ours, theirs)  # Only now, so that a reused buffer would show.
    assert sum(dones.sum() for _, _, dones, _ in ours) >= 6


def test_seeds_and_options_hold_for_the_next_reset_only():
    pair = both(THROUGHPUT, **SMALL)
    for env in pair:
        env.seed(3)
        env.set_options([{"backlog": 4}, {}, {"load": 0.2, "backlog": "uniform:1,9"}])
    for _ in range(2):
        assert_same(*(env.reset() for env in pair))
        assert_same(*(env.reset_infos for env in pair))
        assert_same(*(env.step(np.zeros((3, 7))) for env in pair))
        assert_same(*(env.get_attr("rate") for env in pair))


def test_configure_reaches_later_episodes_through_wrappers():
    env = VecNormalize(sb3.make_vec_env(THROUGHPUT, 3, seed=0, observation="features", **SMALL))
    env.reset()
    env.configure(load=0.3)
    env.env_method("configure", indices=[2], load=0.6, backlog=5)
    assert [rate[0] for rate in env.get_attr("rate")] == pytest.approx([0.3] * 3)
    for _ in range(5):
        env.step(np.zeros((3, 7)))
    assert [rate[0] for rate in env.get_attr("rate")] == pytest.approx([0.1, 0.1, 0.2])
    assert [info["backlog"] for info in env.unwrapped.reset_infos] == [0, 0, 35]
    assert task_of(env).load == 0.3


def test_attributes():
    env = sb3.make_vec_env(THROUGHPUT, 2, env_kwargs={"action": "sequential"})
    assert is_masking_supported(env)
    assert env.get_attr("network", 1)[0].n_links == 24
    assert env.env_method("get_wrapper_attr", "objective") == ["throughput"] * 2
    assert not env.has_attr("compute_reward")
    with pytest.raises(AttributeError, match="colour"):
        env.get_attr("colour")
    with pytest.raises(AttributeError, match="no method"):
        env.env_method("colour")
    with pytest.raises(InputError, match="configure"):
        env.set_attr("load", 0.5)


def test_renders_a_tile_for_each_environment():
    env = sb3.make_vec_env(THROUGHPUT, 2, render_mode="rgb_array", **SMALL)
    env.reset()
    assert env.render().size == 2 * env.get_images()[0].size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"env_id": "NSB/Thruput-v0"}, "unknown id"),
        ({"n_envs": 0}, "n_envs must be at least 1"),
        ({"observation": "graph"}, "no Graph spaces"),
        ({"autoreset_mode": "Disabled"}, "same step"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        sb3.make_vec_env(**({"env_id": THROUGHPUT} | arguments))


@pytest.mark.parametrize("env_id", [THROUGHPUT, EVACUATION])
@pytest.mark.parametrize(("action", "observation"), MODES)
def test_check_env_has_nothing_to_say(env_id, action, observation, recwarn):
    check_env(gym.make(env_id, action=action, observation=observation).unwrapped)
    assert not recwarn


def subprocesses(makers):
    return SubprocVecEnv(makers, "fork")


# A worker that is not forked spends seconds on importing torch.
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("kind", [None, DummyVecEnv, subprocesses])
@pytest.mark.parametrize(("action", "observation"), MODES)
def test_every_mode_trains(action, observation, kind):
    arguments = {"action": action, "observation": observation, **SMALL}
    if kind is None:
        env = sb3.make_vec_env(THROUGHPUT, 2, **arguments)
    else:
        env = kind([functools.partial(monitored, THROUGHPUT, **arguments)] * 2)
    policy = "MultiInputPolicy" if observation == "state" else "MlpPolicy"
    algorithms = {"sequential": [MaskablePPO], "matching": [PPO, MaskablePPO]}.get(action, [PPO])
    try:
        assert task_of(env).action == action
        for algorithm in algorithms:
            model = algorithm(policy, env, n_steps=16, batch_size=32, n_epochs=1, seed=0)
            before = model.policy.parameters_to_vector()
            after = model.learn(32).policy.parameters_to_vector()
            assert np.isfinite(after).all()
            assert (after != before).any()
            assert model.ep_info_buffer
    finally:
        env.close()


@pytest.mark.parametrize(("action", "observation"), MODES)
def test_evaluate_policy_takes_built_in_policies(action, observation):
    arguments = {"topology": "spider:4", "action": action, "observation": observation}
    for env in both(EVACUATION, **arguments):
        policy = nsb_gym.make_policy("nsb", env, seed=0)
        assert evaluate_policy(policy, env, n_eval_episodes=6) == (-5, 0)

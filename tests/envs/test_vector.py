"""The native vector environment, against Gymnasium's SyncVectorEnv."""

import copy
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from nsb_gym import InputError
from tests.common import ACTIONS, OBSERVATIONS

SIZE = 5
TASKS = {
    "NSB/Throughput-v0": {"topology": "net", "horizon": 6, "reward": "drift"},
    "NSB/Evacuation-v0": {"topology": "cycle:3", "backlog": "uniform:0,2"},
}


def pair(env_id, mode, **arguments):
    native = gym.make_vec(env_id, SIZE, autoreset_mode=mode, threads=2, **arguments)
    assert type(native).__module__.startswith("nsb_gym")
    return native, gym.make_vec(env_id, SIZE, "sync", {"autoreset_mode": mode}, **arguments)


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def run_both(native, sync, steps=40, options=None):
    """Compare only at the end, so that a reused buffer would show."""
    results = [[envs.reset(seed=3)] for envs in (native, sync)]
    native.action_space.seed(0)
    ends = 0
    for _ in range(steps):
        actions = native.action_space.sample()
        for envs, own in zip((native, sync), results, strict=True):
            own.append(envs.step(actions))
            ended = own[-1][2] | own[-1][3]
            if native.metadata["autoreset_mode"] is AutoresetMode.DISABLED and ended.any():
                own.append(envs.reset(options={"reset_mask": ended, **(options or {})}))
        ends += ended.sum()
    assert ends > SIZE
    assert_same(*map(tuple, results))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("env_id", TASKS)
@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_it_equals_the_sync_environment_across_resets(mode, env_id, action, observation):
    native, sync = pair(env_id, mode, action=action, observation=observation, **TASKS[env_id])
    assert native.observation_space == sync.observation_space
    assert native.action_space == sync.action_space
    run_both(native, sync)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "arguments",
    [
        {"max_episode_steps": 4, "action": "sequential"},
        {"arrivals": np.arange(7 * 24).reshape(7, 24) % 2},
        {"arrivals": lambda rng, rate, slot: rng.poisson(rate), "horizon": 5},
    ],
)
def test_step_limits_traces_and_users_processes(mode, arguments):
    run_both(*pair("NSB/Throughput-v0", mode, **arguments))


def test_environments_may_differ_in_load():
    modes = {"action": "sequential", "observation": "features", "horizon": 3}
    native, sync = pair("NSB/Throughput-v0", AutoresetMode.DISABLED, **modes)
    run_both(native, sync, options={"load": 3})
    assert_same(native.action_masks(), np.array(sync.call("action_masks")))


@pytest.mark.parametrize("threads", [2, 3, 7])
def test_threads_step_each_row_of_a_large_batch_once(threads):
    """The shares are uneven, and each is claimed in pieces of several rows."""
    modes = {"observation": "features", "horizon": 6}
    run_both(*(gym.make_vec("NSB/Throughput-v0", 1009, threads=t, **modes) for t in (threads, 1)))


def test_helpers_that_never_get_a_core_hold_nothing_up(monkeypatch):
    monkeypatch.setattr("nsb_gym.envs.threads._serve", lambda helper, started: None)
    run_both(*pair("NSB/Throughput-v0", AutoresetMode.NEXT_STEP, horizon=6))


def test_one_bad_action_steps_no_environment():
    envs = gym.make_vec("NSB/Throughput-v0", SIZE, threads=2)
    actions = np.zeros((SIZE, 24))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(actions)
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    with pytest.raises(InputError, match="environment 4: the action must be 0 or 1"):
        envs.step(np.vstack([actions[1:], np.full(24, 2)]))
    with pytest.raises(InputError, match=r"shape \(5, 24\)"):
        envs.step(actions[0])
    with pytest.raises(InputError, match="5 seeds, found 2"):
        envs.reset(seed=[1, 2])
    with pytest.raises(InputError, match="reset_mask must be 5 booleans"):
        envs.reset(options={"reset_mask": [1, 0]})
    assert_same(envs.step(actions), twin.step(actions))


def test_an_ended_environment_needs_a_reset_when_autoreset_is_disabled():
    envs = gym.make_vec("NSB/Throughput-v0", 2, horizon=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    envs.step(np.zeros((2, 24)))
    with pytest.raises(InputError, match="reset_mask"):
        envs.step(np.zeros((2, 24)))


def test_threads_end_with_the_environment():
    before = set(threading.enumerate())
    envs = gym.make_vec("NSB/Throughput-v0", 4, threads=3)
    envs.reset(seed=0)
    envs.step(np.zeros((4, 24)))
    helpers = set(threading.enumerate()) - before
    envs.close()
    for thread in helpers:
        thread.join(30)
    assert [thread.is_alive() for thread in helpers] == [False, False]

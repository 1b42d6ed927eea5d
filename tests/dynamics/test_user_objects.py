"""Each episode copies a user's object when it starts. A closure is shared."""

import gymnasium as gym
import numpy as np
import pytest

from tests.common import throughput


class Constant:
    value = 1

    def __call__(self, *arguments):
        return self.value


def counter():
    calls = []
    return lambda *arguments: calls.append(0) or 1


def test_an_episode_copies_an_object_as_it_is_at_its_reset():
    reward, channel = Constant(), Constant()
    env = throughput(topology="star:2", reward=reward, channel=channel)
    for value in (2, 3):
        reward.value = channel.value = value
        env.reset(seed=0)
        reward.value = channel.value = 9
        observation, paid, *_ = env.step([1, 0])
        assert (paid, *observation["channel"]) == (value,) * 3


@pytest.mark.parametrize("argument", ["reward", "arrivals", "channel"])
def test_rows_and_forks_warn_when_they_share_a_closures_state(argument):
    task = {"topology": "star:2", argument: counter()}
    envs, env = gym.make_vec("NSB/Throughput-v0", 2, **task), throughput(**task)
    envs.reset(seed=0)
    env.reset(seed=0)
    env.step([1, 0])
    with pytest.warns(UserWarning, match="closure, which .* share"):
        envs.step(np.zeros((2, 2)))
    with pytest.warns(UserWarning, match="closure, which .* share"):
        env.unwrapped.fork(0).step([1, 0])


def test_a_closure_that_only_reads_is_no_cause_for_a_warning():
    prices = np.array([1.0, 2.0])
    task = {"topology": "star:2", "backlog": 1, "reward": lambda slot: prices @ slot.served}
    envs = gym.make_vec("NSB/Throughput-v0", 2, **task)
    envs.reset(seed=0)
    assert envs.step(np.eye(2))[1].tolist() == [1, 2]

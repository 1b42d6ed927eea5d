import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from nsb_gym import InputError, bounds, make_policy, simulate
from tests.bounds.oracles import balanced, random_network

TASK = {"topology": "necklace:3", "backlog": "uniform:15,20"}


def make(**arguments):
    return gym.make("NSB/Evacuation-v0", **TASK | arguments)


def finish(env, policy, observation):
    while True:
        observation, _, terminated, truncated, info = env.step(policy(observation))
        assert not truncated
        assert not info["rejected"]
        if terminated:
            return info["evacuation_time"]


@pytest.mark.parametrize("action", ["matching", "link_weight", "sequential"])
@pytest.mark.parametrize("capacity", [1, 3])
def test_stepping_equals_the_compiled_loop(action, capacity):
    env = make(action=action, capacity=capacity)
    policy = make_policy("planner", env, seed=0)
    for seed in range(3):
        run = simulate(env, "planner", seed)
        assert run == simulate(env, lambda observation: policy(observation), seed)
        packets = env.reset(seed=seed)[0]["queues"]
        assert run.evacuation_time == bounds.evacuation(TASK["topology"], packets, capacity)


def test_it_plans_afresh_after_a_student_goes_its_own_way():
    env = make()
    teacher, student = make_policy("planner", env), make_policy("nsb", env, seed=0)
    observation, _ = env.reset(seed=0)
    for _ in range(20):
        teacher(observation)
        observation, *_ = env.step(student(observation))
    left = bounds.evacuation(TASK["topology"], observation["queues"])
    assert finish(env, teacher, observation) == 20 + left


def test_a_copy_carries_on():
    env = make()
    policy, (observation, _) = make_policy("planner", env), env.reset(seed=0)
    for _ in range(5):
        observation, *_ = env.step(policy(observation))
    policies = [pickle.loads(pickle.dumps(policy)), copy.deepcopy(policy), policy]
    times = {finish(copy.deepcopy(env), each, observation) for each in policies}
    assert times == {simulate(env, "planner", 0).evacuation_time}


def test_it_acts_in_batches_and_across_episodes():
    envs = gym.make_vec("NSB/Evacuation-v0", num_envs=3, **TASK)
    policy, (observations, _) = make_policy("planner", envs), envs.reset(seed=0)
    due, episodes = [None] * 3, 0
    for _ in range(200):
        for row, queues in enumerate(observations["queues"]):
            if due[row] is None and queues.any():
                due[row] = bounds.evacuation(TASK["topology"], queues)
        observations, _, terminated, _, infos = envs.step(policy(observations))
        for row in np.flatnonzero(terminated):
            assert infos["evacuation_time"][row] == due[row]
            due[row], episodes = None, episodes + 1
    assert episodes == 9


def test_it_is_never_worse_than_nsb_or_mwm():
    rng = np.random.default_rng(0)
    for seed in range(60):
        network = random_network(rng, 14)
        env = make(topology=network, backlog=np.ceil(12 * balanced(rng, network)))
        best, *others = (simulate(env, name, seed) for name in ("planner", "nsb", "mwm"))
        assert best.evacuation_time <= min(run.evacuation_time for run in others)


def test_it_refuses_arrivals():
    env = gym.make("NSB/Throughput-v0")
    with pytest.raises(InputError, match="does not support arrivals"):
        make_policy("planner", env)
    with pytest.raises(InputError, match="does not support arrivals"):
        simulate(env, "planner")

"""Arguments set as attributes, threads, users' rewards, and forks."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import RecordEpisodeStatistics, TimeLimit

from nsb_gym import InputError
from tests.common import PATH, throughput

ID = "NSB/Throughput-v0"


@pytest.mark.parametrize("name", ["load", "rate", "backlog", "horizon", "channel", "reward"])
def test_an_argument_cannot_be_set_as_an_attribute(name):
    wrapped = RecordEpisodeStatistics(TimeLimit(throughput(), 5))
    for attempt in (
        lambda: setattr(throughput(), name, 1),
        lambda: wrapped.set_wrapper_attr(name, 1),
        lambda: setattr(gym.make_vec(ID, 2), name, 1),
        lambda: gym.make_vec(ID, 2, "sync").set_attr(name, 1),
    ):
        with pytest.raises(InputError, match=f'setting "{name}".*configure'):
            attempt()


@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, 2, **k)])
def test_threads_take_turns_at_one_environment(make):
    env = make(ID, topology="random", backlog=50, action="link_weight", horizon=10**6)
    env.reset(seed=0)
    action, links = np.ones(env.action_space.shape), env.unwrapped.network.links

    def work(resets):
        for step in range(300):
            info = (env.reset() if resets and step % 3 == 0 else env.step(action))[-1]
            ends = links[np.atleast_2d(info["schedule"])[0] == 1]
            assert len(np.unique(ends)) == ends.size

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, [False, False, True]))


@pytest.mark.parametrize("action", ["matching", "sequential"])
@pytest.mark.parametrize(
    ("name", "function"),
    [("backlog", lambda slot: -slot.queues.sum()), ("throughput", lambda slot: slot.served.sum())],
)
def test_a_function_gives_the_named_reward(name, function, action):
    named, own = (throughput(reward=r, action=action, capacity=3) for r in (name, function))
    own = pickle.loads(pickle.dumps(without_spec(own)))
    for env in (named, own):
        env.reset(seed=0)
    named.action_space.seed(0)
    for _ in range(200):
        chosen = named.action_space.sample()
        assert data_equivalence(named.step(chosen), own.step(chosen), exact=True)


def without_spec(env):
    env.spec = None  # It holds the arguments as they were given, and pickle takes no lambda.
    return env


def test_a_reward_is_told_what_the_slot_did():
    slots = []
    arguments = {"topology": PATH, "backlog": [5, 1, 1], "capacity": 2, "arrivals": [[0, 3, 1]]}
    env = throughput(reward=lambda slot: slots.append(slot) or 0.5, **arguments)
    env.reset(seed=0)
    assert env.step([1, 0, 1])[1] == 0.5
    (slot,) = slots
    told = [slot.schedule, slot.served, slot.queues, slot.arrived]
    assert (slot.number, np.array(told).tolist()) == (
        0,
        [[1, 0, 1], [2, 0, 1], [3, 1, 0], [0, 3, 1]],
    )


class Fairness:
    """The logarithms of what each link has sent in this episode."""

    sent = 1

    def __call__(self, slot):
        self.sent = self.sent + slot.served
        return np.log(self.sent).sum()


@pytest.mark.parametrize("action", ["matching", "sequential"])
def test_each_episode_of_a_vector_has_its_own_reward(action):
    arguments = {"reward": Fairness(), "horizon": 7, "action": action}
    native, plain = (gym.make_vec(ID, 3, mode, **arguments) for mode in (None, "sync"))
    for env in (native, plain):
        env.reset(seed=0)
    native.action_space.seed(0)
    rewards = []
    for _ in range(60):
        actions = native.action_space.sample()
        rewards.append(native.step(actions)[1])
        assert rewards[-1].tolist() == plain.step(actions)[1].tolist()
    assert np.any(rewards)


@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, 2, **k)])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda: 1 / 0, '"reward" in slot 0 raised ZeroDivisionError'),
        (lambda: np.nan, "must be a finite number, found nan"),
        (lambda: None, "must be a finite number"),
        (lambda: np.ones(3), "must be a finite number"),
    ],
)
def test_a_reward_that_fails_changes_nothing(make, fault, message):
    faults = []

    def reward(slot):
        return faults.pop()() if faults else slot.queues.sum()

    env, twin = (make(ID, reward=reward, horizon=1, backlog=2) for _ in range(2))
    action = np.ones(env.action_space.shape)
    for one in (env, twin):
        one.reset(seed=0)
    faults.append(fault)
    with pytest.raises(InputError, match=message):
        env.step(action)
    for _ in range(3):
        assert data_equivalence(env.step(action), twin.step(action), exact=True)


def test_a_reward_of_other_parameters_is_refused():
    with pytest.raises(InputError, match=r"called as reward\(slot\)"):
        throughput(reward=lambda observation, info: 0)


def future(env):
    """The queues of the next slots, when every link asks to send."""
    action = np.ones(env.action_space.shape)
    return np.array([env.step(action)[0]["queues"] for _ in range(20)]).tolist()


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"arrivals": lambda rng, rate, slot: rng.poisson(rate)},
        {"arrivals": "markov:0.5,5"},
        {"rate": 0, "backlog": 9},  # Only ties are left to chance.
        {"rate": 0, "backlog": 99, "topology": [(0, 1)], "channel": "uniform:0,3"},
        {"rate": 0, "backlog": 99, "topology": [(0, 1)], "channel": lambda r, t: r.integers(4)},
    ],
)
def test_a_fork_has_a_future_of_its_own(arguments):
    env = throughput(**arguments)
    env.reset(seed=0)
    future(env)
    copied, fork = copy.deepcopy(env), env.fork(0)
    assert (fork._batch.rows.blocks == env._batch.rows.blocks).all()
    first, again, other, child = map(future, [env.fork(0), env.fork(0), env.fork(1), fork.fork(0)])
    true = future(env)
    assert first == again == future(fork)
    assert true == future(copied)
    assert len({str(one) for one in (true, first, other, child)}) == 4


def test_a_vector_forks_as_its_environments_do():
    vector, single = gym.make_vec(ID, 3), throughput()
    with pytest.raises(gym.error.ResetNeeded):
        vector.fork(0)
    vector.reset(seed=0)
    single.reset(seed=2)
    assert [queues[2] for queues in future(vector.fork(5))] == future(single.fork(7))


def test_a_fork_says_that_it_replays_a_trace():
    env = throughput(topology=[(0, 1)], arrivals=np.arange(20)[:, None])
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="replays a trace of 20 slots"):
        fork = env.fork(1)
    assert future(fork) == future(env)

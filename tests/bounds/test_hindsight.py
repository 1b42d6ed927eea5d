"""The hindsight bound, against HiGHS's programs and against the policies."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from nsb_gym import InputError, bounds, compare, simulate
from nsb_gym.bounds.hindsight_bound import program
from tests.common import evacuation, throughput

RNG = np.random.default_rng(0)
TASKS = {
    "default": {"topology": "net", "capacity": [1, 2, 3] * 2, "backlog": "uniform:0,9"},
    "overloaded": {"topology": "grid:2x3", "load": 1.3, "arrivals": "file:0.2"},
    "general": {"topology": "grid:2x4", "interference": "two-hop", "channel": "uniform:0,4"},
    "bursts": {"conflicts": "cycle:5", "channel": "markov:0.5,5", "arrivals": "markov:0.3,5"},
    "traces": {
        "topology": "net",
        "arrivals": RNG.poisson(0.3, (150, 6)),
        "channel": RNG.integers(0, 3, (150, 6)),
    },
    "functions": {
        "topology": "net",
        "rate": 0.3,
        "arrivals": lambda rng, rate, slot: rng.poisson(rate * (slot % 3)),
        "channel": lambda rng, slot: rng.integers(0, 3, 6),
    },
}


def greedy(observation):
    return observation["queues"] > 0  # The environment drops the shorter of two rivals.


def met(env, seed, slots):
    """The packets first seen in each slot, and what each link can send, by stepping idly."""
    seen = [env.reset(seed=seed)[0]]
    seen += [env.step(0 * seen[0]["queues"])[0] for _ in range(slots - 1)]
    channel = np.array([one.get("channel", env.unwrapped.capacity) for one in seen])
    return np.diff([one["queues"] for one in seen], axis=0, prepend=0), channel


def optimum(env, seed, slots, warmup, whole):
    """The variables are each link's share of each slot, and then its queue after each slot."""
    packets, channel = met(env, seed, slots)
    size, m = packets.size, packets.shape[1]
    member = np.array([np.isin(range(m), group) for group in env.unwrapped.groups], float)
    shared = sparse.kron(sparse.eye(slots), member)
    change = sparse.eye(size) - sparse.eye(size, k=-m)
    matrix = sparse.bmat([[shared, None], [sparse.diags(channel.ravel() * 1.0), change]])
    least = np.r_[np.zeros(shared.shape[0]), packets.ravel()]
    most = np.r_[np.ones(shared.shape[0]), np.full(size, np.inf)]
    counted = np.repeat((np.arange(1, slots + 1) >= warmup) & (np.arange(slots) < slots - 1), m)
    found = milp(
        np.r_[np.zeros(size), counted],
        constraints=LinearConstraint(matrix, least, most),
        integrality=np.repeat([whole, 0], size),
        bounds=Bounds(0, np.inf),
    )
    return (found.fun + packets[warmup:].sum()) / (slots - warmup)


@pytest.mark.parametrize("warmup", [0, 60])
@pytest.mark.parametrize("task", TASKS)
def test_it_is_just_below_the_whole_linear_program(task, warmup):
    env = throughput(**TASKS[task])
    ratio = bounds.hindsight(env, 3, 150, warmup) / optimum(env, 3, 150, warmup, whole=False)
    assert 0.98 <= ratio <= 1 + 1e-9


@pytest.mark.parametrize("task", TASKS)
def test_it_is_at_most_the_integer_optimum(task):
    env = throughput(**TASKS[task])
    for seed, slots in enumerate([1, 2, 7, 10]):
        best = optimum(env, seed, slots, slots // 3, whole=True)
        assert bounds.hindsight(env, seed, slots, slots // 3) <= best + 1e-6


@pytest.mark.parametrize("task", TASKS)
def test_no_policy_is_below_it_on_its_own_seed(task):
    env = throughput(**TASKS[task])
    for seed, (slots, warmup) in enumerate([(3, 0), (20, 19), (60, 0), (150, 50)] * 2):
        least = bounds.hindsight(env, seed, slots, warmup)
        for policy in ("nsb", "mwm") if task in ("default", "general") else [greedy]:
            assert least <= simulate(env, policy, seed, slots, warmup).mean_backlog


@pytest.mark.parametrize("load", [0, 0.3, 0.95, 2])
def test_on_a_star_it_is_what_any_busy_policy_holds(load):
    env = throughput(topology="star:4", load=load)
    held = simulate(env, "nsb", 5, 400, 100).mean_backlog
    assert 0.98 * held <= bounds.hindsight(env, 5, 400, 100) <= held


class Harder(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed + 7, options={"load": 0.2 * seed, "backlog": seed})


class Seedless(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset()


@pytest.mark.parametrize("wrapper", [Harder, Seedless, gym.wrappers.FlattenObservation])
def test_it_follows_configure_and_wrappers_and_leaves_the_environment_alone(wrapper):
    env, twin = (wrapper(throughput(topology="star:3", load=0.9)) for _ in range(2))
    env.unwrapped.reset(seed=1), twin.unwrapped.reset(seed=1)
    env.unwrapped.configure(load=0.5, backlog=2)
    least = bounds.hindsight(env, 4, 200)
    assert least == pytest.approx(simulate(env, "nsb", 4, 200).mean_backlog, rel=0.01)
    assert compare(env, ["nsb"], [4], 200, hindsight=True).hindsight.values == (least,)
    for _ in range(9):
        queues = [one.unwrapped.step([0, 0, 0])[0]["queues"] for one in (env, twin)]
    assert np.array_equal(*queues)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_a_vector_environment_gives_that_of_its_first(mode):
    envs = gym.make_vec("NSB/Throughput-v0", 1 + (mode != "async"), mode, topology="net", load=0.7)
    found = bounds.hindsight(gym.wrappers.vector.RecordEpisodeStatistics(envs), 2, 50)
    envs.close()
    assert found == bounds.hindsight(throughput(topology="net", load=0.7), 2, 50)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    env = throughput()
    whole = bounds.hindsight(env, 0, 200)
    monkeypatch.setattr(program, "MAX_ROUNDS", 25)
    with pytest.warns(bounds.BoundWarning, match="between"):
        assert 0 < bounds.hindsight(env, 0, 200) < whole


def test_a_future_that_the_seed_does_not_fix_is_refused():
    calls = itertools.count(1)

    class Restless(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"backlog": next(calls)})

    for env in (throughput(arrivals=lambda rng, rate, slot: next(calls)), Restless(throughput())):
        with pytest.raises(InputError, match="randomness from the seed"):
            bounds.hindsight(env, 0, 5)


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (evacuation, (0, 5), "use bounds.evacuation"),
        (lambda: throughput(buffer=3), (0, 5), "does not support finite queues"),
        (str, (0, 5), "expected an environment"),
        (throughput, (None, 5), "seed must be"),
        (throughput, (0, 5, 5), "warmup must be at most 4"),
        (throughput, (0, 10**9), "at most 750,000 slots"),
        (lambda: throughput(**TASKS["traces"]), (0, 151), "a trace of 150 slots"),
    ],
)
def test_bad_arguments_are_refused(make, arguments, message):
    with pytest.raises(InputError, match=message):
        bounds.hindsight(make(), *arguments)

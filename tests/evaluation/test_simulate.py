"""`simulate`: the same as stepping by hand, and its verdicts."""

import gymnasium as gym
import numpy as np
import pytest

import nsb_gym
from nsb_gym import InputError
from tests.common import ACTIONS, PATH, REFERENCE, by_hand, evacuation, throughput


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize(
    "arguments",
    [
        {"topology": "mesh", "arrivals": "zipf", "capacity": 2},
        {"arrivals": lambda rng, rate, slot: rng.poisson(rate), "backlog": "uniform:0,5"},
        {"arrivals": np.arange(300 * 24).reshape(300, 24) % 7 // 6},
    ],
)
def test_it_equals_stepping_by_hand(name, arguments):
    env = throughput(horizon=300, **arguments)
    steps = list(by_hand(env, name, 11))
    run = nsb_gym.simulate(env, name, seed=11, slots=299, warmup=100)
    waited = sum(state["queues"].sum() for state, _, _ in steps[100:299])
    served = sum(info["served"] for _, _, info in steps[100:299])
    assert run.queues.tolist() == steps[-1][0]["queues"].tolist()
    assert (run.mean_backlog, run.throughput) == (waited / 199, served / 199)
    assert (run.mean_delay, run.evacuation_time) == (waited / served, None)


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("make", [throughput, evacuation])
def test_a_function_runs_through_step_with_the_same_result(make, action):
    env = make(action=action, backlog=4, horizon=60)
    policy = nsb_gym.make_policy("lc-nsb", env, seed=2)
    stepped = nsb_gym.simulate(env, lambda state: policy(state), seed=2, tails=True)
    assert stepped == nsb_gym.simulate(env, "lc-nsb", seed=2, tails=True)
    assert stepped == nsb_gym.simulate(env, policy, seed=2, tails=True)


def test_a_function_sees_its_wrappers_and_its_environment_which_is_then_restored():
    inner, twin = (throughput(action="sequential", horizon=5) for _ in range(2))
    env = gym.wrappers.FlattenObservation(inner)
    for one in (env, twin):
        one.reset(seed=9)
        one.step(24)

    def first_fit(observation):
        assert observation.ndim == 1
        return inner.unwrapped.action_masks().argmax()

    assert nsb_gym.simulate(env, first_fit, slots=200).throughput > 4
    with pytest.raises(ZeroDivisionError):
        nsb_gym.simulate(env, lambda observation: 1 / 0)
    assert inner.step(24)[0]["queues"].tolist() == twin.step(24)[0]["queues"].tolist()
    assert inner.np_random_seed == 9


@pytest.mark.parametrize(
    ("name", "arguments", "status"),
    [
        ("nsb", {"topology": "net", "load": 0.95}, "unstable"),
        ("mm", {"load": 0.95}, "unstable"),
        ("mwm", {"load": 1.01}, "unstable"),
        ("mwm", {"arrivals": lambda rng, rate, slot: 1}, "unstable"),
        ("mwm", {"topology": "net", "load": 0.99}, "ok"),
        ("nsb", {"load": 0.98, "arrivals": "zipf"}, "ok"),
        ("nsb", {"load": 0.5, "backlog": 10**6}, "ok"),
        ("nsb", {"rate": 0}, "ok"),
    ],
)
def test_a_queue_that_keeps_growing_is_marked(name, arguments, status):
    env, slots = throughput(**arguments), 500 if callable(arguments.get("arrivals")) else 50_000
    assert {nsb_gym.simulate(env, name, seed, slots).status for seed in range(10)} == {status}


def test_an_evacuation_that_hits_the_horizon_is_unfinished():
    run = nsb_gym.simulate(evacuation(topology=PATH, backlog=9), "nsb", slots=17)
    assert (run.status, run.evacuation_time, run.slots) == ("unfinished", None, 17)


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (throughput, {"slots": 0}, "slots must be at least 1"),
        (throughput, {"warmup": 1000}, "less than the 1,000 slots"),
        (throughput, {"seed": 0.5}, "seed must be a whole number"),
        (throughput, {"policy": 3}, "a policy is a name"),
        (throughput, {"policy": "lcnsb"}, 'did you mean "lc-nsb"'),
        (evacuation, {"warmup": 1}, "no warm-up"),
    ],
)
def test_bad_arguments_are_named(make, arguments, message):
    with pytest.raises(InputError, match=message):
        nsb_gym.simulate(make(), **{"policy": "nsb"} | arguments)


@pytest.mark.parametrize("make", [throughput, evacuation])
def test_the_history_holds_what_each_slot_observed_and_executed(make):
    env = make(backlog=3, horizon=5000)
    steps = list(by_hand(env, "nsb", 2))
    history = nsb_gym.simulate(env, "nsb", 2, record=True).history
    assert history.queues.tolist() == [state["queues"].tolist() for state, _, _ in steps]
    assert history.schedules.tolist() == [info["schedule"].tolist() for _, _, info in steps]
    assert nsb_gym.simulate(env, "nsb", 2).history is None


def test_a_history_has_a_limit(monkeypatch):
    with pytest.raises(InputError, match="8,333,333 slots on this network"):
        nsb_gym.simulate(throughput(), "nsb", slots=10**7, record=True)
    monkeypatch.setattr("nsb_gym.evaluation.history.MAX_HISTORY_ENTRIES", 240)
    assert nsb_gym.simulate(evacuation(horizon=10**9), "nsb", record=True).slots == 4
    with pytest.raises(InputError, match="10 slots on this network"):
        nsb_gym.simulate(evacuation(backlog=9), "nsb", record=True)


def test_the_history_holds_the_channel_and_a_channel_that_ignores_the_seed_is_reported():
    trace, outside = np.arange(20 * 24).reshape(20, 24) % 5, np.random.default_rng(0)
    run = nsb_gym.simulate(throughput(channel=trace, capacity=2, rate=0.1), "gmm", record=True)
    assert run.history.channels.tolist() == (2 * trace).tolist()
    env = throughput(channel=lambda rng, slot: outside.integers(3, size=24), rate=0.1)
    with pytest.warns(UserWarning, match="different packets or channels"):
        nsb_gym.compare(env, ["gmm"], 1, 20)

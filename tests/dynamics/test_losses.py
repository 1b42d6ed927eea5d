"""Unreliable links and finite queues, against queueing formulas and published figures."""

import gymnasium as gym
import numpy as np
import pytest

import nsb_gym
from nsb_gym import InputError
from tests.common import OBSERVATIONS, by_hand, evacuation, throughput

LINK = {"topology": [(0, 1)], "arrivals": "bernoulli", "rate": 0.3, "success": 0.5}
LOSSY = {"topology": "net", "success": [0.5, 0.9, 1] * 2, "buffer": 3, "capacity": 2, "rate": 0.5}


def covers(estimate, value):
    """Twice the 95% margin, so that a fixed seed is no matter of luck."""
    return abs(estimate.mean - value) < estimate.high - estimate.low


def test_one_link_meets_its_formulas():
    open_ended, finite = (
        nsb_gym.compare(throughput(**LINK, buffer=buffer), ["mwm"], 10, 40_000, 500)["mwm"]
        for buffer in (None, 1)
    )
    assert covers(open_ended.mean_backlog, 0.3 * 0.7 / (0.5 - 0.3))
    assert covers(finite.loss, 0.5 * 0.3 / (0.3 + 0.5 * 0.7))
    assert open_ended.loss.mean == 0


@pytest.mark.parametrize(
    ("channel", "backlog"),
    [(None, 2.980), (nsb_gym.Channel([0, 1], [[0.05, 0.95], [0.5, 0.5]]), 3.671)],
)
def test_max_weight_meets_value_iteration_on_two_queues(channel, backlog):
    """The queues of Pavse and colleagues."""
    task = {"arrivals": "bernoulli", "rate": [0.2, 0.1], "success": [0.3, 0.8], "channel": channel}
    result = nsb_gym.compare(throughput(topology="star:2", **task), ["mwm"], 10, 200_000, 1000)
    assert covers(result["mwm"].mean_backlog, backlog)


def test_each_slot_accounts_for_every_packet():
    arrivals = np.random.default_rng(0).poisson(0.6, (300, 6))
    env = throughput(**LOSSY | {"rate": None}, arrivals=arrivals)
    steps, queues = list(by_hand(env, "mwm", 0)), np.zeros(6)
    for (observation, reward, info), row in zip(steps, arrivals, strict=True):
        assert observation["queues"].tolist() == queues.tolist()
        assert (info["failed"] <= info["schedule"]).all()
        sent = np.minimum(queues, 2) * (info["schedule"] - info["failed"])
        dropped = np.maximum(queues - sent + row - 3, 0)
        queues += row - sent - dropped
        assert (info["served"], info["arrived"]) == (sent.sum(), row.sum())
        assert info["dropped"] == dropped.sum() == -reward
    run = nsb_gym.simulate(env, "mwm", record=True)
    assert run.loss == sum(info["dropped"] for *_, info in steps) / arrivals.sum()
    assert run.history.failed.tolist() == [info["failed"].tolist() for *_, info in steps]
    assert not run.history.failed[:, 2].any()


def test_failures_follow_from_the_seed_alone_and_leave_the_arrivals_alone():
    env = throughput(topology="star:3", success=0.5, rate=0.4)
    one, other = (nsb_gym.simulate(env, name, 2, record=True).history for name in ("mwm", "mm"))
    both = (one.schedules & other.schedules).astype(bool)
    assert both.sum() > 100
    assert (one.failed == other.failed)[both].all()
    arrived = [
        [info["arrived"] for *_, info in by_hand(own, "mwm", 2)]
        for own in (env, throughput(topology="star:3", rate=0.4))
    ]
    assert arrived[0] == arrived[1]


def test_a_fork_draws_its_own_failures():
    env = evacuation(topology=[(0, 1)], success=0.5, backlog=100).unwrapped
    env.reset(seed=0)
    runs = env.fork(1), env.fork(1), env.fork(2), env
    seen = [tuple(own.step([1])[4]["served"] for _ in range(40)) for own in runs]
    assert seen[0] == seen[1]
    assert len(set(seen)) == 3


@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize("name", ["nsb", "mwm"])
def test_stepping_by_hand_gives_what_simulate_gives(name, observation):
    env = throughput(**LOSSY, observation=observation, horizon=200)
    schedules = [info["schedule"].tolist() for *_, info in by_hand(env, name, 1)]
    assert schedules == nsb_gym.simulate(env, name, 1, record=True).history.schedules.tolist()


def test_the_load_and_the_workloads_use_the_expected_service():
    env = throughput(topology="star:2", success=[0.5, 0.25], load=0.6, backlog=3)
    assert env.unwrapped.rate.tolist() == pytest.approx([0.1, 0.1])
    assert env.reset(seed=0)[0]["workload"].tolist() == [18, 6, 12]


def test_finite_queues_are_judged_by_loss_and_are_never_unstable():
    result = nsb_gym.compare(throughput(load=1.5, buffer=500), ["nsb", "mm"], 3, 2000)
    assert (result.metric, result.bound, result["mm"].unstable) == ("loss", None, 0)
    result = nsb_gym.compare(throughput(buffer=2), ["nsb", "mm"], 3, 2000)
    assert result["mm"].difference.mean == pytest.approx(
        result["mm"].loss.mean - result["nsb"].loss.mean
    )
    assert "buffer: 2" in str(result)


def test_a_sweep_of_finite_queues_stores_and_prints_the_loss(tmp_path):
    task = {"success": 0.8, "buffer": 2}
    spec = {"topologies": "net", "policies": ["mwm"], "seeds": 2, "slots": 200, "environment": task}
    nsb_gym.sweep(spec, tmp_path, workers=1, progress=False)
    results = nsb_gym.read_sweep(tmp_path)
    run = nsb_gym.simulate(throughput(topology="net", **task), "mwm", 1, 200, 100)
    assert results.rows[1]["loss"] == run.loss > 0
    assert str(results).startswith("Loss")
    with pytest.raises(InputError, match="holds a different sweep"):
        nsb_gym.sweep(spec | {"environment": task | {"success": 0.7}}, tmp_path)


def test_the_defaults_add_no_key():
    for arguments in ({}, {"success": 1}):
        assert list(throughput(**arguments).reset(seed=0)[1])[5:] == ["schedule"]
    info = gym.make_vec("NSB/Throughput-v0", 2, **LOSSY).reset(seed=0)[1]
    assert (info["failed"].shape, info["dropped"].shape) == ((2, 6), (2,))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"success": 0}, "success must be at least"),
        ({"success": 90}, "success must be at most 1"),
        ({"success": [0.5, 0.5]}, "one for each of the 24 links"),
        ({"success": 1e-5, "channel": "on-off:0.01"}, "link 0-1 delivers only"),
        ({"buffer": 0}, "buffer must be at least 1"),
        ({"buffer": 2.5}, "buffer must be a whole number"),
        ({"buffer": 2, "backlog": 3}, "3 packets on link 0-1, whose buffer holds 2"),
        ({"buffer": 2, "backlog": "uniform:0,3"}, "whose buffer holds 2"),
    ],
)
def test_bad_values_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        throughput(**arguments)


def test_a_reset_that_overfills_a_queue_changes_nothing():
    env = throughput(buffer=2, backlog=1)
    env.reset(seed=0)
    with pytest.raises(InputError, match="whose buffer holds 2"):
        env.reset(options={"backlog": lambda rng, network: 3})
    assert env.step(np.zeros(24))[4]["slot"] == 1

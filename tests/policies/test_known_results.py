"""Results under interference and fading that are known from theory, or from others' runs."""

import csv
import itertools

import networkx as nx
import numpy as np
import pytest

import nsb_gym
from tests.common import DATA, throughput


def published_runs(leaves):
    """Yield each `Greedy` run of gcn-dql on a star, as an environment and its mean queue."""
    path, n = DATA / "conflicts" / f"star{leaves}_load-0.07.csv", leaves + 1
    if not path.exists():
        pytest.skip("needs the public data")
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if row["name"] == "Greedy"]
    for row in rows:
        rng = np.random.RandomState(int(row["seed"]))
        times = rng.exponential(1 / 3.5, (n, 448)).cumsum(axis=1)
        arrivals = np.array([np.histogram(own, np.arange(66))[0][:64] for own in times]).T
        channel = rng.normal(50, 25, (64, n)).astype(int).clip(0, 100)
        env = throughput(conflicts=nx.star_graph(leaves), arrivals=arrivals, channel=channel)
        yield env, float(row["avg_queue_len"])


@pytest.mark.parametrize("leaves", [10, 30])
def test_published_greedy_runs_replay_exactly_and_gmm_agrees(leaves):
    published, ours = [], []
    for env, mean_queue in published_runs(leaves):
        (observation, _), total = env.reset(seed=0), 0
        for _ in range(64):
            weights = observation["queues"] * observation["channel"]
            hub = weights[0] >= weights[1:].max()  # Ties go to the lowest index, which is the hub.
            observation, reward, *_ = env.step([hub] + [not hub] * leaves)
            total -= reward
        assert total / 64 / (leaves + 1) == pytest.approx(mean_queue, rel=1e-12)
        run = nsb_gym.simulate(env, "gmm")
        published.append(mean_queue)
        ours.append((run.mean_backlog - run.throughput) / (leaves + 1))
    assert np.mean(ours) == pytest.approx(np.mean(published), rel=0.01)


def growth(env, policy, slots):
    """The packets gained in a slot, over the second half of a run."""
    backlogs = nsb_gym.simulate(env, policy, 0, slots).backlogs
    return (backlogs[-1] - backlogs[len(backlogs) // 2]) / (slots / 2)


@pytest.mark.parametrize(
    "arguments",
    [
        {"topology": "grid", "interference": "two-hop"},
        {"topology": "mesh", "interference": "two-hop"},
        {"topology": "star:5", "channel": "on-off:0.3"},
    ],
    ids=lambda arguments: arguments["topology"],
)
def test_max_weight_is_stable_up_to_the_boundary_and_no_further(arguments):
    assert growth(throughput(**arguments, load=0.97), "mwm", 200_000) < 0.003
    for policy in ("mwm", "nsb"):
        assert growth(throughput(**arguments, load=1.03), policy, 100_000) > 0.015


def test_greedy_alone_is_unstable_on_the_six_cycle():
    slots = 200_000
    arrivals = np.arange(slots)[:, None] % 3 == np.arange(6) % 3
    arrivals = arrivals.astype(int) + (np.random.default_rng(0).random((slots, 1)) < 0.05)
    env = throughput(conflicts=nx.cycle_graph(6), arrivals=arrivals)
    assert growth(env, "gmm", slots) > 0.05
    assert abs(growth(env, "mwm", slots)) < 0.001
    assert abs(growth(env, "q-csma", slots)) < 0.01


@pytest.mark.parametrize(
    ("arguments", "policy", "odds"),
    [
        ({"conflicts": nx.bull_graph()}, "q-csma:probability=0.6:window=3", [1.5] * 5),
        ({"topology": nx.bull_graph()}, "q-csma", [0.5, 1, 1.5, 2, 3]),
    ],
)
def test_q_csma_has_the_product_form(arguments, policy, odds):
    env, odds = throughput(**arguments, rate=0), np.array(odds)
    observation, _ = env.reset(seed=0, options={"backlog": 10 * odds})
    act = nsb_gym.make_policy(policy, env, seed=0)
    seen = np.array([act(observation) for _ in range(15_000)]) @ 2 ** np.arange(5)[::-1]
    schedules = np.array(list(itertools.product([0, 1], repeat=5)))
    weights = (odds**schedules).prod(axis=1) * ~schedules[:, env.conflicts].all(axis=2).any(axis=1)
    shares = np.bincount(seen, minlength=32) / len(seen)
    assert not shares[weights == 0].any()
    assert np.abs(shares - weights / weights.sum()).sum() / 2 < 0.05


@pytest.mark.parametrize(("topology", "gain"), [("grid", 0.35), ("mesh", 0.18)])
def test_nsb_on_groups_holds_less_than_max_weight(topology, gain):
    env = throughput(topology=topology, interference="two-hop", load=0.9)
    nsb, mwm = (
        np.mean([nsb_gym.simulate(env, p, seed, 30_000, 5000).mean_backlog for seed in range(3)])
        for p in ("nsb", "mwm")
    )
    assert nsb < (1 - gain) * mwm

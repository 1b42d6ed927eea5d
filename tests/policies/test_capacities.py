"""The reference policies where arrivals meet links that send several packets in a slot."""

import numpy as np
import pytest

import nsb_gym
from tests.common import assert_schedule, best_weight, random_graph, throughput
from tests.policies.test_exactness import node_weights, random_state

NODE_BASED = ("nsb", "lc-nsb", "mvm")
LINE = [(0, 1), (1, 2), (2, 3)]


def decisions(name, capacities, count=150):
    rng = np.random.default_rng(0)
    for seed in range(count):
        graph = random_graph(rng)
        capacity = rng.choice(capacities, graph.number_of_edges())
        capacity[0] = capacities[-1]
        env = throughput(topology=graph, capacity=capacity, rate=0)
        network, policy = env.unwrapped.network, nsb_gym.make_policy(name, env, seed=seed)
        for _ in range(4):
            state = random_state(rng, network, capacity)
            schedule = policy(state)
            assert_schedule(network.links, state["queues"], schedule)
            yield network.links, capacity, state, schedule


@pytest.mark.parametrize("name", ["nsb", "lc-nsb"])
def test_a_link_weighs_its_ends_times_how_full_it_is(name):
    for links, capacity, state, schedule in decisions(name, [1, 2, 3, 12]):
        queues = state["queues"]
        beside_long = np.isin(links, links[queues >= 3 * capacity]).any(axis=1)
        twelfths = np.minimum(queues, capacity) * 12 // capacity
        twelfths[beside_long & (queues < capacity)] = 0
        weights = node_weights(name, state)[links].sum(axis=1) * twelfths
        assert weights[schedule == 1].all()
        assert weights @ schedule == pytest.approx(best_weight(links, weights), rel=1e-12)


@pytest.mark.parametrize("capacities", [[1, 2, 7], [1, 10**9 - 1, 10**9]])
@pytest.mark.parametrize("alpha", [1, 0.5])
def test_mwm_weighs_queue_times_capacity(capacities, alpha):
    for links, capacity, state, schedule in decisions(f"mwm:alpha={alpha}", capacities, 60):
        weights = np.array(
            [int(w * 2**20) for w in state["queues"] ** float(alpha) * capacity], "O"
        )
        assert weights @ schedule == pytest.approx(best_weight(links, weights), rel=1e-6)


def test_gmm_leaves_out_only_links_that_a_heavier_one_blocks():
    for links, capacity, state, schedule in decisions("gmm", [1, 2, 7]):
        weights, blocker = state["queues"] * capacity, np.zeros(len(state["workload"]), int)
        blocker[links[schedule == 1]] = weights[schedule == 1, None]
        assert (blocker[links].max(axis=1) >= weights).all()


@pytest.mark.parametrize("name", ["mwm", "gmm", "mwm:alpha=16", "nsb"])
def test_the_largest_queues_and_capacities_do_not_overflow(name):
    env = throughput(topology="star:2", capacity=10**9, rate=0)
    policy = nsb_gym.make_policy(name, env, seed=0)
    state = env.reset(options={"backlog": [4 * 10**14, 6 * 10**14]})[0]
    assert policy(state).tolist() == [0, 1]


@pytest.mark.parametrize("name", ["nsb", "lc-nsb"])
def test_the_busiest_nodes_send_two_full_slots_in_every_frame(name):
    """The lemma behind the guarantee of two thirds, with nearly full links as temptations."""
    rng = np.random.default_rng(1)
    for seed in range(150):
        graph = random_graph(rng)
        env = throughput(topology=graph, capacity=10, rate=0)
        links, policy = env.unwrapped.network.links, nsb_gym.make_policy(name, env, seed=seed)
        queues = np.where(rng.random(len(links)) < 0.6, 10**6, 9)
        queues[0] = 10**6
        state = env.reset(options={"backlog": queues})[0]
        busiest = state["workload"] > state["workload"].max() - 1000
        for _ in range(3):
            state = env.step(policy(state))[0]
        sent = np.bincount(links.ravel(), np.repeat(queues - state["queues"], 2), len(busiest))
        assert (sent[busiest] >= 20).all()


@pytest.mark.parametrize("name", NODE_BASED)
@pytest.mark.parametrize(
    "task",
    [
        {"topology": "grid", "capacity": 3, "load": 0.9},
        {"topology": "mesh", "capacity": 10, "load": 0.6},
        {"topology": "net", "capacity": 10, "load": 0.66},
        {"topology": "grid", "capacity": [1, 30, 5] * 8, "rate": [1, 30, 5] * 8, "load": 0.95},
        # Without the rule on long links, LC-NSB is unstable here.
        {"topology": LINE, "capacity": 20, "load": 0.98},
    ],
)
def test_node_based_policies_keep_up_with_mwm(name, task):
    env = throughput(**task)
    ours, mwm = (nsb_gym.simulate(env, p, slots=20_000, warmup=10_000) for p in (name, "mwm"))
    assert ours.mean_backlog < 1.5 * mwm.mean_backlog


def test_one_wide_link_does_not_cost_lc_nsb_its_tie_rule():
    wide, plain = (
        nsb_gym.simulate(throughput(capacity=[1] * 23 + [last], load=0.95), "lc-nsb", slots=30_000)
        for last in (2, 1)
    )
    assert wide.mean_backlog < 1.3 * plain.mean_backlog

"""Each policy's matching against independent solvers, on weights recomputed from the paper."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import nsb_gym
from tests.common import all_matchings, assert_schedule, best_weight, evacuation, random_graph

STATES = 6


def node_weights(name, state, alpha=None, groups=1, doubling=True, third_slot=True):
    workload = state["workload"].tolist()
    n, peak = len(workload), max(workload)
    threshold = (Fraction(n - 1, n) if alpha is None else Fraction(str(alpha))) * peak
    weights = []
    for q, last, before in zip(
        workload, state["served_last"].tolist(), state["served_before_last"].tolist(), strict=True
    ):
        u = last * before if third_slot and state["frame_slot"] == 2 else last
        if name == "lc-nsb" and q >= threshold:
            weights.append((5 if q == peak else 4) - 2 * u + groups - 1)
        elif name == "lc-nsb":
            weights.append(1 + q * groups // -(-threshold // 1))
        else:
            weights.append(q * (2 - u) if name == "nsb" and doubling and q >= threshold else q)
    return np.array(weights)


def link_weights(name, links, capacity, state, **options):
    if name == "mwm":
        return -(-state["queues"] // capacity)
    return node_weights(name, state, **options)[links].sum(axis=1) * (state["queues"] > 0)


def random_state(rng, network, capacity):
    """Even loads make many nodes heavy at once, which is where NSB and MVM part."""
    m, n, top = network.n_links, network.n_nodes, int(rng.choice([2, 5, 40, 10**11]))
    queues = [
        np.full(m, top),
        top + rng.integers(2, size=m),
        rng.integers(top + 1, size=m) * (rng.random(m) < 0.7),
    ][rng.integers(3)]
    return {
        "queues": queues,
        "workload": np.bincount(
            network.links.ravel(), np.repeat(-(-queues // capacity), 2), n
        ).astype(int),
        "served_last": rng.integers(2, size=n),
        "served_before_last": rng.integers(2, size=n),
        "frame_slot": int(rng.integers(3)),
    }


@pytest.fixture(scope="module")
def cases():
    rng, cases = np.random.default_rng(1), []
    for index in range(1000):
        graph = random_graph(rng, 60 if index % 5 == 0 else 12)
        capacity = rng.integers(1, 4, graph.number_of_edges()) if index % 4 == 0 else 1
        env = evacuation(topology=graph, capacity=capacity)
        network = env.unwrapped.network
        cases.append((env, capacity, [random_state(rng, network, capacity) for _ in range(STATES)]))
    return cases


def decisions(cases, name, **options):
    for seed, (env, capacity, states) in enumerate(cases):
        policy = nsb_gym.make_policy(name, env, seed=seed, **options)
        batch = {key: np.array([state[key] for state in states]) for key in states[0]}
        for state, schedule in zip(states, policy(batch), strict=True):
            assert_schedule(env.unwrapped.network.links, state["queues"], schedule)
            yield env.unwrapped.network.links, capacity, state, schedule


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("nsb", {}),
        ("lc-nsb", {}),
        ("mvm", {}),
        ("mwm", {}),
        ("nsb", {"alpha": 0.6}),
        ("lc-nsb", {"alpha": 0.9, "groups": 4}),
    ],
)
def test_weight_equals_rustworkx(cases, name, options):
    for links, capacity, state, schedule in decisions(cases, name, **options):
        weights = link_weights(name, links, capacity, state, **options)
        assert weights @ schedule == best_weight(links, weights)


@pytest.mark.parametrize("name", ["nsb", "lc-nsb", "mvm", "mwm"])
def test_weight_equals_brute_force(cases, name):
    small = [case for case in cases if case[0].unwrapped.network.n_links <= 7][:150]
    for links, capacity, state, schedule in decisions(small, name):
        weights = link_weights(name, links, capacity, state)
        assert weights @ schedule == max(weights[m].sum() for m in all_matchings(links.tolist()))


@pytest.mark.parametrize("name", ["nsb", "lc-nsb"])
def test_the_states_tell_the_third_slot_rule_from_its_absence(cases, name):
    assert count_suboptimal(cases, name, third_slot=False) > 10


def test_the_states_tell_doubling_from_its_absence(cases):
    assert count_suboptimal(cases, "nsb", doubling=False) > 10


def count_suboptimal(cases, name, **changed):
    count = 0
    for links, capacity, state, schedule in decisions(cases[:500], name):
        weights = link_weights(name, links, capacity, state, **changed)
        count += weights @ schedule < best_weight(links, weights)
    return count


@pytest.mark.parametrize("name", ["gmm", "mm"])
def test_greedy_policies_leave_out_only_links_that_an_earlier_one_blocks(cases, name):
    for links, capacity, state, schedule in decisions(cases[:400], name):
        workload = -(-state["queues"] // capacity)
        weights = workload if name == "gmm" else np.sign(workload)
        blocker = np.zeros(len(state["workload"]), int)
        blocker[links[schedule == 1]] = weights[schedule == 1, None]
        assert (blocker[links].max(axis=1) >= weights).all()


def test_mwm_with_nested_blossoms():
    """Nearly equal weights on dense graphs make blossoms nest, and expand again."""
    rng = np.random.default_rng(2)
    for seed in range(150):
        graph = nx.gnp_random_graph(int(rng.integers(15, 60)), rng.choice([0.12, 0.3, 0.8]), seed)
        env = evacuation(topology=graph)
        links, policy = env.unwrapped.network.links, nsb_gym.make_policy("mwm", env, seed=seed)
        for spread in (3, 30, 10**6):
            queues = rng.integers(spread, size=len(graph))[links].sum(axis=1)
            queues += rng.integers(spread, size=len(links)) + 1
            schedule = policy(env.reset(options={"backlog": queues})[0])
            assert_schedule(links, queues, schedule)
            assert queues @ schedule == best_weight(links, queues)


@pytest.mark.parametrize("name", ["nsb", "mwm"])
def test_a_large_graph_is_solved_as_each_of_its_components_would_be(name):
    env = evacuation(topology="geometric:40000")
    links, rng = env.unwrapped.network.links, np.random.default_rng(3)
    queues = rng.integers(1, 9, len(links)) * (rng.random(len(links)) < 0.35)
    state, _ = env.reset(options={"backlog": queues})
    schedule = nsb_gym.make_policy(name, env, seed=0)(state)
    assert_schedule(links, queues, schedule)
    weights, best = link_weights(name, links, 1, state), 0
    graph = nx.Graph((*links[k].tolist(), {"k": k}) for k in np.flatnonzero(queues))
    for nodes in nx.connected_components(graph):
        own = [k for _, _, k in graph.edges(nodes, data="k")]
        best += best_weight(
            np.unique(links[own], return_inverse=True)[1].reshape(-1, 2), weights[own]
        )
    assert weights @ schedule == best

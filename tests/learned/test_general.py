import itertools
import pickle

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

import nsb_gym
from nsb_gym import Channel
from nsb_gym.envs.task import make_task
from nsb_gym.policies.learned.survey import channel_statistics, sums_around, watched_groups

THROUGHPUT, EVACUATION = "NSB/Throughput-v0", "NSB/Evacuation-v0"
TWO_HOP, FADING = {"interference": "two-hop"}, {"channel": "uniform:0,4"}
BOTH = TWO_HOP | FADING
GREEDY = "learned:solver=greedy"


def make(env_id, **arguments):
    return gym.make(env_id, **({"rate": 0.1} if env_id == THROUGHPUT else {}) | arguments)


def conflict_graph(env):
    graph = nx.empty_graph(env.unwrapped.network.n_links)
    graph.add_edges_from(env.unwrapped.conflicts.tolist())
    return graph


CASES = [
    (THROUGHPUT, "learned", TWO_HOP),
    (THROUGHPUT, "learned", FADING | {"topology": "mesh:12"}),
    (THROUGHPUT, "learned", BOTH | {"capacity": [1, 3, 1000] * 8, "rate": [0, 0.2] * 12}),
    (THROUGHPUT, "learned", FADING | {"conflicts": nx.empty_graph(3), "rate": 0}),
    (THROUGHPUT, GREEDY, BOTH),
    (THROUGHPUT, GREEDY, {}),
    (EVACUATION, "learned", TWO_HOP),
    (EVACUATION, "learned", BOTH),
]


@pytest.mark.parametrize(("env_id", "name", "arguments"), CASES)
def test_a_copy_stepped_by_hand_equals_the_compiled_loop(env_id, name, arguments):
    env = make(env_id, backlog="uniform:5,20", horizon=60, on_conflict="raise", **arguments)
    policy = pickle.loads(pickle.dumps(nsb_gym.make_policy(name, env, seed=3)))
    observation, over = env.reset(seed=3)[0], False
    while not over:
        observation, _, *ended, _ = env.step(policy(observation))
        over = any(ended)
    assert observation["queues"].tolist() == nsb_gym.simulate(env, name, seed=3).queues.tolist()


@pytest.mark.parametrize(("env_id", "name", "arguments"), CASES)
def test_each_schedule_is_a_maximal_set_of_ready_links(env_id, name, arguments):
    env, rng = make(env_id, **arguments), np.random.default_rng(0)
    policy, graph = nsb_gym.make_policy(name, env, seed=0), conflict_graph(env)
    for seed, most in enumerate([1, 50, 10**6, 10**12] * 5):
        queues = rng.integers(most + 1, size=len(graph)) * (rng.random(len(graph)) < rng.random())
        queues[0] = 1
        observation = env.reset(seed=seed, options={"backlog": queues})[0]
        ready = graph.subgraph(np.flatnonzero(queues * observation.get("channel", 1)).tolist())
        chosen = set(np.flatnonzero(policy(observation)).tolist())
        assert chosen <= set(ready)
        assert not ready.subgraph(chosen).edges
        assert nx.is_dominating_set(ready, chosen)


def test_on_very_long_queues_it_is_maxweight():
    env, rng = make(THROUGHPUT, **BOTH), np.random.default_rng(0)
    policy, friends = nsb_gym.make_policy("learned", env), nx.complement(conflict_graph(env))
    for seed in range(5):
        observation = env.reset(seed=seed, options={"backlog": rng.integers(10**13, size=24)})[0]
        weights = observation["queues"] * observation["channel"]
        best = max(weights[links].sum() for links in nx.find_cliques(friends))
        assert weights @ policy(observation) >= 0.999 * best


@pytest.mark.parametrize("arguments", [TWO_HOP, FADING])
def test_it_drains_a_backlog_far_beyond_any_in_training(arguments):
    env = gym.make(THROUGHPUT, load=0.9, backlog=500, **arguments)
    assert nsb_gym.simulate(env, "learned", seed=0, slots=60_000).queues.sum() < 400


@pytest.mark.parametrize("arguments", [TWO_HOP, FADING, {"channel": "markov:0.5,10"}])
def test_its_backlog_is_below_nsb(arguments):
    env = gym.make(THROUGHPUT, load=0.9, **arguments)
    found = nsb_gym.compare(env, ["learned"], seeds=4, slots=10_000, warmup=2000)
    assert found["learned"].relative_difference.high < -0.03


def test_it_evacuates_no_later_than_nsb():
    env = gym.make(EVACUATION, topology="mesh", backlog="uniform:0,20", **TWO_HOP)
    own, nsb = (
        sum(nsb_gym.simulate(env, name, seed).evacuation_time for seed in range(10))
        for name in ("learned", "nsb")
    )
    assert own <= nsb


def test_the_greedy_solver_passes_over_a_hub_that_its_leaves_outweigh():
    env = make(THROUGHPUT, conflicts="star:6", backlog=[5] + [4] * 6, channel="uniform:1,1")
    action = nsb_gym.make_policy(GREEDY, env)(env.reset(seed=0)[0])
    assert action.tolist() == [0] + [1] * 6


def test_an_unknown_solver_is_refused():
    with pytest.raises(nsb_gym.InputError, match="greedy"):
        nsb_gym.make_policy("learned:solver=gredy", make(THROUGHPUT))


@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        ("fixed", (0, 0, 0)),
        ("uniform:3,3", (0, 0, 0)),
        ("uniform:0,4", (2 / 6, 0, 0.2)),
        ("markov:0.25,10", (0.75, 1 - 1 / 10 - 1 / 30, 0.75)),
        (Channel([0, 1], transitions=[[0, 1], [1, 0]]), (0.5, 0, 0.5)),
        (Channel([[0, 1], [2, 2]]), ([0.5, 0], 0, [0.5, 0])),
        (np.tile([[0, 1]] * 4 + [[1, 1]] * 4, (500, 1)), ([0.5, 0], [0.5, 0], [0.5, 0])),
    ],
)
def test_the_statistics_of_a_channel(channel, expected):
    found = channel_statistics(make_task("evacuation", topology="star:2", channel=channel))
    for values, wanted in zip(found, expected, strict=True):
        assert values == pytest.approx(np.broadcast_to(wanted, 2), abs=1e-3)


def test_under_one_hop_interference_it_watches_nodes_and_triangles():
    task = make_task("evacuation", topology="net", **FADING)
    watched, ends = watched_groups(task), task.network.links
    groups = [set(watched.links()[watched.groups == group]) for group in range(watched.n_groups)]
    at_nodes = [set(np.flatnonzero((ends == node).any(axis=1))) for node in range(6)]
    triples = itertools.combinations(range(6), 3)
    assert groups == at_nodes + [set(t) for t in triples if len(np.unique(ends[list(t)])) == 3]


@pytest.mark.parametrize("arguments", [FADING, TWO_HOP])
def test_sums_around_a_link_cover_it_and_its_rivals(arguments):
    graph, values = conflict_graph(make(EVACUATION, **arguments)), 2.0 ** np.arange(24)
    found = sums_around(make_task("evacuation", **arguments), values)
    assert found.tolist() == [values[[link, *graph[link]]].sum() for link in graph]

import copy
import pickle

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

import nsb_gym
from nsb_gym import bounds
from nsb_gym.limits import MAX_PACKETS

IDS = ["NSB/Throughput-v0", "NSB/Evacuation-v0"]


def with_isolated_nodes():
    graph = nx.wheel_graph(6)
    graph.add_nodes_from(["alone", "also alone"])
    return graph


def step_by_hand(env, policy, seed, slots):
    observation, _ = env.reset(seed=seed)
    seen = []
    for _ in range(slots):
        seen.append(observation["queues"].sum())
        observation, _, terminated, _, _ = env.step(policy(observation))
        if terminated:
            break
    return np.mean(seen), observation["queues"]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize(
    "arguments",
    [
        {"topology": "mesh"},
        {"topology": "net", "capacity": [1, 2, 3, 4, 1, 2]},
        {"topology": with_isolated_nodes()},
        {"topology": [(0, 1)]},
    ],
)
def test_the_compiled_loop_equals_stepping_by_hand(env_id, arguments):
    env = gym.make(env_id, backlog="uniform:5,20", horizon=80, on_conflict="raise", **arguments)
    mean, queues = step_by_hand(env, nsb_gym.make_policy("learned", env, seed=3), 3, 80)
    run = nsb_gym.simulate(env, "learned", seed=3)
    assert (run.mean_backlog, run.queues.tolist()) == (mean, queues.tolist())


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("most", [2, 50, 10**6, MAX_PACKETS // 79])
def test_each_schedule_is_a_maximal_matching_of_non_empty_links(env_id, most):
    rng = np.random.default_rng(most)
    env = gym.make(env_id, topology="mesh", capacity=rng.choice([1, 1, 3, 10**6], 79))
    policy, links = nsb_gym.make_policy("learned", env, seed=0), env.unwrapped.network.links
    for _ in range(25):
        queues = rng.integers(most + 1, size=79) * (rng.random(79) < rng.random())
        queues[0] = 1
        chosen = policy(env.reset(options={"backlog": queues})[0]).astype(bool)
        busy = nx.Graph(links[queues > 0].tolist())
        assert queues[chosen].all()
        assert nx.is_maximal_matching(busy, set(map(tuple, links[chosen].tolist())))


@pytest.mark.parametrize("env_id", IDS)
def test_one_link_may_hold_every_packet(env_id):
    env = gym.make(env_id, topology="net", backlog=[MAX_PACKETS - 5, 1, 1, 1, 1, 1])
    action = nsb_gym.make_policy("learned", env, seed=0)(env.reset(seed=0)[0])
    assert action.tolist() == [1, 0, 0, 0, 0, 1]


def test_on_very_long_queues_it_is_maxweight():
    env, rng = gym.make(IDS[0], topology="mesh"), np.random.default_rng(0)
    policy, links = nsb_gym.make_policy("learned", env, seed=0), env.unwrapped.network.links
    for _ in range(5):
        queues = rng.integers(10**13, size=len(links))
        graph = nx.Graph()
        graph.add_weighted_edges_from(np.column_stack([links, queues]).tolist())
        best = sum(graph.edges[link]["weight"] for link in nx.max_weight_matching(graph))
        assert queues @ policy(env.reset(options={"backlog": queues})[0]) >= 0.999 * best


@pytest.mark.parametrize("rate", [0, [1, 0, 0, 0, 0, 0], [0, 0, 0, 1e-200, 0, 0], 1000])
def test_it_keeps_up_when_it_was_built_with_the_wrong_rates(rate):
    policy = nsb_gym.make_policy("learned", gym.make(IDS[0], topology="net", rate=rate), seed=0)
    env = gym.make(IDS[0], topology="net", load=0.9, horizon=4000)
    mean, _ = step_by_hand(env, policy, 0, 4000)
    assert mean < 2 * nsb_gym.simulate(env, "mwm", seed=0).mean_backlog


@pytest.mark.parametrize("topology", ["net", "grid"])
def test_it_drains_a_backlog_far_beyond_any_in_training(topology):
    env = gym.make(IDS[0], topology=topology, load=0.9, backlog=2000)
    assert nsb_gym.simulate(env, "learned", seed=0, slots=110_000).queues.sum() < 200


@pytest.mark.parametrize("topology", ["grid", "mesh", "random"])
def test_its_backlog_is_below_nsb(topology):
    env = gym.make(IDS[0], topology=topology, load=0.95)
    found = nsb_gym.compare(env, ["learned"], seeds=4, slots=8000, warmup=1000)
    assert found["learned"].relative_difference.high < -0.02


def test_it_copes_with_the_triangle_that_defeats_nsb():
    env = gym.make(IDS[0], topology="net", load=0.95)
    found = nsb_gym.compare(env, ["learned", "mwm"], seeds=4, slots=30_000, warmup=5000)
    assert found["learned"].mean_backlog.mean < 1.1 * found["mwm"].mean_backlog.mean


@pytest.mark.parametrize(
    ("topology", "backlog", "limit"),
    [
        ("net", 100, 315),
        ("necklace:5", 100, 315),
        ("spider:100", None, 103),
        ("net", 20_000, 63_000),
    ],
)
def test_evacuation_times(topology, backlog, limit):
    env = gym.make(IDS[1], topology=topology, backlog=backlog)
    assert max(nsb_gym.simulate(env, "learned", seed).evacuation_time for seed in range(3)) <= limit


def test_it_evacuates_a_bipartite_graph_in_the_least_time():
    for seed in range(10):
        packets = np.random.default_rng(seed).integers(30, size=24)
        run = nsb_gym.simulate(gym.make(IDS[1], backlog=packets), "learned", seed)
        assert run.evacuation_time == bounds.evacuation("grid", packets)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_acts_like_the_original(env_id, duplicate):
    env = gym.make(env_id, topology="mesh", backlog=5)
    policy = nsb_gym.make_policy("learned", env, seed=0)
    twin = duplicate(policy)
    assert step_by_hand(env, twin, 0, 20)[0] == step_by_hand(env, policy, 0, 20)[0]


def test_it_refuses_to_rank_nodes():
    with pytest.raises(nsb_gym.InputError, match="not a ranking of nodes"):
        nsb_gym.make_policy("learned", gym.make(IDS[0], action="node_priority"))


@pytest.mark.parametrize("action", ["link_weight", "sequential"])
def test_it_schedules_the_same_through_other_actions(action):
    env = gym.make(IDS[0], topology="mesh", backlog="uniform:0,5", horizon=20, action=action)
    policy = nsb_gym.make_policy("learned", env, seed=1)
    observation, truncated = env.reset(seed=1)[0], False
    while not truncated:
        observation, _, _, truncated, _ = env.step(policy(observation))
    assert observation["queues"].tolist() == nsb_gym.simulate(env, "learned", 1).queues.tolist()

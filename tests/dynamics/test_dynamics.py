"""The slot, the action modes and the rewards, against a plain Python model."""

import itertools

import numpy as np
import pytest

from nsb_gym import InputError, wrappers
from tests.common import (
    ACTIONS,
    PATH,
    all_matchings,
    assert_schedule,
    best_weight,
    by_hand,
    evacuation,
    random_graph,
    throughput,
)


@pytest.mark.parametrize("action", ACTIONS)
def test_random_actions_follow_the_model(action):
    rng = np.random.default_rng(0)
    for seed in range(25):
        graph = random_graph(rng)
        n, m = len(graph), graph.number_of_edges()
        capacity, queues = rng.integers(1, 4, m), rng.integers(0, 5, m)
        trace = rng.poisson(0.4, (20, m))
        env = throughput(
            topology=graph, arrivals=trace, backlog=queues, capacity=capacity, action=action
        )
        links, slot, last, before = env.unwrapped.network.links, 0, np.zeros(n), np.zeros(n)
        env.reset(seed=seed)
        env.action_space.seed(seed)
        while slot < 20:
            sample = rng.integers(2, size=m) if action == "matching" else env.action_space.sample()
            state, reward, terminated, truncated, info = env.step(sample)
            assert_schedule(links, queues, info["schedule"])
            sent = np.minimum(queues, capacity) * info["schedule"]
            arrived, left = np.zeros(m, int), 0
            if info["slot"] > slot:
                arrived, left, slot = trace[slot], (queues - sent).sum(), slot + 1
                before, last = last, np.isin(range(n), links[info["schedule"] == 1])
            queues = queues - sent + arrived
            workload = np.bincount(links.ravel(), np.repeat(np.ceil(queues / capacity), 2), n)
            assert state["queues"].tolist() == queues.tolist()
            assert state["workload"].tolist() == workload.tolist()
            assert state["served_last"].tolist() == last.tolist()
            assert state["served_before_last"].tolist() == before.tolist()
            assert (info["slot"], state["frame_slot"]) == (slot, slot % 3)
            assert (info["served"], info["arrived"]) == (sent.sum(), arrived.sum())
            assert (info["backlog"], reward) == (queues.sum(), -left)
            assert (terminated, truncated) == (False, slot == 20)


@pytest.mark.parametrize("arrivals", ["poisson", "bernoulli", "file", "zipf"])
def test_packets_are_conserved(arrivals):
    env, backlog = throughput(topology="mesh", arrivals=arrivals, backlog=2, capacity=2), 158
    for state, _, info in by_hand(env, "gmm", 0):
        assert state["queues"].sum() == backlog
        backlog += info["arrived"] - info["served"]


def one_step(action, backlog, topology=PATH, seed=0, **arguments):
    env = evacuation(topology=topology, backlog=backlog, **arguments)
    env.reset(seed=seed)
    return env.step(action)[4]


@pytest.mark.parametrize(
    ("backlog", "schedule", "rejected"),
    [([1, 5, 1], [0, 1, 0], 2), ([5, 4, 1], [1, 0, 1], 1), ([1, 0, 1], [1, 0, 1], 0)],
)
def test_repair_favours_the_longer_queue(backlog, schedule, rejected):
    info = one_step([1, 1, 1], backlog)
    assert (info["schedule"].tolist(), info["rejected"]) == (schedule, rejected)


def test_repair_settles_equal_queues_by_the_seed():
    winners = {one_step([1] * 3, 1, "star:3", seed)["schedule"].argmax() for seed in range(30)}
    assert winners == {0, 1, 2}


def test_node_priority_covers_the_best_ranking_and_ties_go_to_the_heavier_node():
    rng = np.random.default_rng(1)
    for _ in range(300):
        env = evacuation(
            topology=random_graph(rng, 30), action="node_priority", backlog="uniform:0,4"
        )
        state, _ = env.reset(seed=int(rng.integers(1000)))
        links, levels = env.unwrapped.network.links, rng.integers(-2, 3, len(state["workload"]))
        schedule = env.step((levels / 2).astype(np.float32))[4]["schedule"]
        weights = (1000 * (levels + 3) + state["workload"])[links].sum(axis=1) * (
            state["queues"] > 0
        )
        assert weights @ schedule == best_weight(links, weights)


@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
def test_link_weight_is_the_exact_maximum_and_idles_what_is_not_positive(scale):
    rng = np.random.default_rng(2)
    for _ in range(100):
        env = evacuation(topology=random_graph(rng, 6), action="link_weight", backlog="uniform:0,3")
        state, _ = env.reset(seed=int(rng.integers(1000)))
        links = env.unwrapped.network.links[:11]
        weights = rng.uniform(-0.5, 1, env.action_space.shape).astype(np.float32).astype(float)
        weights[rng.random(len(weights)) < 0.1] = weights[11:] = 0
        schedule = env.step(weights * scale)[4]["schedule"]
        worth = weights * (state["queues"] > 0)
        assert (worth[schedule == 1] > 0).all()
        best = max(worth[m].sum() for m in all_matchings(links.tolist()))
        assert worth @ schedule == pytest.approx(best, abs=1e-12)


def test_sequential_builds_a_slot_link_by_link():
    env = evacuation(topology=PATH, backlog=2, action="sequential")
    env.reset(seed=0)
    masks = env.unwrapped.action_masks
    assert masks().tolist() == [True] * 4
    state, reward, _, _, info = env.step(0)
    assert (state["chosen"].tolist(), reward, info["slot"]) == ([1, 0, 0], 0, 0)
    assert masks().tolist() == [False, False, True, True]
    state, reward, _, _, info = env.step(2)
    assert (info["schedule"].tolist(), reward, info["slot"]) == ([1, 0, 1], -1, 1)
    assert not state["chosen"].any()


@pytest.mark.parametrize(("second", "rejected"), [(3, 0), (1, 1), (0, 1)])
def test_a_sequential_action_that_adds_no_link_ends_the_slot(second, rejected):
    env = evacuation(topology=PATH, action="sequential")
    env.reset()
    env.step(0)
    info = env.step(second)[4]
    assert (info["schedule"].tolist(), info["rejected"], info["slot"]) == ([1, 0, 0], rejected, 1)


def test_masks_of_matching_actions_forbid_only_empty_links():
    env = evacuation(topology=PATH, backlog=[1, 0, 1])
    env.reset()
    assert env.unwrapped.action_masks().reshape(3, 2).tolist() == [[1, 1], [1, 0], [1, 1]]
    env = evacuation(action="link_weight")
    env.reset()
    with pytest.raises(InputError, match="no masks"):
        env.unwrapped.action_masks()


def test_an_idle_evacuation_is_truncated_and_a_busy_one_terminates():
    env = evacuation(topology=PATH, backlog=2)
    env.reset()
    assert [env.step([0, 0, 0])[2:4] for _ in range(8)] == [(False, False)] * 7 + [(False, True)]
    *_, (_, _, info) = by_hand(env, "nsb", 0)
    assert (info["evacuation_time"], info["backlog"]) == (4, 0)


def test_an_evacuation_of_nothing_takes_no_time():
    env = evacuation(topology=PATH, backlog=0)
    assert env.reset()[1]["evacuation_time"] == 0
    _, reward, terminated, _, info = env.step([1, 0, 1])
    assert (reward, terminated, info["evacuation_time"]) == (0, True, 0)


REWARDS = {
    "backlog": (wrappers.BacklogReward, lambda a, b, info: info["served"] - a["queues"].sum()),
    "throughput": (wrappers.ThroughputReward, lambda a, b, info: info["served"]),
    "evacuation": (wrappers.EvacuationReward, lambda a, b, info: -1),
    "drift": (wrappers.DriftReward, lambda a, b, _: (a["queues"] ** 2 - b["queues"] ** 2).sum()),
    "shaped_evacuation": (
        lambda env: wrappers.EvacuationReward(env, shaping=True),
        lambda a, b, info: a["workload"].max() - b["workload"].max() - 1,
    ),
}


@pytest.mark.parametrize("name", REWARDS)
def test_a_reward_is_its_formula_as_an_argument_and_as_a_wrapper(name):
    wrap, formula = REWARDS[name]
    arguments = {"horizon": 50, "capacity": 2, "backlog": 3}
    for env in (throughput(reward=name, **arguments), wrap(throughput(**arguments))):
        steps = list(by_hand(env, "nsb", 0))
        for (before, reward, info), (after, _, _) in itertools.pairwise(steps):
            assert type(reward) is float
            assert reward == formula(before, after, info)


def test_shaping_shifts_the_discounted_return_by_a_constant():
    def discounted(env, name):
        return sum(0.9**t * reward for t, (_, reward, _) in enumerate(by_hand(env, name, 0)))

    plain = evacuation(topology="spider:6")
    shaped = wrappers.EvacuationReward(evacuation(topology="spider:6"), shaping=2, gamma=0.9)
    for name in ("nsb", "mwm"):
        assert discounted(shaped, name) - discounted(plain, name) == pytest.approx(2 * 7)


def test_features_and_graph_hold_the_state():
    arguments = {
        "topology": PATH,
        "backlog": [3, 0, 8],
        "capacity": [1, 1, 2],
        "rate": [0.1, 0.2, 0.4],
    }
    features = throughput(observation="features", **arguments).reset()[0]
    graph = throughput(observation="graph", **arguments).reset()[0]
    logs = np.log1p([[3, 3, 1, 0.1], [3, 3, 1, 0.3], [4, 4, 1, 0.4], [4, 4, 1, 0.2]])
    nodes = np.hstack([logs, [[0.75, 0, 0], [0.75, 0, 0], [1, 0, 0], [1, 0, 0]]])
    links = np.log1p([[3, 0.1], [0, 0.2], [4, 0.2]])
    assert features == pytest.approx([*nodes.ravel(), *links.ravel(), 1, 0, 0])
    assert graph.nodes == pytest.approx(np.hstack([nodes, [[1, 0, 0]] * 4]))
    assert graph.edges == pytest.approx(links)
    assert graph.edge_links.tolist() == [[0, 1], [1, 2], [2, 3]]

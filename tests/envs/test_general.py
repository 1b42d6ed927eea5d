"""Interference and channels in the environments, against the model written out in NumPy."""

import copy
import itertools
import pickle

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from nsb_gym import Channel, InputError
from nsb_gym.limits import MAX_SOLVER_STEPS
from tests.common import OBSERVATIONS, PATH, evacuation, throughput

TWO_HOP = {"topology": "grid:3x3", "interference": "two-hop", "rate": 0.2}
FADING = {"topology": "grid:3x3", "channel": "uniform:0,3", "rate": 0.6, "capacity": [1, 2] * 6}
BOTH = FADING | TWO_HOP


def is_feasible(env, schedule):
    return not schedule[env.conflicts].all(axis=1).any()


def heaviest(env, weights):
    schedules = np.array(list(itertools.product([0, 1], repeat=len(weights))))
    return (schedules[~schedules[:, env.conflicts].all(axis=2).any(axis=1)] @ weights).max()


@pytest.mark.parametrize(
    ("arguments", "action"),
    [
        (TWO_HOP, "matching"),
        (FADING, "matching"),
        (FADING, "node_priority"),
        *((BOTH, action) for action in ("matching", "link_weight", "sequential")),
    ],
)
def test_a_slot_follows_the_model(arguments, action):
    rng = np.random.default_rng(0)
    trace = rng.poisson(arguments["rate"], (80, 12))
    env = throughput(**arguments | {"rate": None}, arrivals=trace, action=action, backlog=1)
    member = np.array([np.isin(range(12), group) for group in env.groups], int)
    before, info = env.reset(seed=0)
    env.action_space.seed(0)
    while info["slot"] < 80:
        most = before.get("channel", env.capacity)
        ready = (before["queues"] > 0) & (most > 0)
        asked = rng.integers(2, size=12) if action == "matching" else env.action_space.sample()
        if action == "sequential":
            blocked = member.T @ (member @ before["chosen"]) > 0
            assert env.action_masks().tolist() == [*(ready & ~blocked), True]
            state = env._task.observer.read(before)[0]
            assert (env._task.action_mode.masks(state) == env.action_masks()).all()
            asked = env.action_space.sample(env.action_masks().astype(np.int8))
        slot = info["slot"]
        after, reward, _, _, info = env.step(asked)
        schedule, ended = info["schedule"], info["slot"] > slot
        left = before["queues"] - np.minimum(before["queues"], most) * schedule
        assert is_feasible(env, schedule)
        assert (schedule <= ready).all()
        assert (after["queues"] == left + trace[slot] * ended).all()
        assert reward == -left.sum() * ended
        assert (after["workload"] == member @ np.ceil(after["queues"] / env.mean_rate)).all()
        if ended:
            assert (after["served_last"] == member @ schedule).all()
            assert (after["served_before_last"] == before["served_last"]).all()
        if action == "matching":  # Nothing that was asked for could be added.
            assert (schedule <= asked).all()
            assert (member.T @ (member @ schedule))[ready & (asked == 1)].all()
            assert info["rejected"] == (ready * asked - schedule).sum()
        if action == "link_weight":
            assert schedule @ asked == pytest.approx(heaviest(env, asked * ready))
        before = after


@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize("arguments", [TWO_HOP, FADING, BOTH])
def test_each_observation_holds_the_state(arguments, observation):
    env, exact = throughput(**arguments, observation=observation), throughput(**arguments)
    if observation != "graph":
        check_env(env, skip_render_check=True)
    for one in (env, exact):
        one.reset(seed=0)
    for _ in range(30):
        action = env.action_space.sample()
        seen, state = env.step(action)[0], exact.step(action)[0]
        assert seen in env.observation_space
        read = env._task.observer.read(seen)[0]
        assert set(read) == set(state) - {"workload"}
        assert all((read[name][0] == state[name]).all() for name in read)


def test_the_graph_observation_joins_links_to_their_groups():
    env = throughput(**TWO_HOP, observation="graph", backlog=np.arange(12))
    seen, _ = env.reset(seed=0)
    pairs = {(link, 12 + g) for g, group in enumerate(env.groups) for link in group}
    assert set(map(tuple, seen.edge_links.tolist())) == pairs
    assert seen.nodes[:, -1].tolist() == [1] * 12 + [0] * len(env.groups)
    np.testing.assert_allclose(np.expm1(seen.nodes[:12, 0]), range(12), rtol=1e-5)
    np.testing.assert_allclose(np.expm1(seen.nodes[12:, 2]), [*map(sum, env.groups)], rtol=1e-5)


def test_samples_are_maximal_schedules():
    env = throughput(conflicts=nx.petersen_graph(), rate=0.1)
    space = pickle.loads(pickle.dumps(env.action_space))
    for _ in range(50):
        schedule = space.sample()
        assert is_feasible(env, schedule)
        assert nx.is_dominating_set(nx.petersen_graph(), np.flatnonzero(schedule).tolist())


@pytest.mark.parametrize(
    "channel",
    [
        "markov:0.5,4",
        np.random.default_rng(0).integers(3, size=(9, 12)),
        lambda rng, slot: rng.integers(3, size=12),
    ],
)
def test_a_vector_equals_its_environments(channel):
    arguments = BOTH | {"channel": channel, "horizon": 9, "reward": lambda slot: slot.served.sum()}
    native = gym.make_vec("NSB/Throughput-v0", 3, threads=2, **arguments)
    plain = gym.make_vec("NSB/Throughput-v0", 3, "sync", **arguments)
    assert data_equivalence(native.reset(seed=0)[0], plain.reset(seed=0)[0], exact=True)
    for step in range(30):
        actions = native.action_space.sample()
        *ours, info = native.step(actions)
        assert data_equivalence(tuple(ours), plain.step(actions)[:4], exact=True)
        assert (ours[1] == info["served"]).all()
        if step == 12:
            native = copy.deepcopy(native)
            for env in (native, *plain.envs):
                env.configure(rate=0.5)


def watch(env, slots, seed=0, action=0):
    """The channel and the packets that arrived, in each slot."""
    seen = [env.reset(seed=seed)[0]]
    steps = [env.step(np.full(env.action_space.shape, action)) for _ in range(slots)]
    seen += [step[0] for step in steps]
    return np.array([one.get("channel") for one in seen]), [step[4]["arrived"] for step in steps]


def test_channels_and_arrivals_depend_on_the_seed_alone():
    channel, arrivals = watch(throughput(**BOTH), 50)
    assert arrivals == watch(throughput(**TWO_HOP), 50)[1]
    assert (channel == watch(throughput(**FADING), 50, action=1)[0]).all()
    assert (channel != watch(throughput(**BOTH), 50, seed=1)[0]).any()


def test_each_link_follows_its_chain_from_its_steady_state():
    transitions = np.array([[0.7, 0.3, 0], [0, 0.6, 0.4], [0.1, 0, 0.9]])
    channel = Channel([0, 1, 2], transitions=[transitions, transitions[::-1, ::-1]] * 1000)
    states = watch(throughput(topology="star:2000", channel=channel, rate=0), 40)[0]
    for own in (states[:, ::2], 2 - states[:, 1::2]):
        np.testing.assert_allclose(np.bincount(own[0]) / 1000, [4 / 19, 3 / 19, 12 / 19], atol=0.05)
        moves = np.bincount((3 * own[:-1] + own[1:]).ravel(), minlength=9).reshape(3, 3)
        np.testing.assert_allclose(moves / moves.sum(axis=1, keepdims=True), transitions, atol=0.02)
        assert not moves[transitions == 0].any()


def test_bursts_have_the_mean_and_the_memory_of_their_chain():
    env = throughput(topology="star:2000", arrivals="markov:0.25,10", rate=2)
    queues = [env.reset(seed=0)[0]["queues"]]
    queues += [env.step(np.zeros(2000))[0]["queues"] for _ in range(100)]
    packets = np.diff(queues, axis=0)
    assert packets[0].mean() == pytest.approx(2, abs=0.3)
    assert packets.mean() == pytest.approx(2, abs=0.12)  # Four standard errors.
    on = packets > 0  # Poisson(8) is hardly ever 0.
    assert on.mean() == pytest.approx(0.25, abs=0.015)
    assert on[1:][on[:-1]].mean() == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize("as_file", [False, True])
def test_a_channel_trace_holds_row_t_in_slot_t_and_then_ends(as_file, tmp_path):
    trace = channel = np.array([[1, 0, 2], [0, 3, 1], [2, 2, 0]])
    if as_file:
        np.savetxt(channel := tmp_path / "channel.csv", trace, "%d", ",")
    env = throughput(topology=PATH, channel=channel, capacity=10, rate=0)
    assert (watch(env, 3)[0] == 10 * trace[[0, 1, 2, 2]]).all()
    with pytest.raises(InputError, match="the channel is a trace of 3 slots"):
        env.step([0, 0, 0])
    with pytest.raises(InputError, match="horizon is 4, but the channel is a trace of 3 slots"):
        throughput(topology=PATH, channel=channel, horizon=4, rate=0)
    env = evacuation(topology=PATH, channel=channel, backlog=50)
    env.reset(seed=0)
    assert [env.step([1, 1, 1])[3] for _ in range(3)] == [False, False, True]


@pytest.mark.parametrize("arguments", [TWO_HOP, BOTH | {"channel": "markov:0.2,20"}])
def test_a_maximal_schedule_evacuates_within_the_default_horizon(arguments):
    env = evacuation(**arguments | {"rate": None}, backlog="uniform:0,20")
    for seed in range(5):
        env.reset(seed=seed)
        while not any((step := env.step(np.ones(12)))[2:4]):
            pass
        assert step[2]


def test_a_workload_that_is_whole_is_not_rounded_up():
    for share in (0.1, 0.3, 0.7, 0.9):
        env = evacuation(topology=[(0, 1)], channel=f"markov:{share},50", backlog=63)
        assert env.reset(seed=0)[0]["workload"][0] == 630 // round(10 * share)


def test_a_conflict_is_named():
    env = throughput(topology=PATH, interference="two-hop", on_conflict="raise", rate=0)
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"links 0 a-b and 2 c-d conflict \(interference: two-hop"):
        env.step([1, 0, 1])


def test_a_step_that_the_solver_gives_up_on_changes_nothing():
    task = BOTH | {"topology": "grid:45x45", "capacity": 1, "rate": 0.001}
    env = throughput(**task, action="link_weight")
    env.reset(seed=0, options={"backlog": 9})
    before, weights = env._batch.rows.blocks.copy(), np.ones(env.action_space.shape)
    with pytest.raises(InputError, match=r'budget.*solver="local"'):
        env.step(weights)
    assert (env._batch.rows.blocks == before).all()
    assert env.step(-weights)[4]["slot"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"conflicts": "star:3", "topology": "grid"}, "takes no topology"),
        ({"conflicts": "star:3", "interference": "two-hop"}, "takes no interference"),
        ({"interference": "two-hop", "action": "node_priority"}, "node_priority.*beyond one hop"),
        ({"interference": "range:1", "topology": PATH}, "positions"),
        ({"channel": "uniform:0,4", "capacity": 10**9}, "capacity times the channel"),
        ({"channel": "on-off:0.001", "topology": PATH, "backlog": 10**13}, "limit of 1,000,000,"),
        ({"arrivals": "markov:0.5"}, "write it as markov:P,L"),
        ({"arrivals": Channel([0])}, "never on"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        throughput(rate=0.1, **arguments).reset(seed=0)


def test_a_vector_that_pauses_for_ctrl_c_steps_every_row():
    paused, plain = (
        gym.make_vec("NSB/Throughput-v0", 9, action="link_weight", **BOTH) for _ in "ab"
    )
    for env in (paused, plain):
        env.reset(seed=0)
    for _ in range(10):
        paused._works[0].sets.effort[0] = MAX_SOLVER_STEPS
        actions = plain.action_space.sample()
        assert data_equivalence(paused.step(actions), plain.step(actions), exact=True)


def test_a_network_that_is_matched_by_regions_sees_its_channel():
    env = evacuation(topology=nx.path_graph(5000), channel="on-off:0.5", action="link_weight")
    on = env.reset(seed=0)[0]["channel"]
    runs = [len(list(run)) for value, run in itertools.groupby(on) if value]
    assert env.step(np.ones(len(on)))[4]["served"] == sum((run + 1) // 2 for run in runs)

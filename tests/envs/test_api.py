"""The environment as Gymnasium and users' programs meet it."""

import copy
import pickle

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

import nsb_gym
from nsb_gym import InputError, wrappers
from tests.common import ACTIONS, OBSERVATIONS, PATH, assert_schedule, evacuation, throughput


@pytest.mark.parametrize("make", [throughput, evacuation])
@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_gymnasium_checker_passes(make, action, observation):
    env = make(action=action, observation=observation, backlog=3)
    check_env(env.unwrapped, skip_render_check=True)


def test_a_wrapped_environment_is_rebuilt_from_its_json_spec():
    env = wrappers.EvacuationReward(evacuation(topology="net"), shaping=0.5, gamma=0.9)
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert (rebuilt.shaping, rebuilt.gamma, rebuilt.unwrapped.network.n_links) == (0.5, 0.9, 6)


@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_spaces_do_not_depend_on_the_load_and_hold_the_largest_state(observation):
    light = throughput(observation=observation, load=0.1)
    heavy = throughput(observation=observation, rate=10**6, backlog=10**15 // 24)
    assert light.observation_space == heavy.observation_space
    heavy.reset(seed=0)
    assert light.observation_space.contains(heavy.step([0] * 24)[0])


def test_a_network_past_the_limit_on_packets_stops():
    env = throughput(rate=10**6, backlog=10**15 // 24)
    env.reset(seed=0)
    env.step([0] * 24)
    for run in (lambda: env.step([0] * 24), lambda: nsb_gym.simulate(env, "mwm")):
        with pytest.raises(InputError, match="more than the limit"):
            run()


def test_samples_of_the_matching_space_are_matchings():
    env = throughput(topology="mesh")
    mask = np.array([1, 0] + [2] * 77, np.int8)
    for _ in range(20):
        masked = env.action_space.sample(mask)
        assert masked[:2].tolist() == [1, 0]
        for sample in (env.action_space.sample(), masked):
            assert_schedule(env.unwrapped.network.links, np.ones(79), sample)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("action", ACTIONS)
def test_a_copy_taken_mid_episode_continues_identically(duplicate, action):
    env = wrappers.DriftReward(throughput(action=action, arrivals="file", backlog="uniform:0,9"))
    env.reset()
    for _ in range(7):
        env.step(env.action_space.sample())
    twin = duplicate(env)
    actions = [env.action_space.sample() for _ in range(30)]
    first, second = ([*map(e.step, actions), e.reset(), e.step(actions[0])] for e in (env, twin))
    assert data_equivalence(tuple(first), tuple(second), exact=True)


def test_nothing_is_shared_with_the_caller():
    graph, rate, backlog = nx.path_graph(3), np.full(2, 0.25), np.array([4, 4])
    env = throughput(topology=graph, rate=rate, backlog=backlog)
    graph.add_edge(0, 2)
    rate[:] = backlog[:] = env.unwrapped.rate[:] = 0
    state, info = env.reset(seed=0)
    assert (state["queues"].tolist(), env.unwrapped.rate.tolist()) == ([4, 4], [0.25, 0.25])
    state["queues"][:] = info["schedule"][:] = -5
    assert env.step([0, 0])[0]["queues"].min() >= 4


def test_what_a_topology_carries_is_the_default():
    graph = nx.Graph([(0, 1, {"packets": 7, "rate": 0.5, "capacity": 2})])
    env = throughput(topology=graph)
    assert (env.unwrapped.rate, env.unwrapped.capacity, env.reset()[1]["backlog"]) == (0.5, 2, 0)
    assert throughput(topology=graph, load=0.5).unwrapped.rate == 1
    assert nsb_gym.simulate(evacuation(topology=graph), "nsb").evacuation_time == 4
    assert evacuation(topology=nx.MultiGraph([(0, 1)] * 3)).reset()[1]["backlog"] == 3


def test_load_scales_the_rates_to_the_boundary_of_odd_sets_too():
    assert throughput().unwrapped.rate == pytest.approx([0.9 / 4] * 24)
    env = throughput(topology="cycle:3", rate=[1, 2, 3], load=1.2)
    assert env.unwrapped.rate == pytest.approx([0.2, 0.4, 0.6])


def test_reset_options_and_configure_make_a_curriculum():
    env = throughput(topology=PATH, rate=[1, 1, 0], load=0)
    assert env.reset(options={"load": 0.5, "backlog": 2})[1]["backlog"] == 6
    assert env.reset()[1]["backlog"] == 0
    assert env.unwrapped.rate.tolist() == [0.25, 0.25, 0]
    env.step([0, 0, 0])
    env.unwrapped.configure(rate=500, backlog=1)
    assert env.step([0, 0, 0])[4]["arrived"] < 100
    assert env.reset()[1]["backlog"] == env.reset()[1]["backlog"] == 3
    assert env.step([0, 0, 0])[4]["arrived"] > 1000


def test_a_backlog_function_draws_afresh_from_the_seed():
    env = evacuation(backlog=lambda rng, network: rng.integers(99, size=network.n_links))
    first, second, again = (env.reset(seed=seed)[0]["queues"].tolist() for seed in (1, None, 1))
    assert first == again != second


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"topology": "gird"}, 'did you mean "grid"'),
        ({"topology": nx.empty_graph(3)}, "no links"),
        ({"arrivals": "poison"}, 'did you mean "poisson"'),
        ({"arrivals": "poisson:2"}, "write it as poisson"),
        ({"arrivals": "file:0"}, "P of file:P"),
        ({"arrivals": "file:1e-12"}, "files of up to"),
        ({"arrivals": "bernoulli", "rate": 2}, "at most 1"),
        ({"arrivals": "zipf", "rate": 600}, "below 499.5"),
        ({"arrivals": np.ones((5, 23))}, r"\(slots, 24\), found shape \(5, 23\)"),
        ({"arrivals": [[1], [1, 2]]}, "unequal length"),
        ({"arrivals": np.full((2, 24), 0.5)}, "slot 0 on link .* whole number"),
        ({"arrivals": np.ones((2, 24)), "load": 0.5}, "takes no load"),
        ({"arrivals": lambda rng: 0}, r"process\(rng, rate, slot\)"),
        ({"rate": -1}, "rate must be at least 0"),
        ({"rate": float("nan")}, "rate must be a finite number"),
        ({"rate": 1e300}, "rate must be at most"),
        ({"rate": [0.1] * 5}, "5 values"),
        ({"rate": 0, "load": 0.5}, "every rate is 0"),
        ({"load": "high"}, "load must be a finite number"),
        ({"load": 1e300}, "at load 1e\\+300, the rate"),
        ({"backlog": 2.5}, "backlog must be a whole number"),
        ({"backlog": "uniform:5,1"}, "uniform:LOW,HIGH"),
        ({"backlog": lambda: 0}, r"backlog\(rng, network\)"),
        ({"capacity": 0}, "capacity must be at least 1"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"action": "node-priority"}, 'did you mean "node_priority"'),
        ({"observation": "image"}, "choose from state, features, graph"),
        ({"reward": None, "on_conflict": "ignore"}, "choose from repair, raise"),
        ({"reward": "delay"}, 'unknown reward "delay"'),
        ({"lod": 0.9}, 'unknown argument "lod"; did you mean "load"'),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        throughput(**arguments)


@pytest.mark.parametrize("arguments", [{"arrivals": "poisson"}, {"rate": 0.1}, {"load": 0.5}])
def test_evacuation_refuses_traffic(arguments):
    with pytest.raises(InputError, match="evacuation has no arrivals"):
        evacuation(**arguments)


def test_step_before_reset_is_refused_even_after_a_failed_reset():
    env = throughput()
    with pytest.raises(InputError, match='did you mean "load"'):
        env.reset(options={"lod": 1})
    with pytest.raises(gym.error.ResetNeeded, match="reset"):
        env.step([0] * 24)


@pytest.mark.parametrize(
    ("mode", "bad", "message"),
    [
        ("matching", [1, 0], r"shape \(3,\).*found shape \(2,\)"),
        ("matching", 1, r"found shape \(\)"),
        ("matching", [0, 0.5, 0], "0 or 1, found 0.5 for link 1"),
        ("matching", [0, np.nan, 0], "found nan"),
        ("matching", np.array(["1", "0", "0"]), "must hold numbers"),
        ("matching", None, "must hold numbers"),
        ("matching", [[1], 0, 0], "array of shape"),
        ("matching", [0, 1, 1], r'links 1 .*b.*c.* and 2 .*c.*d.* share node "c"'),
        ("node_priority", [0, 0, np.nan, 0], "finite, found nan at index 2"),
        ("link_weight", [0, np.inf, 0], "finite, found inf"),
        ("sequential", 4, "or 3 to end the slot, found 4"),
        ("sequential", -1, "found -1"),
        ("sequential", 0.5, "found 0.5"),
        ("sequential", np.nan, "found nan"),
        ("sequential", 1, "links 0 .* and 1 .* conflict"),
    ],
)
def test_a_failed_call_changes_nothing(mode, bad, message):
    arguments = {"topology": PATH, "action": mode, "backlog": 5, "on_conflict": "raise"}
    env, twin = throughput(**arguments), throughput(**arguments)
    good = np.zeros(env.action_space.shape, env.action_space.dtype)
    for one in (env, twin):
        one.reset(seed=0)
        one.step(good)
    with pytest.raises(InputError, match=message):
        env.step(bad)
    with pytest.raises(InputError, match="backlog"):
        env.reset(seed=1, options={"load": 0.1, "backlog": lambda rng, network: -1})
    good = good + 3 * (mode == "sequential")
    after = [tuple(one.step(good) for _ in range(20)) for one in (env, twin)]
    assert data_equivalence(*after, exact=True)

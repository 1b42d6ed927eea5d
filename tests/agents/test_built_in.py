"""Policies as callables: ties, batches, modes, copies and bad input."""

import copy
import pickle
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import chisquare

import nsb_gym
from nsb_gym import InputError
from tests.common import ACTIONS, OBSERVATIONS, REFERENCE, by_hand, evacuation, throughput

NODE_BASED = REFERENCE[:3]


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize(
    ("topology", "equals"), [("star:5", 5), ("cycle:4", 2), ("cycle:5", 5), ("complete:5", 15)]
)
def test_equal_matchings_are_equally_likely(name, topology, equals):
    env = evacuation(topology=topology, backlog=3)
    policy, state = nsb_gym.make_policy(name, env, seed=0), env.reset()[0]
    counts = Counter(policy(state).tobytes() for _ in range(3000))
    assert len(counts) == equals
    assert chisquare(list(counts.values())).pvalue > 1e-4


@pytest.mark.parametrize("name", REFERENCE)
def test_the_seed_decides_the_ties(name):
    env = evacuation(topology="complete:9")
    state = env.reset()[0]
    first, again, other = (nsb_gym.make_policy(name, env, seed=s)(state) for s in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


WIDE = [1, 2] * 39 + [3]


def schedules(name, make=throughput, **arguments):
    env = make(topology="mesh", horizon=40, **arguments)
    steps = {info["slot"]: info["schedule"] for _, _, info in reversed(list(by_hand(env, name, 4)))}
    return [steps[slot].tolist() for slot in range(1, 30)]


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize(
    ("action", "observation"),
    [*((a, "state") for a in ACTIONS[1:]), *(("sequential", o) for o in OBSERVATIONS[1:])],
)
def test_a_teacher_gives_the_same_schedules_in_every_mode(name, action, observation):
    if action == "node_priority" and name not in NODE_BASED:
        with pytest.raises(InputError, match=f'"{name}" is not a ranking of nodes'):
            schedules(name, action=action)
    else:
        modes = {"action": action, "observation": observation}
        assert schedules(name, **modes) == schedules(name)
        wide = {"make": evacuation, "capacity": WIDE, "backlog": 11}
        assert schedules(name, **wide, **modes) == schedules(name, **wide)


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize("action", ["link_weight", "sequential"])
def test_the_state_gives_the_same_schedules_on_wide_links(name, action):
    assert schedules(name, capacity=WIDE, action=action) == schedules(name, capacity=WIDE)


@pytest.mark.parametrize(
    ("name", "modes"),
    [
        *((name, {"action": "node_priority"}) for name in NODE_BASED),
        *((name, {"observation": "features"}) for name in (*REFERENCE[:5], "learned")),
        ("nsb", {"observation": "graph", "action": "node_priority"}),
    ],
)
def test_modes_that_hide_how_full_a_link_is_come_with_a_warning(name, modes):
    env = throughput(capacity=2, **modes)
    with pytest.warns(UserWarning, match=f'"{name}" depends on how full .* as if no link were'):
        teacher = nsb_gym.make_policy(name, env)
    if name == "nsb":
        assert env.action_space.contains(teacher(env.reset(seed=0)[0]))


def test_a_policy_that_ignores_load_reads_features_at_any_capacity():
    assert schedules("mm", capacity=WIDE, observation="features") == schedules("mm", capacity=WIDE)


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_a_batch_acts_as_policies_with_consecutive_seeds(action, observation):
    modes = {"action": action, "observation": observation, "horizon": 12}
    envs = gym.make_vec("NSB/Throughput-v0", num_envs=3, **modes)
    policy, (observations, _) = nsb_gym.make_policy("nsb", envs, seed=7), envs.reset(seed=7)
    singles = [by_hand(throughput(**modes), "nsb", seed) for seed in (7, 8, 9)]
    for steps in zip(*singles, strict=False):
        actions, state = policy.predict(observations)
        assert envs.action_space.contains(actions)
        assert state is None
        observations, *_, infos = envs.step(actions)
        assert infos["schedule"].tolist() == [info["schedule"].tolist() for _, _, info in steps]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copied_policy_continues_identically(duplicate):
    env = evacuation(topology="complete:9")
    policy, state = nsb_gym.make_policy("nsb", env), env.reset()[0]
    policy(state)
    twin = duplicate(policy)
    for _ in range(5):
        assert twin(state).tolist() == policy(state).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"queues": np.ones(23, int)}, r'"queues" must have shape \(24,\)'),
        ({"queues": np.full(24, -1)}, '"queues" must be at least 0'),
        ({"queues": np.full(24, 0.5)}, '"queues" must be a whole number'),
        ({"queues": np.full(24, 2**62)}, '"queues" must be at most'),
        ({"queues": np.full(24, 10**15)}, "holds more than"),
        ({"served_last": np.full(16, 2)}, '"served_last" must be at most 1'),
        ({"frame_slot": 3}, '"frame_slot" must be at most 2'),
    ],
)
def test_an_impossible_observation_is_refused_and_changes_nothing(change, message):
    env = evacuation()
    policy, twin = (nsb_gym.make_policy("nsb", env, seed=0) for _ in range(2))
    state = env.reset()[0]
    assert policy(state).tolist() == twin(state).tolist()
    with pytest.raises(InputError, match=message):
        policy(state | change)
    assert policy(state).tolist() == twin(state).tolist()


def test_other_things_than_an_observation_are_refused():
    env = evacuation()
    policy = nsb_gym.make_policy("nsb", env)
    policy(env.reset()[0])
    with pytest.raises(InputError, match=r"must be a dict.*found tuple"):
        policy(env.reset())
    with pytest.raises(InputError, match='has no "queues"'):
        policy({})


def test_features_that_no_longer_tell_the_state_are_refused():
    env = evacuation(observation="features")
    policy = nsb_gym.make_policy("nsb", env)
    with pytest.raises(InputError, match="not normalised"):
        policy(env.reset()[0] / 3)
    with pytest.raises(InputError, match='observation="state"'):
        policy(env.reset(options={"backlog": 10**7})[0])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lcnsb", {}, 'unknown policy "lcnsb"; did you mean "lc-nsb"'),
        ("nsb", {"alfa": 1}, 'did you mean "alpha"'),
        ("nsb", {"alpha": 1.5}, "alpha must be at most 1"),
        ("nsb:alpha", {}, "OPTION=NUMBER"),
        ("lc-nsb", {"groups": 0}, "groups must be at least 1"),
        ("mm", {"alpha": 0.5}, "takes no options"),
        ("mwm:alpha=-1", {}, "alpha must be at least 0"),
        ("nsb", {"seed": -1}, "seed must be at least 0"),
        ("runs/absent", {}, "runs/absent is not a folder"),
    ],
)
def test_bad_arguments_are_named(name, options, message):
    with pytest.raises(InputError, match=message):
        nsb_gym.make_policy(name, throughput(), **options)


def test_a_foreign_environment_is_refused():
    with pytest.raises(InputError, match="found CartPoleEnv"):
        nsb_gym.make_policy("nsb", gym.make("CartPole-v1"))

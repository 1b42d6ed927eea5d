import hashlib
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from nsb_gym import bounds, simulate
from nsb_gym.suite import GENERAL, SUITE

IDS = [name for name, spec in gym.registry.items() if spec.namespace == "NSB"]

# Published results depend on these tasks. A change here needs a new version of the id.
DIGESTS = {
    "NSB/Throughput-v0": "a9de7af7eb89",
    "NSB/Evacuation-v0": "4a0171c2b226",
    "NSB/Throughput-Grid-v0": "81c17f976388",
    "NSB/Throughput-Mesh-v0": "fb503bd46467",
    "NSB/Throughput-Random-v0": "08ca3ada1bbc",
    "NSB/Throughput-Switch-v0": "f560ed0f1a60",
    "NSB/Throughput-SwitchDiagonal-v0": "2324e28bc245",
    "NSB/Throughput-Net-v0": "e8787df9e260",
    "NSB/Throughput-OddCycles-v0": "0a6c6d416746",
    "NSB/Evacuation-Spider-v0": "573244670bc6",
    "NSB/Evacuation-Regular-v0": "484eb3b1badc",
    "NSB/Evacuation-Random-v0": "9adf8d422a4c",
    "NSB/Evacuation-Net-v0": "54c4a2355845",
    "NSB/Evacuation-OddCycles-v0": "751e05d7c748",
}


def digest(name):
    """The network, the evaluation, and the first observations under a fixed round robin."""
    env, benchmark = gym.make(name), SUITE.get(name)
    links = env.unwrapped.network.links
    record = [links.tolist(), benchmark and benchmark[2:]]
    for seed in benchmark.seeds[:2] if benchmark else (0, 1):
        observations = [env.reset(seed=seed)[0]]
        for slot in range(7):
            observations.append(env.step(np.arange(len(links)) == slot % len(links))[0])
        record += [{key: seen[key].tolist() for key in sorted(seen)} for seen in observations]
    return hashlib.sha256(repr(record).encode()).hexdigest()[:12]


def test_the_registry_is_the_table():
    assert set(IDS) == {*GENERAL, *SUITE} == set(DIGESTS)


@pytest.mark.parametrize("name", IDS)
def test_an_id_never_changes(name):
    assert digest(name) == DIGESTS[name]


@pytest.mark.parametrize("name", IDS)
def test_an_id_is_a_sound_environment(name):
    spec = gym.spec(name)
    assert json.loads(json.dumps(spec.kwargs)) == spec.kwargs
    env = gym.make(EnvSpec.from_json(spec.to_json()))
    assert f"/{env.unwrapped.objective}-" in name.lower()
    check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.parametrize("name", SUITE)
def test_nothing_beats_the_bound_of_a_task(name):
    env, (_, _, seeds, slots, warmup) = gym.make(name), SUITE[name]
    network = env.unwrapped.network
    run = simulate(env, "nsb", seeds[0], slots, warmup)
    if slots is None:
        bound = bounds.evacuation(network, env.reset(seed=seeds[0])[0]["queues"])
        assert bound == simulate(env, "planner", seeds[0]).evacuation_time <= run.evacuation_time
    else:
        assert bounds.load(network, env.unwrapped.rate) == pytest.approx(0.9)
        assert bounds.mean_backlog(env) < run.mean_backlog


def test_diagonal_traffic():
    rate = gym.make("NSB/Throughput-SwitchDiagonal-v0").unwrapped.rate.reshape(8, 8)
    assert rate == pytest.approx(0.6 * np.eye(8) + 0.3 * np.roll(np.eye(8), 1, axis=1))


def test_odd_cycles_leave_room_in_evacuation():
    env = gym.make("NSB/Evacuation-OddCycles-v0")
    assert env.unwrapped.network.n_nodes >= 30
    seeds = SUITE[env.spec.id].seeds[:10]
    best, *others = (
        np.mean([simulate(env, policy, seed).evacuation_time for seed in seeds])
        for policy in ("planner", "nsb", "mwm", "gmm")
    )
    assert min(others) > 1.04 * best


def test_odd_cycles_leave_room_in_throughput():
    env = gym.make("NSB/Throughput-OddCycles-v0", action="link_weight")
    links = env.unwrapped.network.links
    groups = [(links == node).any(axis=1) for node in range(32) if node % 4 != 3]
    groups += [np.isin(links, (node, node + 1, node + 2)).all(axis=1) for node in range(0, 32, 4)]
    shared = np.array(groups, float).T @ np.array(groups, float)

    def knows_triangles(observation):
        weight = shared @ observation["queues"] * (observation["queues"] > 0)
        return weight / max(weight.max(), 1)

    best, nsb, mwm = (
        simulate(env, policy, 0, 12_000, 2_000).mean_backlog
        for policy in (knows_triangles, "nsb", "mwm")
    )
    assert bounds.mean_backlog(env) < best < 0.8 * min(nsb, mwm)

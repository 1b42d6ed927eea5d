"""Arrival processes, traces and users' own."""

import numpy as np
import pytest
from scipy import optimize, stats

import nsb_gym
from nsb_gym import InputError
from nsb_gym.network import as_network, read_trace
from tests.common import ACTIONS, PATH, by_hand, throughput


def draws(arrivals, rate, slots=300, topology="complete:30"):
    """What arrives on each link in each slot, seen by serving nothing."""
    env = throughput(topology=topology, arrivals=arrivals, rate=rate)
    queues = [env.reset(seed=0)[0]["queues"]]
    queues += [env.step(0 * queues[0])[0]["queues"] for _ in range(slots)]
    return np.diff(queues, axis=0)


def zipf_pmf(rate):
    k = np.arange(1000)
    s = optimize.fsolve(lambda s: np.average(k, weights=(k + 1.0) ** -s[0]) - rate, 2.5)[0]
    return (k + 1.0) ** -s / ((k + 1.0) ** -s).sum()


def file_pmf(rate, p):
    return p * stats.poisson.pmf(np.arange(1000), rate / p) + (1 - p) * (np.arange(1000) == 0)


@pytest.mark.parametrize(
    ("arrivals", "rate", "pmf"),
    [
        ("poisson", 0.2, stats.poisson.pmf(np.arange(100), 0.2)),
        ("poisson", 900, stats.poisson.pmf(np.arange(2000), 900)),
        ("bernoulli", 0.3, np.array([0.7, 0.3])),
        ("file", 0.2, file_pmf(0.2, 0.1)),
        ("file:0.02", 3, file_pmf(3, 0.02)),
        ("zipf", 0.2, zipf_pmf(0.2)),
        ("zipf", 2, zipf_pmf(2)),
    ],
)
def test_a_process_has_its_mean_and_distribution(arrivals, rate, pmf):
    sample, k = draws(arrivals, rate).ravel(), np.arange(len(pmf))
    assert abs(sample.mean() - rate) < 4 * np.sqrt(pmf @ (k - rate) ** 2 / len(sample))
    counts, expected = np.bincount(sample, minlength=len(pmf)), pmf * len(sample)
    rare = expected < 10
    counts, expected = (
        np.append(x[~rare], [x[rare].sum()] * int(rare.any())) for x in (counts, expected)
    )
    assert stats.chisquare(counts, expected).pvalue > 1e-3
    values, chances = throughput(arrivals=arrivals).unwrapped.arrivals.distribution(rate)
    assert values @ chances == pytest.approx(rate, rel=1e-9)


def test_links_and_slots_are_independent():
    sample = draws("poisson", 1, slots=1000, topology="complete:12")
    shifted = np.hstack([sample[1:], sample[:-1]])
    correlation = np.corrcoef(shifted.T) - np.eye(shifted.shape[1])
    assert np.abs(correlation).max() < 5 / np.sqrt(len(shifted))


def test_each_link_has_its_own_rate():
    sample = draws("bernoulli", {("b", "a"): 1, ("c", "d"): 0.5}, 1000, PATH)
    assert sample.mean(axis=0) == pytest.approx([1, 0, 0.5], abs=0.05)


def bursts(rng, rate, slot):
    return rng.poisson(2 * rate) * (slot % 2)


@pytest.mark.parametrize("arrivals", ["zipf", bursts])
def test_arrivals_depend_on_the_seed_alone(arrivals):
    def arrived(name, action="matching", seed=5):
        env = throughput(arrivals=arrivals, action=action, horizon=60)
        return [info["arrived"] for _, _, info in by_hand(env, name, seed) if info["arrived"]]

    assert all(arrived("nsb", action) == arrived("mm") for action in ACTIONS)
    assert arrived("mm") != arrived("mm", seed=6)


def test_episodes_after_one_seed_differ_and_repeat():
    def episodes():
        env = throughput(rate=5)
        env.reset(seed=1)
        return [env.reset() and env.step([0] * 24)[0]["queues"].tolist() for _ in range(2)]

    first, second = episodes()
    assert first != second
    assert episodes() == [first, second]


def test_a_trace_replays_from_an_array_or_a_file(tmp_path):
    path, trace = tmp_path / "trace.csv", [[0, 2, 0], [0, 0, 0], [1, 0, 3]]
    path.write_text("slot,source,target,packets\n0,c,b,2\n2,a,b,1\n2,c,d,3\n")
    for arrivals in (trace, path, str(path)):
        assert draws(arrivals, None, 3, PATH).tolist() == trace
        assert nsb_gym.simulate(throughput(topology=PATH, arrivals=arrivals), "nsb").slots == 3


def test_a_run_may_not_outlast_its_trace():
    with pytest.raises(InputError, match="horizon is 9, but the arrivals are a trace of 2 slots"):
        throughput(topology=PATH, arrivals=np.ones((2, 3)), horizon=9)
    with pytest.raises(InputError, match="slots is 9"):
        nsb_gym.simulate(throughput(topology=PATH, arrivals=np.ones((2, 3))), "nsb", slots=9)


def test_a_process_that_fails_costs_the_episode_nothing():
    faults = []

    def flaky(rng, rate, slot):
        packets = rng.poisson(rate + 3)
        return faults.pop() if faults else packets

    env, twin = (throughput(topology=PATH, arrivals=flaky) for _ in range(2))
    env.reset(seed=0)
    twin.reset(seed=0)
    faults.append([1, -1, 1])
    with pytest.raises(InputError, match=r"arrivals in slot 0 of link .* must be at least 0"):
        env.step([0, 0, 0])
    with pytest.raises(InputError, match="0 or 1"):
        env.step([0, 7, 0])
    assert env.step([0] * 3)[0]["queues"].tolist() == twin.step([0] * 3)[0]["queues"].tolist()


def test_what_read_trace_returns_is_a_trace(tmp_path):
    (path := tmp_path / "log.csv").write_text("time,source,target\n0.1,a,b\n0.4,a,b\n1.2,c,d\n")
    rows = read_trace(path, as_network(PATH), slot_length=0.5)
    env = throughput(topology=PATH, arrivals=rows)
    env.reset(seed=0)
    steps = [env.step([0, 0, 0]) for _ in range(3)]
    assert [(step[4]["arrived"], step[3]) for step in steps] == [(2, False), (0, False), (1, True)]
    with pytest.raises(InputError, match="row 2 of the trace's links must be at most 2"):
        throughput(topology=PATH, arrivals=rows._replace(links=rows.links + 1))

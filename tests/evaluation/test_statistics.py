"""Intervals cover what they claim to, and no verdict flatters."""

import math

import numpy as np
import pytest
from scipy import stats

import nsb_gym
from nsb_gym import bounds
from nsb_gym.evaluation.statistics import relative_difference
from tests.common import evacuation, throughput

# Each draws a policy's figures and NSB's. The first's mean is 1.5 times the second's.
SHAPES = {
    "independent": lambda rng, size: (rng.normal(30, 1, size), rng.normal(20, 3, size)),
    "steady NSB": lambda rng, size: (rng.normal(30, 5, size), rng.normal(20, 0.1, size)),
    "shifted": lambda rng, size: ((b := rng.normal(20, 3, size)) + rng.normal(10, 0.3, size), b),
    "gamma": lambda rng, size: ((b := rng.gamma(16, 1, size)) + rng.gamma(16, 0.5, size), b),
    "log-normal": lambda rng, size: (
        (b := rng.lognormal(0, 0.3, size)) * 1.5 * rng.lognormal(-0.005, 0.1, size),
        b,
    ),
}
APART = [(0, 1), (2, 3), (3, 4)]


def ratio(own, other):
    return relative_difference(dict(enumerate(own)), dict(enumerate(other)))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seeds", [2, 3, 5, 10, 30])
def test_the_ratios_interval_covers_93_to_97_percent(shape, seeds):
    trials = np.stack(SHAPES[shape](np.random.default_rng(0), (3000, seeds)), axis=1).tolist()
    found = [ratio(*trial) for trial in trials]
    assert 0.93 < np.mean([each.low <= 0.5 <= each.high for each in found]) < 0.97


def test_a_ratio_at_its_extremes():
    own = [5, 7, 11, 15.5, 9]
    half = ratio(own, [2 * value for value in own])
    assert (half.low, half.high) == pytest.approx((-0.5, -0.5))
    known = ratio(own, [4] * 5)
    interval = stats.ttest_1samp(own, 0).confidence_interval()
    assert (known.low, known.high) == pytest.approx(np.array(interval) / 4 - 1)
    assert ratio(own, [0] * 5) is None
    for lone in (ratio([3], [2]), ratio([3, 0], [2, 0])):
        assert (lone.mean, math.isnan(lone.low), math.isnan(lone.high)) == (0.5, True, True)


def test_an_unfinished_run_leaves_its_policy_no_mean():
    env = evacuation(topology=[(0, 1)], backlog="uniform:1,20", horizon=10)
    packets = np.array([env.reset(seed=seed)[1]["backlog"] for seed in range(10)])
    cut, whole = (nsb_gym.compare(env, ["mwm"], slots=n, tails=True) for n in (10, 20))
    summary = cut["mwm"]
    assert 0 < summary.unfinished == (packets > 10).sum() < 10
    figures = [summary.evacuation_time, summary.mean_delay, summary.difference, summary.gap]
    assert {*figures, *summary.tails.values()} == {None}
    assert "Allow more slots" in str(cut)
    assert cut.bound == whole["mwm"].evacuation_time.mean == packets.mean()
    assert whole["mwm"].gap == 0


def test_unstable_runs_count_in_the_mean():
    class SometimesFloods:
        def __call__(self, rng, rate, slot):
            if slot == 0:
                self.packets = 2 * (rng.random() < 0.2)
            return self.packets

    env = throughput(topology=[(0, 1)], arrivals=SometimesFloods(), backlog=100)
    result = nsb_gym.compare(env, ["nsb"], 20, 64)
    floods = sum(run.queues[0] == 164 for run in result["nsb"].runs)
    assert 0 < result["nsb"].unstable == floods < 20
    rise = 31.5 * (floods - (20 - floods)) / 20
    assert result["nsb"].mean_backlog.mean == pytest.approx(100 + rise)
    assert "counts unstable runs" in str(result)


def test_a_policy_that_is_always_unstable_has_no_mean_and_no_pairs():
    result = nsb_gym.compare(throughput(topology="net", load=0.95), ["nsb", "mwm"], 10, 10_000)
    assert (result["nsb"].unstable, result["nsb"].mean_backlog) == (10, None)
    assert (result["mwm"].unstable, result["mwm"].difference) == (0, None)
    assert "10/10 unstable" in str(result)
    assert "NSB has no mean" in str(result)


def test_a_delay_is_passed_over_only_where_there_were_no_packets():
    def gives_up_on_2(state):
        return state["queues"] == 1

    env = throughput(topology=[(0, 1)], rate=0, backlog="uniform:0,2", horizon=5)
    result = nsb_gym.compare(env, ["mwm", gives_up_on_2], 20)
    packets = np.array([run.backlogs[0] for run in result["mwm"].runs])
    assert set(packets) == {0, 1, 2}
    assert result["mwm"].mean_delay.mean == pytest.approx((packets[packets > 0].mean() + 1) / 2)
    assert result["gives_up_on_2"].mean_backlog is not None
    assert result["gives_up_on_2"].mean_delay is None


@pytest.mark.parametrize(
    ("load", "seeds", "note"),
    [(0.99, 3, "too short to settle"), (1, 3, "No policy is stable"), (0.5, 1, "no interval")],
)
def test_the_table_warns_of_figures_that_look_too_good(load, seeds, note):
    assert note in str(nsb_gym.compare(throughput(load=load), ["nsb"], seeds, 30))


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ({"topology": "star:3", "load": 1}, "unstable"),
        ({"topology": "star:3", "rate": 1 / 3, "arrivals": "bernoulli"}, "unstable"),
        ({"topology": "star:3", "load": 1, "arrivals": "bernoulli", "capacity": 3}, "ok"),
        ({"topology": APART, "rate": [1, 0.1, 0.1], "arrivals": "bernoulli"}, "ok"),
        ({"topology": APART, "rate": [1, 0.5, 0.5], "arrivals": "bernoulli"}, "unstable"),
    ],
)
def test_load_1_is_stable_only_where_the_bottlenecks_arrivals_never_vary(arguments, status):
    env = throughput(**arguments)
    assert nsb_gym.simulate(env, "mwm", slots=2000).status == status
    assert (bounds.mean_backlog(env) == math.inf) == (status == "unstable")

"""Unreliable links in each bound, against formulas, published optima and runs."""

import numpy as np
import pytest

from nsb_gym import Channel, InputError, bounds, compare, simulate
from tests.common import evacuation, throughput

# Pavse and colleagues' two queues at one server.
TWO_QUEUES = {"topology": "star:2", "arrivals": "bernoulli", "rate": [0.2, 0.1]}
TWO_QUEUES |= {"success": [0.3, 0.8]}


def test_the_load_counts_the_attempts_that_a_packet_needs():
    assert bounds.load("star:2", [0.2, 0.1], success=[0.3, 0.8]) == pytest.approx(2 / 3 + 1 / 8)
    assert bounds.load(conflicts="cycle:5", rate=0.1, success=0.5) == pytest.approx(0.5)
    assert bounds.load("star:2", 0.15, channel="on-off:0.5", success=0.5) == pytest.approx(0.8)
    assert bounds.bottleneck([(0, 1), (2, 3)], rate=[0.5, 0.2], success=[1, 0.25]).links == (1,)
    with pytest.raises(InputError, match="success"):
        bounds.load("grid", 1, success=0)


def test_the_evacuation_bound_is_on_the_mean_time():
    assert bounds.evacuation("star:1", 1, success=0.4) == 2.5
    assert bounds.evacuation(conflicts="cycle:5", success=0.5) == pytest.approx(5)
    assert bounds.evacuation("cycle:5", success=0.99) == 3  # Even without a failure.
    task = {"backlog": [5, 3, 4], "capacity": [2, 1, 3], "success": [0.3, 0.9, 0.5]}
    result = compare(evacuation(topology="star:3", **task), ["mwm"], 300)
    assert result.bound == bounds.evacuation("star:3", **task) == pytest.approx(10 + 10 / 3 + 4)
    assert result["mwm"].evacuation_time.low < result.bound < result["mwm"].evacuation_time.high


@pytest.mark.parametrize(("rate", "success"), [(0.2, 0.3), (0.5, 0.9), (0.05, 0.1)])
def test_one_link_follows_the_formula(rate, success):
    env = throughput(topology="star:1", arrivals="bernoulli", rate=rate, success=success)
    expected = rate * (1 - rate) / (success - rate)
    assert bounds.mean_backlog(env) == pytest.approx(expected)
    assert bounds.optimal_backlog(env).value == pytest.approx(expected, rel=1e-4)


def test_the_optima_of_two_queues_at_one_server():
    steady = bounds.optimal_backlog(throughput(**TWO_QUEUES), 50)
    on_off = Channel([0, 1], [[0.05, 0.95], [0.5, 0.5]])
    fading = bounds.optimal_backlog(throughput(**TWO_QUEUES, channel=on_off), 50)
    assert (steady.value, fading.value) == pytest.approx((2.723, 3.524), abs=1e-3)
    assert max(steady.dropped, fading.dropped) < 1e-5
    assert bounds.mean_backlog(throughput(**TWO_QUEUES)) == pytest.approx(steady.value, rel=1e-4)


def test_the_truncations_loss_follows_the_formula_for_one_place():
    task = {"topology": "star:1", "arrivals": "bernoulli", "rate": 0.2}
    for service in ({"success": 0.3}, {"success": 0.6, "channel": "on-off:0.5"}):
        optimum = bounds.optimal_backlog(throughput(**task, **service), 1)
        assert optimum.dropped == pytest.approx(0.7 * 0.2 / (0.2 + 0.3 * 0.8))


def test_the_long_run_bound_is_below_the_optimum():
    rng = np.random.default_rng(0)
    for topology in ("star:3", "grid:1x4", "cycle:3") * 2:
        task = {"capacity": rng.integers(1, 3, 3), "success": rng.uniform(0.4, 1, 3)}
        env = throughput(topology=topology, rate=rng.random(3) + 0.2, load=0.45, **task)
        optimum = bounds.optimal_backlog(env, 16)
        assert optimum.dropped < 1e-4
        assert 0.6 * optimum.value < bounds.mean_backlog(env) <= optimum.value * 1.001


@pytest.mark.parametrize("model", [{}, {"interference": "two-hop", "channel": "uniform:0,2"}])
def test_no_policy_is_below_hindsight(model):
    env = throughput(topology="net", success=np.linspace(0.3, 1, 6), load=0.8, **model)
    for seed, (slots, warmup) in enumerate([(3, 0), (20, 19), (60, 0), (150, 50)] * 2):
        least = bounds.hindsight(env, seed, slots, warmup)
        for policy in ("nsb", "mwm", "gmm"):
            assert least <= simulate(env, policy, seed, slots, warmup).mean_backlog


def test_hindsight_meets_the_failures_that_a_run_does():
    env = throughput(topology="star:1", success=0.5, load=0.9)
    held = simulate(env, "mwm", 3, 400).mean_backlog
    assert 0.98 * held <= bounds.hindsight(env, 3, 400) <= held


def test_a_buffer_leaves_a_comparison_without_a_bound():
    result = compare(throughput(buffer=2, load=1.5), ["mwm"], 2, 100)
    assert (result.bound, result["mwm"].gap, result["mwm"].unstable) == (None, None, 0)
    assert "Bound" not in str(result)

"""Tail metrics, against a queue of timestamps."""

from collections import deque

import numpy as np
import pytest

import nsb_gym
from tests.common import by_hand, evacuation, throughput


@pytest.mark.parametrize("fading", [{}, {"channel": "uniform:0,3", "rate": 0.5}])
def test_tails_equal_a_queue_of_timestamps(fading):
    capacity, warmup = np.arange(24) % 3 + 1, 150
    env = throughput(arrivals="file", capacity=capacity, backlog=4, horizon=700, **fading)
    lines, delays, longest = [deque() for _ in capacity], [[] for _ in capacity], 0
    for slot, (state, _, info) in enumerate(by_hand(env, "mwm", 0)):
        longest = max(longest, state["queues"].max() * (slot >= warmup))
        for link, line in enumerate(lines):
            line.extend([slot] * (state["queues"][link] - len(line)))
            for _ in range(
                min(len(line), state.get("channel", capacity)[link]) * info["schedule"][link]
            ):
                delays[link] += [slot - line.popleft() + 1] * (slot >= warmup)
    assert any(lines)
    for own, line in zip(delays, lines, strict=True):
        own += [700 - seen + 1 for seen in line]
    tails = nsb_gym.simulate(env, "mwm", warmup=warmup, tails=True).tails
    quantiles = np.quantile(np.concatenate(delays), [0.5, 0.95, 0.99], method="inverted_cdf")
    means = np.array([np.mean(own) for own in delays])
    assert [tails.delay_median, tails.delay_p95, tails.delay_p99] == quantiles.tolist()
    assert tails.max_queue == longest
    assert tails.fairness == pytest.approx(means.sum() ** 2 / (24 * (means**2).sum()))


def test_the_delay_of_an_evacuation_counts_each_slot_of_waiting():
    run = nsb_gym.simulate(evacuation(topology=[(0, 1)], backlog=100), "nsb", tails=True)
    assert (run.evacuation_time, run.mean_delay, run.tails.delay_p95) == (100, 50.5, 95)


def test_a_starved_links_packets_count_in_the_delays_and_the_fairness():
    def starve(state):
        return np.array([1, 0])

    arrivals = np.tile([1, 0], (100, 1))
    env = throughput(topology=[(0, 1), (2, 3)], arrivals=arrivals, backlog=[1, 3])
    result = nsb_gym.compare(env, ["mwm", starve], 2, warmup=50, tails=True)
    fair, unfair = (summary.runs[0].tails for summary in result.values())
    assert (fair.delay_p99, fair.fairness, fair.starved_links) == (1, 1, 0)
    assert (unfair.delay_median, unfair.delay_p95, unfair.starved_links) == (1, 101, 1)
    assert unfair.fairness == pytest.approx(102**2 / (2 * (1 + 101**2)))
    assert str(result).count("starved") == 1
    assert "starve starved a link in 2/2 runs" in str(result)


def test_packets_that_never_leave_have_a_delay():
    env = evacuation(topology=[(0, 1)], backlog=10**9, horizon=20)
    assert nsb_gym.simulate(env, "mwm", tails=True).tails.delay_median == 21

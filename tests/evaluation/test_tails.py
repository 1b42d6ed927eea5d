"""Tail metrics, against a queue of timestamps."""

from collections import deque

import numpy as np
import pytest

import nsb_gym
from tests.common import by_hand, evacuation, throughput


def test_tails_equal_a_queue_of_timestamps():
    capacity, warmup = np.arange(24) % 3 + 1, 150
    env = throughput(arrivals="file", capacity=capacity, backlog=4, horizon=700)
    lines, delays, longest = [deque() for _ in capacity], [[] for _ in capacity], 0
    for slot, (state, _, info) in enumerate(by_hand(env, "mwm", 0)):
        longest = max(longest, state["queues"].max() * (slot >= warmup))
        for link, line in enumerate(lines):
            line.extend([slot] * (state["queues"][link] - len(line)))
            for _ in range(min(len(line), capacity[link]) * info["schedule"][link]):
                delays[link] += [slot - line.popleft() + 1] * (slot >= warmup)
    tails = nsb_gym.simulate(env, "mwm", warmup=warmup, tails=True).tails
    quantiles = np.quantile(np.concatenate(delays), [0.5, 0.95, 0.99], method="inverted_cdf")
    means = np.array([np.mean(own) for own in delays])
    assert [tails.delay_median, tails.delay_p95, tails.delay_p99] == quantiles.tolist()
    assert tails.max_queue == longest
    assert tails.fairness == pytest.approx(means.sum() ** 2 / (24 * (means**2).sum()))


def test_the_delay_of_an_evacuation_counts_each_slot_of_waiting():
    run = nsb_gym.simulate(evacuation(topology=[(0, 1)], backlog=100), "nsb", tails=True)
    assert (run.evacuation_time, run.mean_delay, run.tails.delay_p95) == (100, 50.5, 95)

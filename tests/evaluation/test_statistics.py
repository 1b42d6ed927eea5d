"""Intervals cover what they claim to, and no verdict flatters."""

import math

import pytest

import nsb_gym
from nsb_gym import bounds
from tests.common import throughput

APART = [(0, 1), (2, 3), (3, 4)]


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

"""Reading the `channel` argument, and the steady states of chains."""

import numpy as np
import pytest

from nsb_gym import Channel, InputError
from nsb_gym.dynamics.channels import as_channel, mean_rate
from nsb_gym.network import as_network
from tests.common import PATH

NETWORK = as_network(PATH)


def test_the_steady_state_is_what_the_chain_tends_to():
    rng = np.random.default_rng(0)
    transitions = rng.dirichlet(np.ones(5), (20, 5))
    transitions[:, :, 4] = 0  # Nothing leads to the last state.
    transitions /= transitions.sum(axis=2, keepdims=True)
    steady = Channel(range(5), transitions=transitions).probabilities
    np.testing.assert_allclose(steady, np.linalg.matrix_power(transitions, 500)[:, 0], atol=1e-12)
    assert not steady[:, 4].any()
    assert Channel([0, 2], transitions=[[0, 1], [1, 0]]).mean == 1


@pytest.mark.parametrize(
    ("channel", "mean"),
    [
        ("fixed", 1),
        ("on-off:0.3", 0.3),
        ("markov:0.2,1000000", 0.2),
        ("uniform:1,4", 2.5),
        (Channel([[0, 1], [0, 2], [3, 3]], [0.5, 0.5]), [0.5, 1, 3]),
        (Channel([False, True], [[0, 1], [0.5, 0.5], [0.9, 0.1]]), [1, 0.5, 0.1]),
        ([[0, 1, 2], [1, 1, 0]], [0.5, 1, 1]),
        (lambda rng, slot: [[0, 1, 2], [1, 1, 0]][slot], [0.5, 1, 1]),
        (lambda rng, slot: slot % 2 == 0, 0.5),
    ],
)
def test_the_mean_rate(channel, mean):
    capacity = np.array([1, 2, 10])
    found = mean_rate(as_channel(channel, NETWORK), capacity)
    np.testing.assert_allclose(found, capacity * mean, rtol=1e-13)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ("onoff:0.5", 'did you mean "on-off"'),
        ("on-off", "write it as on-off:P"),
        ("fixed:1", "write it as fixed"),
        ("on-off:nan", "P of on-off:P must be a finite number"),
        ("on-off:1.5", "at most 1"),
        ("on-off:0", "link a-b is never on"),
        ("on-off:1e-9", "too rarely"),
        ("markov:0.9,2", "mean length at least 9"),
        ("markov:1,2", "below 1"),
        ("markov:0.5,0.5", "at least 1"),
        ("uniform:3,2", "at least 3"),
        ("uniform:0,2.5", "whole number"),
        ("uniform:0,1000000000", "at most 1,024 states"),
        ("missing.csv", "missing.csv"),
        (0.5, r"shape \(slots, 3\)"),
        ([[1, 0, 1]], "link b-c is never on"),
        ([[1, -1, 1]], "slot 0 on link b-c must be at least 0"),
        (lambda rng: 1, r"called as channel\(rng, slot\)"),
        (lambda rng, slot: [1, 1], "channel in slot 0"),
        (Channel([[1, 2]] * 4), "for 4 links"),
    ],
)
def test_a_bad_channel_is_refused(channel, message):
    with pytest.raises(InputError, match=message):
        as_channel(channel, NETWORK)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"probabilities": [0.5, 0.6]}, "sum to 1, found a sum of 1.1"),
        ({"probabilities": [1.5, -0.5]}, r"probabilities\[1\] must be at least 0"),
        ({"probabilities": [1]}, r"shape \(2,\) or \(links, 2\)"),
        ({"transitions": [[1, 0], [0.5, 0.4]]}, r"transitions\[1\] must sum to 1"),
        ({"transitions": np.eye(2)}, "no single steady state: neither of the states 0 and 1"),
        ({"transitions": [[1, 0], [1]]}, "unequal length"),
        ({"probabilities": [1, 0], "transitions": np.eye(2)}, "not both"),
        ({"values": [0.5, 1]}, "whole number"),
        ({"values": []}, "must have shape"),
        ({"values": range(5000)}, "at most 1,024 states"),
        ({"values": [[0, 1]] * 2, "probabilities": [[0, 1]] * 3}, "for 2 links, but"),
    ],
)
def test_a_bad_chain_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Channel(**{"values": [0, 1]} | arguments)

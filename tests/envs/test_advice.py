"""What an unknown argument, or an action of the wrong kind, is told."""

import re

import gymnasium as gym
import numpy as np
import pytest

from nsb_gym import InputError
from tests.common import ACTIONS, throughput


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_argument_is_pythons_error_too(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as error:
        make("NSB/Throughput-v0", frameskip=1)
    assert isinstance(error.value, InputError)


def hints(env, action):
    env.reset(seed=0)
    with pytest.raises(InputError) as error:
        env.step(action)
    return re.findall(r'action="(\w+)"', str(error.value))


@pytest.mark.parametrize(
    ("mode", "meant"),
    [
        (mode, meant)
        for mode in ACTIONS
        for meant in ACTIONS
        if mode != meant and (mode, meant) != ("link_weight", "matching")  # 0 and 1 are weights.
    ],
)
def test_an_action_of_another_mode_names_that_mode(mode, meant):
    space = throughput(action=meant).action_space
    space.seed(0)
    action = space.sample()
    assert hints(throughput(action=mode), action) == [meant]
    assert hints(gym.make_vec("NSB/Throughput-v0", 2, action=mode), [action] * 2) == [meant]


@pytest.mark.parametrize(
    ("arguments", "action", "modes"),
    [
        ({"topology": "net"}, [0.5] * 6, ["node_priority", "link_weight"]),
        ({"interference": "two-hop"}, [0.5] * 16, []),
        ({}, [np.nan] * 24, []),
        ({}, [1] * 5, []),
        ({}, 25, []),
        ({}, 0.5, []),
    ],
)
def test_a_hint_names_only_modes_that_would_take_the_action(arguments, action, modes):
    assert hints(throughput(**arguments), action) == modes

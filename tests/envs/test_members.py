"""`call`, `get_attr` and `set_attr` of the native vector environment, against Gymnasium's."""

import gymnasium as gym
import numpy as np
import pytest

from nsb_gym import InputError, simulate
from nsb_gym.wrapped_env import WrappedEnv

ID = "NSB/Throughput-GridDiscrete-v0"


@pytest.fixture
def pair():
    """The second environment of each has a load of its own."""
    both = [gym.make_vec(ID, 3, mode, render_mode="ansi") for mode in (None, "sync")]
    for envs in both:
        envs.reset(seed=0, options={"backlog": "uniform:0,1"})
        envs.reset(options={"reset_mask": np.arange(3) == 1, "load": 0.3})
    return both


@pytest.mark.parametrize(
    "name",
    ["rate", "capacity", "objective", "action_space", "render_mode", "action_masks", "render"],
)
def test_each_environment_answers_for_itself(pair, name):
    native, sync = pair
    assert type(native.get_attr(name)) is tuple
    np.testing.assert_equal(native.get_attr(name), sync.get_attr(name))
    np.testing.assert_equal(native.call(name), sync.call(name))


def test_a_call_takes_arguments(pair):
    for envs in pair:
        assert envs.call("configure", load=0.4) == (None,) * 3
        envs.reset()
        assert np.array(envs.call("get_wrapper_attr", "rate")) == pytest.approx(0.1)


@pytest.mark.parametrize("name", ["colour", "load", "reset", "fork", "np_random_seed"])
def test_the_batch_does_not_answer_in_their_place(pair, name):
    with pytest.raises(AttributeError, match=name):
        pair[0].call(name)


@pytest.mark.parametrize(
    ("name", "advice"),
    [("load", r"configure\(load="), ("horizon", "give it to gym.make"), ("lod", "configure")],
)
def test_a_setting_is_refused(pair, name, advice):
    with pytest.raises(InputError, match=advice):
        pair[0].set_attr(name, [1, 2, 3])
    assert not hasattr(pair[0], name)


def test_either_kind_is_taken_apart(pair):
    for envs in pair:
        wrapped = WrappedEnv(envs)
        assert (wrapped.is_single, wrapped.inner.spec.id, wrapped.out_of_reach) == (False, ID, [])
        with pytest.warns(UserWarning, match="only its first"):
            run = simulate(envs, "nsb", slots=50)
        assert run.mean_backlog == simulate(gym.make(ID), "nsb", slots=50).mean_backlog


@pytest.mark.parametrize("seed", [np.int64(7), np.uint8(7), np.array(7), np.arange(7, 10)])
def test_numpy_integers_are_seeds(seed):
    envs, other = (gym.make_vec(ID, 3, backlog="uniform:0,9") for _ in range(2))
    np.testing.assert_array_equal(envs.reset(seed=seed)[0], other.reset(seed=7)[0])
    if np.ndim(seed) == 0:
        assert (envs.np_random_seed, envs.np_random.random()) == (7, other.np_random.random())

"""The ids that end in Continuous and Discrete."""

import json
import re

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

import nsb_gym
from nsb_gym import InputError
from nsb_gym.cli import main
from nsb_gym.suite import GENERAL, SUITE, check_id

RANKED = ["Grid", "Mesh", "Random", "Switch", "SwitchDiagonal"]
NET = "NSB/Evacuation-Net-v0"


def flat(name, form):
    return name.replace("-v0", f"{form}-v0")


@pytest.mark.parametrize("name", [*GENERAL, *SUITE])
def test_a_flat_form_is_its_task_in_other_modes(name):
    ranked = name in [f"NSB/Throughput-{task}-v0" for task in RANKED]
    weights = "move_weight" if "flows" in gym.spec(name).kwargs else "link_weight"
    actions = {"Continuous": "node_priority" if ranked else weights, "Discrete": "sequential"}
    for form, space in {"Continuous": gym.spaces.Box, "Discrete": gym.spaces.Discrete}.items():
        spec = EnvSpec.from_json(gym.spec(flat(name, form)).to_json())
        modes = {"action": actions[form], "observation": "features"}
        assert spec.kwargs == gym.spec(name).kwargs | modes
        envs = gym.make_vec(spec, 2)
        assert type(envs.single_action_space) is space
        assert len(envs.single_observation_space.shape) == 1


@pytest.mark.parametrize("form", ["Continuous", "Discrete"])
def test_a_flat_form_keeps_its_evaluation(form, tmp_path, capsys):
    name, policies = flat(NET, form), ["nsb", "mm"]
    expected = nsb_gym.compare(gym.make(NET), policies).to_dict()
    assert expected["seeds"] == list(SUITE[NET].seeds)
    for env in (gym.make(name), gym.make_vec(name, 2)):
        assert nsb_gym.compare(env, policies).to_dict() == expected
    with pytest.raises(SystemExit):
        main(["compare", "--env", name, "--policies", "nsb,mm", "--json"])
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(expected))
    rows = nsb_gym.sweep({"ids": [NET, name], "policies": ["mm"]}, tmp_path, workers=1).rows
    plain, own = (
        {row["seed"]: row["evacuation_time"] for row in rows if row["env"] == one}
        for one in (NET, name)
    )
    assert own == plain
    assert sorted(own) == expected["seeds"]


def test_a_flat_form_keeps_its_run_length():
    result = nsb_gym.compare(gym.make("NSB/Throughput-NetDiscrete-v0"), ["nsb"], seeds=1)
    assert (result.slots, result.warmup) == (50_000, 10_000)


@pytest.mark.parametrize(
    ("name", "action"),
    [
        ("NSB/Throughput-NetContinuous-v0", "link_weight"),
        ("NSB/Evacuation-NetDiscrete-v0", "sequential"),
        ("NSB/EvacuationDiscrete-v0", "sequential"),
        ("NSB/Throughput-RingDiscrete-v0", "sequential"),
    ],
)
def test_training_takes_the_modes_of_a_flat_form(name, action):
    pytest.importorskip("stable_baselines3")
    from nsb_gym import sb3
    from nsb_gym.sb3.settings import interpret

    def made(name, **arguments):
        (env,), _ = interpret(None, {"env": name, **arguments})
        return env

    plain = made(re.sub("Continuous|Discrete", "", name))
    assert made(name).spec.kwargs == plain.spec.kwargs | {"action": action}
    assert made(name, action="matching").spec.kwargs["action"] == "matching"
    assert sb3.make_vec_env(name, 2).action_space == made(name).action_space


def test_an_unknown_id_gets_short_advice():
    with pytest.raises(InputError, match='did you mean "NSB/Throughput-MeshContinuous-v0"'):
        check_id("NSB/Throughput-MeshContinous-v0")
    with pytest.raises(InputError, match="choose from NSB/Throughput-v0") as error:
        check_id("CartPole")
    assert "Discrete" not in str(error.value)

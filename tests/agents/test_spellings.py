"""Every door takes the same spellings of a policy, and gives the same run."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import nsb_gym
from nsb_gym import InputError, compare, make_policy, simulate
from nsb_gym.cli import main
from nsb_gym.drawing.picture import Painter
from nsb_gym.render import save_gif
from tests.common import throughput

SOURCE = """
def act(observation):
    return observation["queues"] > 0

def make(env, seed):
    ends = env.unwrapped.network.links
    return lambda observation: observation["workload"][ends].min(axis=1) > 0 & observation["queues"]

def weigh(observation):
    return observation["queues"] / 64

def weigh_alone(observation):
    return weigh(observation)

weigh_alone.modes = ("link_weight", "state")

class Counting:
    slots = 0

    def reset(self):
        self.slots = 0

    def __call__(self, observation):
        self.slots += 1
        return act(observation) * (self.slots % 7 > 0)

counting = Counting()

class Made:
    def __init__(self, env, seed):
        self.skip = seed % 24

    def __call__(self, observation):
        return act(observation) * [link != self.skip for link in range(24)]
"""
SPELLINGS = [
    "mwm",
    "mine.py:act",
    "mine:act",
    "mine.py:make",
    "mine.py:Made",
    "mine.py:weigh_alone",
    "mine.py:counting",
    {"policy": "mine.py:weigh", "action": "link_weight"},
    {"factory": "mine.py:make"},
]


@pytest.fixture(autouse=True)
def beside_a_file(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("policy", SPELLINGS, ids=str)
def test_each_door_gives_the_run_of_simulate(policy, monkeypatch, capsys):
    env = throughput()
    runs = tuple(simulate(env, policy, seed, 30) for seed in range(2))
    assert compare(env, {"it": policy}, 2, 30)["it"].runs == runs

    made, (observation, _) = make_policy(policy, env, seed=1), env.reset(seed=1)
    for _ in range(30):
        observation = env.step(made(observation))[0]
    assert observation["queues"].tolist() == runs[1].queues.tolist()
    assert simulate(env, made, 0, 30) == runs[0]

    shown, paint = [], Painter.frame
    monkeypatch.setattr(Painter, "frame", lambda *given: shown.append(given[1]) or paint(*given))
    save_gif(env, [policy], "a.gif", seed=1, slots=30, max_frames=2, size=256)
    assert shown[-1][0].scene.queues.tolist() == runs[1].queues.tolist()

    if isinstance(policy, str):
        with pytest.raises(SystemExit, match="0"):
            main(f"compare --policies {policy} --seeds 2 --slots 30 --warmup 0 --json".split())
        printed = json.loads(capsys.readouterr().out)["policies"][0]["runs"]
        assert [run["mean_backlog"] for run in printed] == [run.mean_backlog for run in runs]


def test_a_sweep_gives_them_too():
    sample = {"factory": lambda env, seed: lambda _: env.action_space.sample()}
    policies = {str(index): policy for index, policy in enumerate([*SPELLINGS, sample])}
    spec = {"policies": policies, "seeds": 2, "slots": 30, "warmup": 0}
    rows = nsb_gym.sweep(spec, "out", workers=1, progress=False).rows
    runs = [run for row in compare(throughput(), policies, 2, 30).values() for run in row.runs]
    assert [row["mean_backlog"] for row in rows] == [run.mean_backlog for run in runs]


def test_a_policy_with_its_own_modes_acts_as_in_an_environment_with_them():
    mine = {"policy": "mine.py:weigh", "action": "link_weight", "observation": "state"}
    expected = simulate(throughput(action="link_weight"), "mine.py:weigh", slots=50)
    env = throughput(action="sequential", observation="features")
    made = make_policy(mine, env, seed=0)
    assert simulate(env, mine, slots=50) == simulate(env, lambda o: made(o), slots=50) == expected


def test_the_object_of_a_method_is_reset_and_a_seed_is_offered():
    class Mine:
        def reset(self, seed):
            self.rng = np.random.default_rng(seed)

        def act(self, observation):
            return self.rng.integers(2, size=24)

    env, mine = throughput(), Mine()
    assert simulate(env, mine.act, 4, 20) == simulate(env, mine.act, 4, 20)


def test_sampled_actions_follow_the_seed_unless_the_user_has_seeded_them():
    env = throughput()

    def run():
        return simulate(env, lambda _: env.action_space.sample(), slots=40)

    first = run()
    assert run() == first
    env.action_space.seed(5)
    assert first != run() != run()


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("mine.py:absent", "mine.py defines no absent"),
        ("other.py:act", "no such file"),
        ("run/model.zip", "give the folder that training wrote"),
        ({"factory": "mine.py:act"}, r"factory\(env, seed\)"),
        ({"policy": "nsb", "factory": print}, "one of policy and factory"),
        ({"policy": "mine.py:act", "acton": "matching"}, 'did you mean "action"'),
        ({"policy": "mine.py:act", "action": "weights"}, "unknown action"),
        ("weights.pt", "load weights.pt yourself"),
        (lambda: 0, "must take one observation"),
        (lambda observation: None, "returned None"),
        (lambda observation, info: observation["queues"], "takes only the observation"),
        (SimpleNamespace(get_action=print), r"pass its \.get_action"),
        (SimpleNamespace(predict=lambda observation: [0] * 24), r"must return \(action, state\)"),
        ({"name": "x"}, "the key policy is missing"),
    ],
)
def test_a_wrong_spelling_is_named(policy, message):
    with pytest.raises(InputError, match=message):
        simulate(throughput(), policy)

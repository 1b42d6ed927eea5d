"""Users' functions and models reach the workers, and a change to them is noticed."""

import functools
import json
import shutil
import statistics
import sys
import types
import warnings

import gymnasium as gym
import numpy as np
import pytest

import nsb_gym
from nsb_gym.sweeps.fingerprint import fingerprint
from nsb_gym.sweeps.user_code import named_function, pickled, saved_model
from tests.common import throughput
from tests.sweeps.support import PATIENCE, ROOT, contents, in_threads, started

PACKAGE = {
    "lab/__init__.py": "",
    "lab/policies.py": "from .weights import scale\ndef act(o): return scale * (o['queues'] > 0)",
    "lab/weights.py": "from constants import scale",
    "constants.py": "scale = 1",
    "mine.py": "def act(o):\n    from lab import policies\n    return policies.act(o)",
}
SCRIPT = """
import json, numpy as np, nsb_gym
from dataclasses import dataclass

NAMES, TABLE = {"a", "b", "c", "d"}, np.arange(3)

@dataclass
class Weighted:
    power: float
    def __call__(self, observation):
        return observation["queues"] ** self.power > len(NAMES & {"a", "x"}) - TABLE[1]

done = []
spec = {"policies": [Weighted(2), lambda o: Weighted(1)(o)], "seeds": 1, "slots": 5}
results = nsb_gym.sweep(spec, "out", workers=1, progress=done.append)
print(json.dumps([len(done), results.failures]))
"""


def write_package(folder):
    (folder / "lab").mkdir()
    for name, text in PACKAGE.items():
        (folder / name).write_text(text)


def heaviest(observation, sign=1):
    return sign * observation["workload"] / (1 + observation["workload"].max())


def test_every_kind_of_function_gives_the_runs_of_simulate(tmp_path, monkeypatch):
    write_package(tmp_path)
    monkeypatch.chdir(tmp_path)

    def bursts(rng, rate, slot):
        return rng.poisson(rate * 2 * (slot % 2))

    def start(rng, network):
        return rng.integers(0, 9, network.n_links)

    def greedy(observation):
        return observation["queues"] > 0

    lightest = functools.partial(heaviest, sign=-1)
    policies = {
        "file": "mine.py:act",
        "module": "lab.policies:act",
        "closure": greedy,
        "factory": {"factory": lambda env, seed: greedy},
        "partial": {"policy": lightest, "action": "node_priority"},
        "installed": {"policy": "operator:neg", "observation": "features"},
    }
    spec = {"arrivals": [bursts], "policies": policies, "environment": {"backlog": start}}

    def edit_the_source(share):
        (tmp_path / "constants.py").write_text("scale = 0")

    results = in_threads(spec | {"seeds": 2, "slots": 40}, "out", progress=edit_the_source)
    for row in results.rows[:-2]:
        action, policy = (
            ("node_priority", lightest) if row["policy"] == "partial" else ("matching", greedy)
        )
        env = gym.make("NSB/Throughput-v0", arrivals=bursts, backlog=start, action=action)
        assert (
            row["mean_backlog"] == nsb_gym.simulate(env, policy, row["seed"], 40, 20).mean_backlog
        )
    assert [row["policy"] for row in results.failures] == ["installed"] * 2  # Its shape is wrong.
    assert not {"lab", "constants"} & set(sys.modules)
    assert str(tmp_path) not in sys.path

    before = contents(tmp_path / "out")
    with pytest.raises(nsb_gym.InputError, match='the policy "file" has changed'):
        in_threads(spec | {"seeds": 2, "slots": 40}, "out")
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("reference", ["mine.py:act", "lab.policies:act"])
@pytest.mark.parametrize("edited", ["lab/policies.py", "lab/weights.py", "constants.py"])
def test_a_digest_covers_the_modules_that_are_imported(tmp_path, reference, edited):
    write_package(tmp_path)
    before = named_function(reference, tmp_path).digest
    (tmp_path / "unrelated.py").write_text("x = 1")
    assert named_function(reference, tmp_path).digest == before
    (tmp_path / edited).write_text(PACKAGE[edited] + "\nx = 1")
    assert named_function(reference, tmp_path).digest != before


def test_an_installed_module_that_changes_midway_is_not_run(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "installed_lab", None)
    del sys.modules["installed_lab"]
    (tmp_path / "installed_lab.py").write_text("def act(o): return 0")
    function = named_function("installed_lab:act", tmp_path / "elsewhere")
    (tmp_path / "installed_lab.py").write_text("def act(o): return 1")
    with pytest.raises(nsb_gym.InputError, match="not as it was when the sweep began"):
        function.loaded().__enter__()


def test_a_saved_model_runs_until_it_is_replaced(tmp_path):
    pytest.importorskip("nsb_gym.sb3", exc_type=ImportError)
    model = shutil.copytree(ROOT / "tests" / "sb3" / "format_1", tmp_path / "model")
    spec = {"topologies": "net", "seeds": 1, "slots": 30}
    spec["policies"] = {"folder": model, "zip": model / "model.zip"}
    rows = in_threads(spec, tmp_path / "out").rows
    alone = nsb_gym.simulate(gym.make("NSB/Throughput-v0", topology="net"), model, 0, 30, 15)
    assert [row["mean_backlog"] for row in rows] == [alone.mean_backlog] * 2

    before = saved_model(model)
    with (model / "run.json").open("a") as file:
        file.write("\n")
    with pytest.raises(nsb_gym.InputError, match="not as it was when the sweep began"):
        before.loaded()
    with pytest.raises(nsb_gym.InputError, match="has changed since"):
        in_threads(spec, tmp_path / "out")


def test_a_callable_is_told_from_one_with_other_code_or_values():
    def scaled(factor):
        return lambda observation: factor * heaviest(observation)

    def with_helper(source):
        scope = {"__name__": "notebook"}
        exec(f"def helper(): return {source}\ndef act(o): return helper()", scope)
        return scope["act"]

    def variants():
        yield from map(scaled, [1, 2, np.ones(3), np.zeros(3), np.random.default_rng(0)])
        yield from map(with_helper, ["1", "2", "helper()"])
        yield from (functools.partial(heaviest, sign=sign) for sign in (1, -1))
        yield from (nsb_gym.make_policy("nsb", throughput(), seed=seed) for seed in (0, 1))

    digests = [pickled(variant).digest for variant in variants()]
    assert len(set(digests)) == len(digests)
    assert list(map(fingerprint, variants())) == digests


def test_a_script_needs_no_main_guard_and_resumes_in_another_process(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    for hash_seed, runs in [("1", 2), ("2", 0)]:
        command, variables = [sys.executable, "script.py"], {"PYTHONHASHSEED": hash_seed}
        with started(command, variables, cwd=tmp_path, stdout=-1) as script:
            output, errors = script.communicate(timeout=PATIENCE)
        assert (errors, json.loads(output)) == ("", [runs, []])


RULE = """
import nsb_gym

POWER = 0.5

@nsb_gym.link_policy
def nsb(link):
    return link.workload**POWER

def served(slot):
    return 1.0
"""


def test_a_rule_of_the_users_runs_and_its_digest_follows_the_function(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "rules_of_mine", module := types.ModuleType("rules_of_mine"))
    (tmp_path / "mine.py").write_text(RULE)
    exec(RULE, vars(module))
    env = throughput(topology="net")
    policies = {"file": "mine.py:nsb", "rule": module.nsb}
    policies["object"] = nsb_gym.make_policy(module.nsb, env)
    spec = {"topologies": "net", "policies": policies, "seeds": 1, "slots": 200}
    spec["environment"] = {"reward": "mine.py:served"}
    expected = nsb_gym.simulate(env, module.nsb, 0, 200, 100).mean_backlog
    assert [row["mean_backlog"] for row in in_threads(spec, "out").rows] == [expected] * 3
    in_threads(spec, "out", progress=pytest.fail)
    module.POWER = 2
    with pytest.raises(nsb_gym.InputError, match='the policy "rule" has changed'):
        in_threads(spec, "out")


def test_the_digests_of_the_packages_values_never_change():
    """Folders store them. If this fails, give the value its old form in `fingerprint.py`."""
    rule = nsb_gym.link_policy(statistics.mean)
    values = [rule, nsb_gym.node_policy(statistics.mean), nsb_gym.link_policy]
    values += [nsb_gym.make_policy("gmm", throughput(), 1)]
    assert list(map(fingerprint, values)) == [
        "f88683b69275dd18",
        "5d14a361abd8afbe",
        "e309fae813bbef22",
        "b2a192e4a637a8b7",
    ]


def test_a_model_keeps_its_normalisation_and_an_older_sweep_of_it_is_not_resumed(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    env = throughput(topology="net", action="link_weight", observation="features")
    venv = sb3.common.vec_env.VecNormalize(sb3.common.vec_env.DummyVecEnv([lambda: env]))
    model = sb3.PPO("MlpPolicy", venv, n_steps=64, n_epochs=1, seed=0).learn(64)
    spec = {"topologies": "net", "policies": model, "seeds": 2, "slots": 200}
    digest = fingerprint(model)
    run = nsb_gym.simulate(throughput(topology="net"), model, 0, 200, 100)
    assert fingerprint(model) == digest
    assert in_threads(spec, tmp_path).rows[0]["mean_backlog"] == run.mean_backlog

    record, table = tmp_path / "sweep.json", tmp_path / "results.csv"
    record.write_text(record.read_text().replace("results version", ""))
    table.write_bytes(table.read_bytes()[:-1])
    with pytest.raises(nsb_gym.InputError, match='1 of its rows would now differ, of "PPO"'):
        in_threads(spec, tmp_path)
    venv.obs_rms.mean += 1
    assert fingerprint(model) != digest


def test_a_warning_in_the_runs_is_given_once(tmp_path):
    def doubtful(observation):
        warnings.warn("this may mislead", stacklevel=1)
        return observation["queues"] > 0

    with pytest.warns(UserWarning, match="this may mislead") as caught:
        in_threads({"policies": doubtful, "loads": [0.5, 0.6], "seeds": 2, "slots": 5}, tmp_path)
    assert [warning.filename for warning in caught] == [in_threads.__code__.co_filename]

"""What releases 272b403 and 8ae60f7 wrote into `stored/` still opens."""

import csv
import json
import shutil
from contextlib import nullcontext

import pytest

import nsb_gym
from nsb_gym.sweeps import read_results
from tests.common import throughput
from tests.release.trained import STORED, TASKS, behaviour, train

SWEEPS = ["own", "wide", "ids", "channels", "interference", "conflicts", "bursts", "hindsight"]
SWEEPS += ["rules", "files", "models"]


def read(path):
    return json.loads(path.read_text())


def assert_holds(new, old):
    """`new` has all that `old` has, and may have further keys."""
    if isinstance(old, dict):
        for key in old.keys() - {"version"}:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-4, abs=1e-5) if isinstance(old, float) else old)


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_is_read_whole(name):
    with (STORED / name / "results.csv").open() as file:
        written = [float(row["mean_backlog"]) for row in csv.DictReader(file)]
    with pytest.warns(UserWarning, match="may now differ") if name == "wide" else nullcontext():
        results = read_results(STORED / name)
    assert ([row["mean_backlog"] for row in results.rows], results.missing) == (written, 0)


@pytest.mark.parametrize(("name", "backlog"), [("mlp_features", 2.44), ("mlp_state", 2.47)])
def test_a_model_acts_as_it_did(name, backlog):
    pytest.importorskip("torch")
    run = nsb_gym.simulate(throughput(topology="net", load=0.6), STORED / name, 3, 500)
    assert run.mean_backlog == backlog


@pytest.mark.parametrize("name", TASKS)
def test_a_model_gives_the_outputs_that_it_did(name):
    pytest.importorskip("torch")
    assert_holds(behaviour(name), read(STORED / f"{name}.json"))


@pytest.mark.parametrize("name", [name for name in TASKS if name != "interrupted"])
def test_a_finished_run_is_recognised_and_not_trained_again(name, tmp_path):
    pytest.importorskip("torch")
    folder = shutil.copytree(STORED / name, tmp_path / name)
    result = train(name, folder, progress=pytest.fail)
    assert_holds(result.to_dict(), read(STORED / name / "result.json"))
    assert (folder / "model.zip").read_bytes() == (STORED / name / "model.zip").read_bytes()


def test_an_interrupted_run_resumes_from_its_last_round(tmp_path):
    pytest.importorskip("torch")
    folder, shares = shutil.copytree(STORED / "interrupted", tmp_path / "run"), []
    result = train("interrupted", folder, progress=shares.append)
    assert [point["steps"] for point in result.curve] == [0, 64, 128]
    assert 0.5 < min(shares) < max(shares) == 1


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("graph_general", {"interference": "hops:3"}),
        ("graph_general", {"channel": "uniform:1,3"}),
        ("graph_several", {"topology": ["net", "cycle:7"]}),
        (
            "mlp_fading",
            {"channel": nsb_gym.Channel([0, 1, 3], transitions=[[0.25, 0.5, 0.25]] * 3)},
        ),
        ("interrupted", {"channel": TASKS["interrupted"]["channel"][::-1]}),
        ("interrupted", {"arrivals": "markov:0.5,5"}),
    ],
)
def test_another_task_is_still_told_from_a_stored_run(name, change, tmp_path):
    pytest.importorskip("torch")
    with pytest.raises(nsb_gym.InputError, match="different run"):
        train(name, shutil.copytree(STORED / name, tmp_path / name), **change)


def test_the_json_of_a_comparison_under_fading_keeps_its_values():
    env = throughput(topology="net", channel="uniform:0,3", rate=0.3)
    record = nsb_gym.compare(env, ["nsb", "mwm"], 2, 200, 100, tails=True).to_dict()
    assert_holds(record, read(STORED / "compare_fading.json"))


def test_the_json_of_a_comparison_keeps_its_keys_and_its_means():
    stored = json.loads((STORED / "compare.json").read_text())
    env = throughput(topology="net", load=0.6)
    record = nsb_gym.compare(env, ["nsb", "mwm"], 3, 300, 150, tails=True).to_dict()
    assert record.keys() >= stored.keys()
    for new, old in zip(record["policies"], stored["policies"], strict=True):
        assert new.keys() >= old.keys()
        assert new["runs"][0].keys() >= old["runs"][0].keys()
        assert new["mean_backlog"] == pytest.approx(old["mean_backlog"])

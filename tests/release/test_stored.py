"""What release 272b403 wrote into `stored/` still opens."""

import csv
import json
from contextlib import nullcontext
from pathlib import Path

import pytest

import nsb_gym
from nsb_gym.sweeps import read_results
from tests.common import throughput

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("name", ["own", "wide", "ids"])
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


def test_the_json_of_a_comparison_keeps_its_keys_and_its_means():
    stored = json.loads((STORED / "compare.json").read_text())
    env = throughput(topology="net", load=0.6)
    record = nsb_gym.compare(env, ["nsb", "mwm"], 3, 300, 150, tails=True).to_dict()
    assert record.keys() >= stored.keys()
    for new, old in zip(record["policies"], stored["policies"], strict=True):
        assert new.keys() >= old.keys()
        assert new["runs"][0].keys() >= old["runs"][0].keys()
        assert new["mean_backlog"] == pytest.approx(old["mean_backlog"])

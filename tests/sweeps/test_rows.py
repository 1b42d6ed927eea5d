"""What a sweep's rows say."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nsb_gym
from nsb_gym.suite import SUITE
from nsb_gym.sweeps import meter, read_results
from tests.sweeps.support import ROOT, cells, in_threads, table

SAMPLE = Path(__file__).parent / "version1"


def test_rows_are_the_runs_of_simulate_in_the_order_of_the_spec(tmp_path):
    axes = {"topologies": ["net", "grid"], "arrivals": ["zipf", "poisson"], "loads": [0.9, 0.5]}
    spec = axes | {"policies": ["nsb:alpha=0.5", "gmm"], "seeds": [7, 3], "slots": 300}
    in_threads(spec | {"tails": True, "environment": {"capacity": 2}}, tmp_path)
    frame = pd.read_csv(tmp_path / "results.csv")
    labels = pd.MultiIndex.from_frame(frame[["topology", "arrivals", "load", "policy", "seed"]])
    assert labels.equals(pd.MultiIndex.from_product([*axes.values(), spec["policies"], [7, 3]]))
    for row in frame.itertuples():
        task = {"topology": row.topology, "arrivals": row.arrivals, "load": row.load}
        env = gym.make(row.env, capacity=2, **task)
        run = nsb_gym.simulate(env, row.policy, row.seed, 300, 150, tails=True)
        assert row.mean_backlog == pytest.approx(run.mean_backlog, rel=1e-12)
        assert (row.delay_p99, row.max_queue) == (run.tails.delay_p99, run.tails.max_queue)


def test_each_evacuation_has_the_bound_of_its_own_packets(tmp_path):
    topologies = {"drawn": {"topology": "star:5", "backlog": "uniform:0,50"}, "spider": "spider:9"}
    spec = {"objective": "evacuation", "topologies": topologies, "policies": "nsb", "seeds": 4}
    results = in_threads(spec, tmp_path)
    assert all(row["evacuation_time"] == row["bound"] for row in results.rows)  # Both bipartite.
    assert len({row["bound"] for row in results.rows}) > 3
    assert read_results(tmp_path).rows == results.rows


def test_an_id_runs_as_compare_runs_it(tmp_path):
    ids = ["NSB/Throughput-Net-v0", "NSB/Evacuation-Net-v0"]
    results = in_threads({"ids": ids, "policies": ["nsb"]}, tmp_path)
    for name in ids:
        rows = [row for row in results.rows if row["env"] == name]
        found = nsb_gym.compare(gym.make(name), ["nsb"])
        assert [row["seed"] for row in rows] == list(SUITE[name].seeds)
        assert [row["mean_backlog"] for row in rows] == [r.mean_backlog for r in found["nsb"].runs]
        assert rows[0]["bound"] == pytest.approx(found.bound)
        assert name in repr(results)


def test_runs_are_judged_together_as_compare_judges_them(tmp_path):
    env = gym.make("NSB/Throughput-v0", load=0.98)
    alone = [nsb_gym.simulate(env, "mm", seed, 2000).status for seed in range(10)]
    together = [run.status for run in nsb_gym.compare(env, ["mm"], 10, 2000)["mm"].runs]
    assert alone != together
    results = in_threads({"loads": 0.98, "policies": "mm", "slots": 2000}, tmp_path)
    for rows in (results.rows, cells(tmp_path)):
        assert [row["status"] for row in rows] == together


def test_files_are_found_beside_the_spec(tmp_path, monkeypatch):
    (tmp_path / "links.csv").write_text("source,target,mbps\na,b,1\nb,c,3\n")
    (tmp_path / "trace.csv").write_text("slot,source,target,packets\n0,b,c,6\n9,a,b,1\n")
    (tmp_path / "spec.toml").write_text(
        'topologies = [{ topology = "links.csv", capacity_column = "mbps" }]\n'
        'arrivals = "trace.csv"\npolicies = "nsb"\nseeds = 1'
    )
    monkeypatch.chdir(tmp_path.parent)
    (row,) = in_threads(tmp_path / "spec.toml", tmp_path / "out").rows
    assert (row["topology"], row["arrivals"], row["load"]) == ("links.csv", "trace.csv", None)
    assert (row["slots"], row["mean_backlog"]) == (10, (6 + 3) / 10)
    assert str(tmp_path) not in (tmp_path / "out" / "sweep.json").read_text()


def test_a_trace_of_times_and_named_end_columns_are_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.csv").write_text("id,left,right\nx,a,b\ny,b,c\n")
    (tmp_path / "trace.csv").write_text("time,source,target,packets\n0.0,b,c,2\n4.6,a,b,1\n")
    topology = {"topology": "links.csv", "source_column": "left", "target_column": "right"}
    trace = {"arrivals": "trace.csv", "slot_length": 0.5}
    spec = {"topologies": [topology], "arrivals": [trace], "policies": "nsb", "seeds": 1}
    (row,) = in_threads(spec, "out").rows
    assert (row["slots"], row["mean_backlog"]) == (10, (2 + 1) / 10)


def test_python_values_stand_in_a_spec(tmp_path):
    policy = nsb_gym.make_policy("nsb", gym.make("NSB/Throughput-v0"), alpha=0.5)
    spec = {
        "topologies": [nx.cycle_graph(5), [(0, 1), (1, 2)]],
        "loads": np.linspace(0.25, 0.75, 3),
        "policies": {"object": policy, "text": "nsb:alpha=0.5"},
        "seeds": range(2, 4),
        "slots": 50,
    }
    frame = pd.DataFrame(in_threads(spec, tmp_path).rows)
    assert list(frame.topology.unique()) == ["graph", "pairs"]
    by_policy = frame.groupby("policy").mean_backlog.agg(list)
    assert by_policy["object"] == by_policy["text"]
    assert json.loads((tmp_path / "sweep.json").read_text())["spec"]["loads"] == [0.25, 0.5, 0.75]


def test_labels_stay_text_and_resume(tmp_path):
    names = ["=1+1", "@cmd", 'a,"b"', "two\nlines", "'=quoted", "Δ"]
    spec = {"policies": dict.fromkeys(names, "nsb"), "seeds": 1, "slots": 5}
    first = in_threads(spec, tmp_path)
    written = [row["policy"] for row in cells(tmp_path)]
    assert written == ["'=1+1", "'@cmd", 'a,"b"', r"two\nlines", "''=quoted", "Δ"]
    assert in_threads(spec, tmp_path, progress=pytest.fail).rows == first.rows


def test_progress_counts_runs_and_the_time_left(tmp_path, capsys, monkeypatch):
    spec, shares = {"policies": "nsb", "seeds": 4, "slots": 5}, []
    in_threads(spec, tmp_path / "a", progress=shares.append)
    assert (shares, capsys.readouterr().err) == ([0.25, 0.5, 0.75, 1], "")
    monkeypatch.setattr(meter, "LINE_SECONDS", 0)
    in_threads(spec, tmp_path / "b", progress=True)
    assert "4 of 4 runs, about 0:00:00 left" in capsys.readouterr().err
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    in_threads(spec, tmp_path / "c", progress=True)
    assert "4/4" in capsys.readouterr().err


def test_a_folder_of_version_1_opens():
    with pytest.warns(UserWarning, match="22 of its rows may now differ"):
        results = read_results(SAMPLE)
    assert (len(results.rows), results.missing, len(results.failures)) == (23, 1, 1)
    first = dict(
        zip(*(line.split(",") for line in table(SAMPLE).decode().split("\n")[:2]), strict=True)
    )
    assert results.rows[0]["mean_backlog"] == float(first["mean_backlog"])
    assert results.rows[0]["max_queue"] == int(first["max_queue"])


def test_a_spec_of_version_1_runs(tmp_path):
    assert len(in_threads(SAMPLE / "spec.toml", tmp_path).rows) == 24


@pytest.mark.parametrize(
    ("record", "message"),
    [('{"format": 99}', "format is 99, which needs a newer"), ("[]", "damaged"), ("{", "damaged")],
)
def test_a_record_that_cannot_be_read_is_refused(tmp_path, record, message):
    (tmp_path / "sweep.json").write_text(record)
    with pytest.raises(nsb_gym.InputError, match=message):
        read_results(tmp_path)


def test_importing_the_package_loads_no_sweeps():
    script = (
        "import sys, nsb_gym.cli; assert 'nsb_gym.sweeps' not in sys.modules; "
        "nsb_gym.sweep; assert not {'matplotlib', 'distributed', 'torch'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0

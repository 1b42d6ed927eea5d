"""Interference, conflict graphs and channels in a sweep."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest

import nsb_gym
from nsb_gym.sweeps.fingerprint import fingerprint
from nsb_gym.sweeps.spec import make_plan
from tests.common import throughput
from tests.sweeps.support import cells, in_threads

# Under a trace or a function, the load is an estimate.
pytestmark = pytest.mark.filterwarnings("ignore::nsb_gym.bounds.BoundWarning")

SHORT = {"policies": "gmm", "seeds": 1, "slots": 40}
FADING = np.arange(40 * 6).reshape(40, 6) % 5 // 2


def backlog(policy="gmm", **arguments):
    return nsb_gym.simulate(throughput(**arguments), policy, 0, 40, 20).mean_backlog


def test_the_axes_label_rows_tables_and_panels(tmp_path, command):
    axes = {"interference": ["one-hop", "two-hop"], "channels": ["fixed", "on-off:0.5"]}
    axes["loads"] = [0.5, 0.9]
    results = in_threads(SHORT | axes | {"topologies": "net"}, tmp_path)
    labels = [(row["interference"], row["channel"], row["load"]) for row in results.rows]
    assert labels == list(itertools.product(*axes.values()))
    assert [row["mean_backlog"] for row in results.rows] == [
        backlog(topology="net", interference=i, channel=c, load=load) for i, c, load in labels
    ]
    assert nsb_gym.read_sweep(tmp_path).rows == results.rows
    assert json.loads((tmp_path / "sweep.json").read_text())["format"] == 2

    _, output, _ = command("plot", tmp_path, "--table", "markdown", "--interference", "two-hop")
    assert "| topology | interference | channel | arrivals | load | gmm |" in output
    assert (output.count("two-hop"), output.count("one-hop")) == (4, 0)
    plots = pytest.importorskip("nsb_gym.sweeps.plots")
    (summary,) = nsb_gym.sweeps.results.summaries(results)
    assert [axes.get_title().split("\n")[1] for axes in plots.draw(summary).axes] == [
        f"{interference}, {channel}" for interference, channel, _ in labels[::2]
    ]


def test_every_kind_of_channel_reaches_the_workers_and_a_change_is_noticed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("fading.csv", FADING, "%d", ",")
    (tmp_path / "mine.py").write_text("def blink(rng, slot): return 2 * (slot % 2)")
    chain = nsb_gym.Channel([0, 2], transitions=[[0.5, 0.5], [0.1, 0.9]])

    def blink(rng, slot):
        return 2 * (slot % 2)

    channels = ["fading.csv", FADING, chain, "mine.py:blink", blink]
    spec = SHORT | {"topologies": "net", "channels": channels}
    rows = nsb_gym.sweep(spec, "out", workers=1, progress=False).rows
    names = ["fading.csv", "trace", "a chain of 2 states", "mine.py:blink", "blink"]
    assert ([row["channel"] for row in rows], "interference" in rows[0]) == (names, False)
    assert [row["mean_backlog"] for row in rows] == [
        backlog(topology="net", channel=c) for c in (FADING, FADING, chain, blink, blink)
    ]
    in_threads(spec, "out", progress=pytest.fail)
    channels[2] = nsb_gym.Channel([0, 2], transitions=[[0.5, 0.5], [0.2, 0.8]])
    with pytest.raises(nsb_gym.InputError, match=r"a chain of 2 states.* has changed"):
        in_threads(spec, "out")
    np.savetxt("fading.csv", FADING[::-1], "%d", ",")
    with pytest.raises(nsb_gym.InputError, match=r"fading\.csv.* has changed"):
        in_threads(spec, "out")


def test_conflict_graphs_stand_beside_topologies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "path.csv").write_text("source,target\n0,1\n1,2\n")
    pairs = {"name": "pairs", "topology": "net", "interference": iter([(3, 4), (4, 5)])}
    spec = {"topologies": ["net", pairs], "conflicts": ["path.csv", nx.cycle_graph(5)]}
    rows = in_threads(SHORT | spec | {"loads": [0.5, 0.9]}, "out").rows[1::2]
    assert [(row["topology"], row["interference"], row["mean_backlog"]) for row in rows] == [
        ("net", "one-hop", backlog(topology="net")),
        ("pairs", "custom", backlog(topology="net", interference=[(3, 4), (4, 5)])),
        ("path.csv", "conflicts", backlog(conflicts=[(0, 1), (1, 2)])),
        ("graph", "conflicts", backlog(conflicts=nx.cycle_graph(5))),
    ]

    spec = SHORT | {"environment": {"conflicts": "path.csv"}}
    assert in_threads(spec, "shared").rows[0]["mean_backlog"] == rows[2]["mean_backlog"]
    (tmp_path / "path.csv").write_text("source,target\n0,1\n0,2\n")
    with pytest.raises(nsb_gym.InputError, match="has changed"):
        in_threads(spec, "shared")


def test_a_policy_takes_a_solver(tmp_path):
    spec = {"policies": "mwm:solver=greedy", "environment": {"interference": "two-hop"}}
    (row,) = in_threads(SHORT | spec, tmp_path).rows
    assert row["mean_backlog"] == backlog("mwm:solver=greedy", interference="two-hop")


def test_a_channel_trace_sets_the_length_of_a_run():
    spec = {"topologies": "net", "policies": "gmm", "channels": [FADING]}
    (setting,) = make_plan(spec).settings
    assert (setting.slots, setting.warmup) == (40, 20)


def test_a_table_may_hold_a_chain():
    chain = {"values": [0, 1], "probabilities": [0.5, 0.5]}
    channels = [chain | {"name": "a"}, {"name": "b", "channel": chain}, "on-off:0.5"]
    settings = make_plan(SHORT | {"topologies": "net", "channels": channels}).settings
    assert [setting.place.channel for setting in settings] == ["a", "b", "on-off:0.5"]
    assert len({setting.digest for setting in settings}) == 1


def test_a_spec_without_them_writes_format_1(tmp_path):
    in_threads(SHORT, tmp_path)
    assert not {"interference", "channel"} & cells(tmp_path)[0].keys()
    record = (tmp_path / "sweep.json").read_text()
    assert (json.loads(record)["format"], "channel" in record) == (1, False)


def test_the_digests_of_models_never_change():
    """Folders store them. If this fails, give the value its old form in `fingerprint.py`."""
    spec = {"topologies": "net", "interference": "two-hop", "arrivals": "markov:0.5,2"}
    spec |= {"channels": ["on-off:0.5", FADING], "loads": 0.5, "policies": "gmm"}
    assert (
        fingerprint([setting.digest for setting in make_plan(spec).settings]) == "8c23fa9f14a208f4"
    )

"""Flows, directions, unreliable links, buffers, solvers and a reference policy in sweeps."""

import importlib
import json
import pickle
import sys

import pytest

import nsb_gym
from nsb_gym import InputError, Network
from nsb_gym.network import as_network
from nsb_gym.sweeps.fingerprint import fingerprint
from nsb_gym.sweeps.plots import draw
from nsb_gym.sweeps.results import summaries
from nsb_gym.sweeps.spec import make_plan
from tests.common import throughput
from tests.sweeps.support import in_threads

FILES = {
    "links.csv": "source,target,capacity\na,b,2\nb,a,1\nb,c,1\n",
    "flows.csv": "source,destination,rate\na,c,0.3\nb,a,0.1\n",
    "trace.csv": "time,source,destination\n0.1,b,a\n0.5,a,c\n",
    "times.csv": "time,source,target\n0,a,b\n0.1,b,a\n0.5,b,c\n",
    "spec.toml": """
        topologies = [
            { name = "lossy", topology = "links.csv", success = 0.5 },
            { name = "free", topology = "links.csv", routing = "free", solver = "greedy" },
        ]
        policies = ["gmm"]
        reference = "mwm"
        seeds = 2
        slots = 200
        [environment]
        directed = true
        flows = "flows.csv"
        buffer = 2
    """,
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def texts(figure):
    return "\n".join(text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text")))


def test_a_sweep_runs_and_states_its_options(folder, command):
    results = in_threads(folder / "spec.toml", out := folder / "out")
    assert (len(results.rows), results.failures) == (8, [])
    files = {"topology": folder / "links.csv", "flows": folder / "flows.csv"}
    env = throughput(**files, directed=True, buffer=2, success=0.5)
    assert results.rows[1]["loss"] == nsb_gym.simulate(env, "mwm", 1, 200, 100).loss > 0
    record = json.loads((out / "sweep.json").read_text())
    assert (record["format"], record["reference"]) == (3, "mwm")

    assert command("plot", out)[0] == 0
    header, _, lossy, free = (out / "loss.md").read_text().splitlines()[-4:]
    assert header.startswith("| topology | directed | flows | success | buffer | solver |")
    assert "| yes | flows.csv (2 on fixed routes) | 0.5 | 2 | exact |" in lossy.replace("\\", "")
    assert "(2 routed freely) | 1 | 2 | greedy |" in free.replace("\\", "")
    assert "& 0.5 & 2 & exact &" in (out / "loss.tex").read_text()
    assert "greedy" in repr(nsb_gym.read_sweep(out))
    drawn = texts(draw(summaries(results)[0]))
    assert all(s in drawn for s in ("With directed: yes, buffer: 2.", "success: 0.5", "greedy"))

    (folder / "flows.csv").write_text(FILES["flows.csv"].replace("0.1", "0.2"))
    with pytest.raises(InputError, match="a different sweep"):
        in_threads(folder / "spec.toml", out)


def test_curves_are_measured_against_the_reference(tmp_path):
    spec = {"topologies": "cycle:4", "loads": [0.5, 0.9], "policies": ["nsb", "mwm"], "seeds": 2}
    results = in_threads(spec | {"slots": 50, "reference": "mwm"}, tmp_path)
    assert "vs MWM" in texts(draw(summaries(results)[0]))
    with pytest.raises(InputError, match='its reference policy is "mwm"'):
        in_threads(spec | {"slots": 50}, tmp_path)


def test_the_default_policies_are_those_that_can_run():
    plan = make_plan({"environment": {"flows": "0-5", "routing": "free", "rate": 0.1}})
    assert ([own.name for own in plan.policy_specs], plan.reference) == (
        ["mwm", "gmm", "mm"],
        "mwm",
    )


def test_a_recipe_finds_its_flows_beside_it(folder):
    pytest.importorskip("stable_baselines3")
    from nsb_gym.sb3.settings import read_recipe

    (folder / "recipe.toml").write_text('flows = "flows.csv"')
    assert read_recipe(folder / "recipe.toml") == {"flows": str(folder / "flows.csv")}


def test_timed_traces_are_read_for_the_flows_and_shipped(folder, monkeypatch):
    monkeypatch.chdir(folder)
    network = {"topology": "links.csv", "directed": True, "flows": {"flows": "flows.csv"}}
    spec = {
        "topologies": [network],
        "arrivals": [{"arrivals": "trace.csv", "slot_length": 0.5}],
        "channels": [{"channel": "times.csv", "slot_length": 0.5}],
        "policies": "mwm",
    }
    arguments = pickle.loads(pickle.dumps(make_plan(spec).settings[0])).arguments
    assert arguments["flows"].labels == (("a", "b", "c"), ("b", "a"))
    assert arguments["arrivals"].rows(0, 2).tolist() == [[0, 1], [1, 0]]
    assert arguments["channel"].samples.tolist() == [[1, 1, 0], [0, 0, 1]]
    with pytest.raises(InputError, match="takes no directed"):
        make_plan({"conflicts": "cycle:5", "environment": {"directed": True}})


def test_networks_that_differ_have_different_digests():
    flat, high = [(0, 0), (1, 1)], [(0, 0, 0), (1, 1, 5)]
    kinds = [{}, {"directed": True}, {"geographic": True}, {"positions": high}]
    digests = [fingerprint(Network("ab", [(0, 1)], **{"positions": flat} | own)) for own in kinds]
    assert len(set(digests)) == 4
    assert digests[2].earlier == digests[3].earlier == digests[0]


def test_a_folder_with_an_earlier_digest_opens(tmp_path):
    flat = as_network("cycle:4")
    network = Network(
        flat.nodes, flat.links, positions=[(0, 0), (0, 1), (1, 1), (1, 0)], geographic=True
    )
    spec = {"topologies": [network], "policies": "nsb", "seeds": 1, "slots": 50}
    rows, digest = in_threads(spec, tmp_path).rows, make_plan(spec).settings[0].digest
    text = (path := tmp_path / "sweep.json").read_text().replace(digest, digest.earlier)
    path.write_text(json.dumps(json.loads(text) | {"code": "results version 2"}))
    assert in_threads(spec, tmp_path).rows == rows
    path.write_text(text)
    with pytest.raises(InputError, match="has changed since"):
        in_threads(spec, tmp_path)


def test_an_edit_to_a_module_with_a_standard_name_is_noticed(tmp_path, monkeypatch):
    digests = []
    for value in (1, 22):
        (tmp_path / "sched.py").write_text(f"def act(observation):\n    return {value}\n")
        found = importlib.util.spec_from_file_location("sched", tmp_path / "sched.py")
        monkeypatch.setitem(sys.modules, "sched", module := importlib.util.module_from_spec(found))
        found.loader.exec_module(module)
        digests.append(fingerprint([fingerprint(module.act)]))
    assert digests[0] != digests[1]
    assert digests[0].earlier == digests[1].earlier
    assert not hasattr(fingerprint([json.dumps, len, sys]), "earlier")

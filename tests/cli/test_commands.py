"""`nsb-gym compare` and `nsb-gym list`."""

import json

import gymnasium as gym
import numpy as np
import pytest

import nsb_gym
from nsb_gym.cli import main
from tests.common import REFERENCE, throughput


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_default_table_has_the_six_policies(run):
    status, out, _ = run("compare", "--seeds", 2)
    assert status == 0
    assert "20,000 slots, the first 10,000 left out" in out
    assert tuple(line.split()[0] for line in out.splitlines()[5:11]) == REFERENCE


def test_json_is_what_python_gives(run):
    flags = "--topology cycle:3 --rate 1,2,3 --load 0.5 --capacity 2 --arrivals file:0.5"
    _, out, _ = run("compare", *flags.split(), "--policies", "nsb, mwm", "--slots", 400, "--json")
    env = throughput(topology="cycle:3", rate=[1, 2, 3], load=0.5, capacity=2, arrivals="file:0.5")
    assert json.loads(out) == nsb_gym.compare(env, ["nsb", "mwm"], 10, 400, 200).to_dict()


def test_a_file_is_read_with_its_flags_and_its_warning_is_one_line(run, tmp_path):
    path = tmp_path / "[bold].csv"
    path.write_text("source,target,weight\na,b,5\nb,c,2\nc,c,1\n")
    flags = ("--objective", "evacuation", "--topology", path, "--packets-column", "weight")
    status, out, err = run("compare", *flags, "--policies", "nsb")
    assert (status, out.splitlines()[5].split()[:2]) == (0, ["nsb", "7"])
    assert "[bold]" in out
    assert err.count("warning: ") == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--policies lcnsb", 'unknown policy "lcnsb"; did you mean "lc-nsb"?'),
        ("--policies ,", "--policies is empty"),
        ("--rate nan", "rate must be a finite number"),
        ("--rate fast", "--rate must be a number"),
        ("--load -1", "load must be at least 0"),
        ("--slots -5", "slots must be at least 1"),
        ("--topology absent.col", "absent.col"),
        ("--topology grid:1000000x1000000", "limit"),
        ("--radio-range 3", "give --topology PATH"),
        ("--objective speed", 'unknown objective "speed"'),
        ("--env CartPole-v1", 'unknown id "CartPole-v1"'),
        ("--env NSB/Throughput-v0 --objective evacuation", "give one of"),
        ("--objective evacuation --load 0.5", "takes no load"),
        ("--lod 1", "No such option"),
    ],
)
def test_bad_input_is_a_message_and_status_two(run, flags, message):
    status, out, err = run("compare", *flags.split())
    assert (status, out) == (2, "")
    assert message in err


def test_list_names_every_registered_id(run):
    listed = json.loads(run("list", "--json")[1])
    endings = ["-v0", *(form.removeprefix("...") for form in listed["flat forms"])]
    named = {name.replace("-v0", end) for name in listed["environments"] for end in endings}
    assert named == {name for name in gym.registry if name.startswith("NSB/")}
    table = run("list")[1]
    assert all(name in table for section in listed.values() for name in section)


@pytest.mark.parametrize(
    "arguments",
    [{"interference": "two-hop"}, {"conflicts": "cycle:5", "channel": "markov:0.5,4"}],
    ids=str,
)
def test_interference_and_channels_have_flags(run, arguments):
    flags = [f"--{name}={value}" for name, value in arguments.items()]
    _, out, _ = run("compare", *flags, "--policies", "gmm", "--slots", 400, "--json")
    assert (
        json.loads(out) == nsb_gym.compare(throughput(**arguments), "gmm", 10, 400, 200).to_dict()
    )


def test_the_file_flags_reach_a_conflict_graph_and_a_channel(run, tmp_path):
    path, channel = 1 - np.eye(3, dtype=int), np.arange(60).reshape(20, 3) % 4
    np.savez(tmp_path / "a.npz", rivals=path, others=np.eye(3)[::-1], on=channel, off=0 * channel)
    short = ["compare", "--policies", "gmm", "--slots", 20, "--warmup", 0, "--json"]
    out = run(*short, "--conflicts", tmp_path / "a.npz", "--variable", "rivals")[1]
    assert (json.loads(out)["links"], json.loads(out)["interference"]) == (3, "conflicts")
    flags = ["--conflicts", "complete:3", "--channel", tmp_path / "a.npz", "--variable", "on"]
    expected = nsb_gym.compare(throughput(conflicts="complete:3", channel=channel), "gmm")
    assert json.loads(run(*short, *flags)[1]) == expected.to_dict()


def test_a_channel_trace_sets_the_default_length(run, tmp_path):
    np.save(tmp_path / "on.npy", np.arange(60).reshape(20, 3) % 4)
    flags = ["--conflicts", "complete:3", "--channel", tmp_path / "on.npy", "--policies", "gmm"]
    found = json.loads(run("compare", *flags, "--json")[1])
    assert (found["slots"], found["warmup"]) == (20, 10)


def test_the_help_lists_each_flags_choices(run, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 400)
    out = run("compare", "--help")[1]
    for choice in ("grid[:RxC]", "hops:K", "on-off:P", "file[:P]", "node_priority", "drift", "gml"):
        assert choice in out

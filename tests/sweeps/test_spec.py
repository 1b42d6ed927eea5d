"""Bad specs and arguments are refused before anything is written."""

import threading

import pytest

import nsb_gym

REFUSALS = {
    "format = 2\nnovelty = 1": "format is 2, which needs a newer nsb-gym",
    "topology = 'grid'": 'unknown key "topology"; did you mean "topologies"',
    "loads = [0,9": "line 1: not valid TOML",
    "loads = []": "loads is empty",
    "loads = [0.5, 'high']": 'a load must be a finite number, found "high"',
    "loads = [0.5, 0.50]": "loads has 0.5 2 times",
    "loads = [nan]": "a load must be a finite number",
    "seeds = 0": "seeds must be at least 1",
    "seeds = [1, 1]": "repeats a seed",
    "seeds = 1_000_000": "more than 5,000,000 runs",
    "slots = 10\nwarmup = 10": "warmup must be less than the 10 slots",
    "tails = 'yes'": "tails must be true or false",
    "objective = 'evacuate'": 'did you mean "evacuation"',
    "objective = 'evacuation'\nloads = [0.5]": "takes no load",
    "objective = 'evacuation'\narrivals = ['zipf']": "takes no arrival process",
    "topologies = ['grid', 'gird']": 'topologies, entry 2: unknown topology "gird"',
    "topologies = ['absent.csv']": "absent.csv: no such file",
    "topologies = ['']": "unknown topology",
    "topologies = [{ name = 'x' }]": "the key topology is missing",
    "topologies = [{ topology = 'grid', name = 3 }]": "name must be some text",
    "topologies = [{ topology = 'grid', radio_range = 3 }]": "radio_range applies only to a file",
    "topologies = ['grid', 'net']\nenvironment.rate = [1, 1, 1, 1, 1, 1]": "grid, poisson: rate",
    "arrivals = ['poisson', 'bernoulli']\nloads = [1, 5]": "grid, bernoulli, load 5: bernoulli",
    "arrivals = ['mine.py:constant']": "called as process(rng, rate, slot)",
    "policies = ['nsb', 'lcnsb']": 'policies, entry 2: unknown policy "lcnsb"; did you mean',
    "policies = ['nsb', 'nsb']": 'policies has "nsb" 2 times',
    "policies = ['nsb:alpha=7']": "alpha must be at most 1",
    "policies = [3]": "a policy is a name",
    "policies = ['planner']": 'the policy "planner" on grid',
    "policies = ['mine.py']": "FILE.py:FUNCTION",
    "policies = ['runs/absent']": "is not a folder",
    "policies = ['absent.py:f']": "absent.py: no such file",
    "policies = ['mine.py:absent']": "mine.py defines no absent",
    "policies = ['mine:number']": "a policy is a name",
    "policies = ['no_such_module:f']": "No module named 'no_such_module'",
    "policies = ['broken.py:f']": "SyntaxError",
    "policies = [{ factory = 'mine.py:constant' }]": "called as factory(env, seed)",
    "policies = [{ factory = 'nsb' }]": "called as factory(env, seed)",
    "policies = [{ policy = 'nsb', factory = 'mine.py:constant' }]": "one of policy and factory",
    "policies = [{ policy = 'nsb', action = 'nodes' }]": "unknown action",
    "arrivals = [{ arrivals = 'zipf', slot_length = 2 }]": "slot_length applies only to a file",
    "channel = 'on-off:0.5'": 'did you mean "channels"',
    "channels = ['fixed', 'onoff:0.5']": 'grid, onoff:0.5, poisson: unknown channel "onoff"',
    "channels = ['absent.csv']": "absent.csv: no such file",
    "channels = 'fixed'\nenvironment.channel = 'fixed'": "channels cannot be listed",
    "interference = ['range:-1']\ntopologies = 'star:3'": "star:3, range:-1",
    "interference = 'two-hop'\nconflicts = 'net'": "interference cannot be listed",
    "conflicts = [{ conflicts = 'net', topology = 'net' }]": "takes no topology",
    "conflicts = 'net'\ntopologies = 'net'": 'has "net" 2 times',
    "topologies = 'net'\nenvironment.conflicts = 'net'": "no list of topologies",
    "environment = 3": "expected a table",
    "[environment]\nload = 0.5": "set loads above [environment]",
    "[environment]\nseeds = 3": "set seeds above [environment]",
    "[environment]\ncapacty = 2": 'did you mean "capacity"',
    "ids = ['NSB/Throughput-Gird-v0']": 'did you mean "NSB/Throughput-Grid-v0"',
    "ids = ['NSB/Throughput-Grid-v0']\nloads = [0.5]": "cannot be combined with loads",
    "ids = ['NSB/Throughput-Grid-v0']\nenvironment.capacity = 2": 'unknown key "capacity"',
}


@pytest.mark.parametrize(("text", "message"), REFUSALS.items())
def test_a_bad_spec_is_refused(tmp_path, text, message):
    (tmp_path / "mine.py").write_text("number = 3\ndef constant(observation): return 0")
    (tmp_path / "broken.py").write_text("def f(:")
    (tmp_path / "spec.toml").write_text(text)
    with pytest.raises(nsb_gym.InputError) as refusal:
        nsb_gym.sweep(tmp_path / "spec.toml", tmp_path / "out")
    assert str(refusal.value).startswith(str(tmp_path / "spec.toml"))
    assert message in str(refusal.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers must be at least 1"),
        ({"workers": 1, "scheduler": "tcp://127.0.0.1:1"}, "only one of"),
        ({"executor": 4}, "must have submit"),
        ({"scheduler": " "}, "must be an address"),
        ({"out": ""}, "path of a folder"),
    ],
)
def test_bad_arguments_are_refused(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(nsb_gym.InputError, match=message):
        nsb_gym.sweep({"policies": "nsb"}, **({"out": "out"} | options))
    assert not any(tmp_path.iterdir())


def test_a_callable_that_cannot_travel_is_refused(tmp_path):
    lock = threading.Lock()
    with pytest.raises(nsb_gym.InputError, match="cannot be sent to a worker"):
        nsb_gym.sweep({"policies": [lambda observation: lock]}, tmp_path)

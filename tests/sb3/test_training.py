from tests.sb3.runs import MODES, ROOT, THROUGHPUT, TINY, sb3, train

# isort: split
import json
import runpy
import signal
import subprocess
import sys

import numpy as np
import pytest
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from nsb_gym import InputError, cli
from nsb_gym.agents.resolving import make_policy
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.env import SchedulingEnv, task_of
from nsb_gym.envs.task import make_task
from nsb_gym.sb3.pairing import pair_up
from nsb_gym.sb3.run_folder import describe_run
from nsb_gym.sb3.settings import interpret
from nsb_gym.sb3.validation import score_model, score_rule


def weights(folder, name="checkpoint.zip"):
    return PPO.load(folder / name).policy.parameters_to_vector()


def scores(result):
    return [(point["steps"], point["model"], point["nsb"]) for point in result.curve]


def logged(folder, run):
    events = EventAccumulator(str(folder / "tensorboard" / run)).Reload()
    return [(event.step, event.value) for event in events.Scalars("validation/mean_backlog")]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return train(tmp_path_factory.mktemp("finished"))


def test_a_run_leaves_its_curve_its_best_model_and_its_comparison(finished):
    folder = finished.folder
    assert [point["steps"] for point in finished.curve] == [0, 32, 64, 96]
    best = min(point["model"] for point in finished.curve)
    assert finished.curve[finished.best_steps // 32]["model"] == best
    assert PPO.load(folder / "model.zip").num_timesteps == finished.best_steps
    assert json.loads((folder / "result.json").read_text()) == finished.to_dict()
    assert list(finished.comparison) == ["trained", "nsb"]
    for run in ("model", "nsb"):
        assert logged(folder, run) == [(p["steps"], pytest.approx(p[run])) for p in finished.curve]


KILLED_WHILE_SAVING = """
import json, os, pathlib, signal, sys
from nsb_gym import sb3

replace, saves = pathlib.Path.replace, []

def dying(draft, target):
    saves.append(target.name)
    if saves.count("checkpoint.zip") == 3:
        print("saving", flush=True)
        sys.stdin.read()
    return replace(draft, target)

pathlib.Path.replace = dying
sb3.train(sys.argv[1], **json.loads(sys.argv[2]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_same_end(finished, tmp_path):
    command = [sys.executable, "-c", KILLED_WHILE_SAVING, tmp_path, json.dumps(TINY)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as process:
        try:
            assert process.stdout.readline() == b"saving\n"
            with pytest.raises(InputError, match="in use by a running training"):
                train(tmp_path)
        finally:
            process.send_signal(signal.SIGKILL)
    assert list(tmp_path.glob(".*.tmp"))
    lines = []
    resumed = train(tmp_path, log=lines.append)
    assert lines[0].endswith("at step 32.")
    assert not list(tmp_path.glob(".*.tmp"))
    assert scores(resumed) == scores(finished)
    assert logged(tmp_path, "model") == logged(finished.folder, "model")
    for name in ("checkpoint.zip", "model.zip"):
        np.testing.assert_array_equal(weights(tmp_path, name), weights(finished.folder, name))


def test_an_interrupted_mlp_resumes_with_its_normalisation(tmp_path):
    def interrupt(share):
        if share > 0.8:
            raise KeyboardInterrupt

    arguments = {"observation": "state", "warm_start": "nsb", "warm_start_steps": 1}
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", progress=interrupt, **arguments)
    broken, whole = (train(tmp_path / name, **arguments).folder for name in ("broken", "whole"))
    np.testing.assert_array_equal(weights(broken), weights(whole))


def paying(weight):
    return lambda slot: weight * slot.queues.sum()


def test_a_reward_function_chooses_the_model_and_resumes(finished, tmp_path):
    """Paid as `backlog` pays, a run learns as the default one does."""

    def interrupt(share):
        if share > 0.8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, reward=paying(-1), progress=interrupt)
    for other in (paying(-2), "backlog"):
        with pytest.raises(InputError, match="holds a different run: its reward"):
            train(tmp_path, reward=other)
    result = train(tmp_path, reward=paying(-1))
    np.testing.assert_array_equal(weights(tmp_path), weights(finished.folder))
    assert (result.metric, result.comparison.metric) == ("cost", "mean_backlog")
    assert result.curve[result.best_steps // 32]["model"] == min(p["model"] for p in result.curve)


@pytest.mark.parametrize("action", ["node_priority", "sequential"])
def test_a_cost_is_minus_the_users_reward(action, tmp_path):
    """At 2 for each packet sent, every complete evacuation of 7 links costs the same."""
    task = {"objective": "evacuation", "backlog": 3, "horizon": None, "slots": None, "steps": 32}
    result = train(tmp_path, action=action, reward=lambda slot: 2 * slot.served.sum(), **task)
    assert result.curve[0]["nsb"] == -42
    assert result.curve[0]["model"] == -42 or action == "sequential"  # It may leave slots idle.


def test_an_mlp_learns_from_the_state(tmp_path):
    result = sb3.train(
        tmp_path, topology="grid:2x3", observation="state", horizon=250, steps=49_152, slots=20
    )
    first, last = result.curve
    assert last["model"] < 1.05 * last["nsb"] < 0.9 * first["model"]


def test_seeds_are_apart_and_pairs_share_theirs(tmp_path, monkeypatch):
    seen, reset = [], Batch.reset

    def spy(batch, rows=(0,), seeds=None, options=None):
        if seeds and len(seeds) > 1 and list(seeds) != [0, 1]:  # Those are the comparison's.
            seen.append(list(seeds))
        reset(batch, rows, seeds, options)

    monkeypatch.setattr(Batch, "reset", spy)
    for seed in (0, 1):
        assert train(tmp_path / str(seed), seed=seed).comparison.seeds == (0, 1)
    training = [seeds for seeds in seen if len(seeds) == 4]
    validation = {seed for seeds in seen if len(seeds) == 2 for seed in seeds}
    assert all(seeds[0] == seeds[1] != seeds[2] == seeds[3] for seeds in training)
    assert len(np.unique(training)) == 2 * 3 * 2
    assert len(validation) == 2
    assert validation.isdisjoint(np.ravel(training).tolist())
    assert np.min(training) > 10**18 < min(validation)


@pytest.mark.parametrize("observation", ["state", "features"])
def test_a_minibatch_holds_whole_pairs_less_what_they_share(observation):
    env = sb3.make_vec_env(THROUGHPUT, 4, action="node_priority", observation=observation)
    policy = "MultiInputPolicy" if observation == "state" else "MlpPolicy"
    model = PPO(policy, env, n_steps=6, batch_size=8, n_epochs=1, seed=0)
    pair_up(model)
    buffer = model.learn(24).rollout_buffer
    batches = list(buffer.get(8))
    seen = np.concatenate([batch.actions[:, 0] for batch in batches])
    places = np.array([buffer.actions[:, 0].tolist().index(action) for action in seen])
    assert sorted(places) == list(range(24))
    assert (places[1::2] == places[::2] + 6).all()  # The same step of the next environment.
    model.policy.set_training_mode(True)
    for batch in batches:
        values = model.policy.predict_values(batch.observations).detach()
        for numbers in (batch.advantages, batch.returns, values):
            assert numbers.any()
            np.testing.assert_allclose(numbers[::2], -numbers[1::2], atol=1e-4)


@pytest.mark.parametrize("objective", ["throughput", "evacuation"])
@pytest.mark.parametrize("horizon", [3, 40])
def test_validation_measures_what_simulate_does(objective, horizon):
    task = make_task(objective, backlog="uniform:0,5", horizon=horizon, action="sequential")
    env = SchedulingEnv(task)
    teacher = make_policy("nsb", env, seed=5)
    assert score_model(teacher, task, range(5, 9)) == pytest.approx(
        score_rule("nsb", task, range(5, 9))
    )


@pytest.mark.parametrize(("action", "observation"), MODES)
def test_every_mode_evacuates_after_a_warm_start(action, observation, tmp_path):
    modes = {"action": action, "observation": observation, "horizon": None, "slots": None}
    brief = {"steps": 32, "warm_start": "nsb", "warm_start_steps": 1, "backlog": "uniform:0,2"}
    result = train(tmp_path, objective="evacuation", **modes, **brief)
    assert result.comparison.metric == "evacuation_time"
    assert result.curve[-1]["steps"] == 32


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "its seed is 0, not 1"),
        ({"load": 0.5}, "its load is 0.9, not 0.5"),
        ({"topology": "grid:3x2"}, "its wiring is"),
        ({"backlog": 3}, "its backlog is 0, not 3"),
        ({"interference": "two-hop"}, 'its interference is "one-hop", not "two-hop"'),
        ({"channel": "on-off:0.5"}, 'its channel is "fixed", not "on-off:0.5"'),
        ({"topology": ["grid:2x3", "net"]}, "its number of topologies is 1, not 2"),
    ],
)
def test_another_run_is_refused(finished, change, message):
    before = contents(finished.folder)
    with pytest.raises(InputError, match=f"holds a different run: {message}"):
        train(finished.folder, **change)
    assert contents(finished.folder) == before


@pytest.mark.parametrize(
    ("name", "message"), [("notes.txt", "holds other files"), ("run.json", "did not write")]
)
def test_other_files_are_left_alone(tmp_path, name, message):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=message):
        train(tmp_path)
    with pytest.raises(InputError, match="is a file"):
        train(tmp_path / name)
    assert contents(tmp_path) == {tmp_path / name: b"{}"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"step": 5}, 'did you mean "steps"'),
        ({"steps": 0}, "steps must be at least 1"),
        ({"gamma": 1.5}, "gamma must be at most 1"),
        ({"n_envs": 3}, "even n_envs"),
        ({"paired": True, "action": "sequential"}, "do not stay in step"),
        ({"paired": "yes"}, "true or false"),
        ({"batch_size": 5}, "must divide"),
        ({"n_steps": 10**9}, "too large for memory"),
        ({"warm_start": "mwm"}, "not a ranking"),
        ({"warm_start": 3}, "warm_start must be"),
        ({"policy": "graph", "action": "matching"}, "the graph policy needs"),
        ({"observation": "graph"}, "no Graph spaces"),
        ({"action": "matching", "on_conflict": "raise"}, "repair"),
        ({"reward": lambda slot: None}, "reward function"),
        ({"interference": "two-hop", "action": "node_priority"}, "beyond one hop"),
        ({"topology": ["net", "grid"], "policy": "mlp"}, "an MLP fits one network"),
        ({"topology": ["net", "grid"], "steps": 32}, "leave out a topology"),
        ({"topology": ["net", "gird"]}, "gird"),
        ({"channel": np.ones((15, 7))}, "slots is 20"),
        ({"arrivals": np.ones((15, 7))}, "slots is 20"),
        ({"env": "NSB/Throughput-v0", "objective": "evacuation"}, "give one of"),
    ],
)
def test_bad_arguments_make_no_folder(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        train(tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("recipe", sorted((ROOT / "train").glob("*.toml")), ids=lambda p: p.name)
def test_the_recipes_run(recipe, tmp_path):
    brief = TINY | {"topology": None, "warm_start_steps": 1, "steps": 32, "batch_size": 32}
    assert sb3.train(tmp_path, recipe, **brief).curve[-1]["steps"] == 32


def test_the_throughput_recipe_spells_out_the_defaults():
    written, default = interpret(ROOT / "train" / "throughput.toml", {}), interpret(None, {})
    runs = [describe_run([task_of(env)], settings) for (env,), settings in (written, default)]
    assert runs[0] == runs[1]


def test_the_curve_is_drawn(finished, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(sys, "argv", ["", tmp_path / "curves.png", finished.folder])
    line = runpy.run_path(str(ROOT / "train" / "learning_curves.py"))["axes"].lines[-1]
    assert list(line.get_xdata()) == [0, 32, 64, 96]
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_a_recipe_finds_files_beside_it_and_yields_to_arguments(tmp_path):
    (tmp_path / "links.csv").write_text("source,target\na,b\nb,c\n")
    recipe = tmp_path / "recipe.toml"
    recipe.write_text('format = 1\nenv = "NSB/Evacuation-v0"\ntopology = "links.csv"\nseed = 4\n')
    (env,), settings = interpret(recipe, {"objective": "throughput", "seed": None, "steps": 5})
    assert (task_of(env).objective, task_of(env).network.n_links) == ("throughput", 2)
    assert (settings.seed, settings.steps) == (4, 5)
    for text, message in [("format = 2", "upgrade"), ("gama = 1", 'recipe.toml: unk.*"gamma"')]:
        recipe.write_text(text)
        with pytest.raises(InputError, match=message):
            interpret(recipe, {})


def test_the_command_trains_and_compares(tmp_path, capsys):
    recipe, out = tmp_path / "tiny.toml", str(tmp_path / "run")
    recipe.write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in TINY.items()))

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            cli.main([*arguments, "--load", "0.5", "--json"])
        assert ended.value.code == 0
        return capsys.readouterr()

    printed = run("train", "--recipe", str(recipe), "--out", out, "--steps", "64")
    assert "step 64 of 64: mean backlog" in printed.err
    task = ["--topology", "grid:2x3", "--seeds", "2", "--slots", "20"]
    compared = json.loads(run("compare", "--policies", f"{out},nsb", *task).out)
    final = json.loads(printed.out)["comparison"]
    assert compared["policies"][0]["runs"] == final["policies"][0]["runs"]

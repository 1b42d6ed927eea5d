"""GIFs of policies side by side, from Python and from the command."""

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image, ImageSequence

import nsb_gym
from nsb_gym.cli import main
from nsb_gym.errors import InputError
from nsb_gym.render import save_gif


def spider(arms=4, **arguments):
    return gym.make("NSB/Evacuation-v0", topology=f"spider:{arms}", **arguments)


@pytest.mark.parametrize("max_frames", [100, 5, 2])
def test_frames_show_what_a_policy_saw_and_then_chose(max_frames, drawn, tmp_path):
    env, names = gym.make("NSB/Throughput-v0"), ["nsb", "mwm"]
    save_gif(env, names, tmp_path / "a.gif", seed=3, slots=14, max_frames=max_frames, size=256)
    assert len(drawn) == min(max_frames, 15)
    for column, name in enumerate(names):
        policy, (observation, _) = nsb_gym.make_policy(name, env, seed=3), env.reset(seed=3)
        history = []
        for _ in range(14):
            seen = observation["queues"].tolist()
            observation, *_, info = env.step(policy(observation))
            history.append((seen, info["schedule"].tolist()))
        history.append((observation["queues"].tolist(), info["schedule"].tolist()))
        scenes = [panels[column].scene for panels, _ in drawn]
        assert (scenes[0].slot, scenes[-1].slot) == (0, 14)
        for scene in scenes:
            assert (scene.queues.tolist(), scene.active.tolist()) == history[scene.slot]


@pytest.mark.parametrize("max_frames", [100, 12, 11, 7, 3, 2])
def test_a_finished_policy_stays_with_its_time(max_frames, drawn, tmp_path):
    env, names = spider(6, horizon=10**9), ["nsb", "mwm"]
    sampled = save_gif(env, names, tmp_path / "a.gif", max_frames=max_frames, size=256)
    times = [nsb_gym.simulate(env, name).evacuation_time for name in names]
    assert times[0] < times[1] == sampled.stop
    assert min(max_frames / 2, times[1]) < len(drawn) <= max_frames
    for slot, (panels, _) in zip([*sampled, sampled.stop], drawn, strict=True):
        for panel, time in zip(panels, times, strict=True):
            assert panel.scene.slot == min(slot, time)
            assert panel.outcome == (f"evacuated in {time} slots" if slot >= time else "")


def test_functions_act_through_the_environment_and_leave_it_alone(drawn, tmp_path):
    env = spider(3, action="sequential", render_mode="ansi")
    env.reset(seed=0)
    env.step(0)
    before = env.render()
    policies = {"idle": lambda _: 6, "first": lambda _: env.unwrapped.action_masks().argmax()}
    save_gif(env, policies, tmp_path / "a.gif", size=256)
    idle, first = drawn[-1][0]
    assert (idle.title, idle.outcome) == ("idle", "unfinished")
    assert first.outcome.startswith("evacuated")
    assert drawn[0][0][1].scene.active.tolist() == [1, 0, 0, 0, 1, 1]
    assert env.render() == before


def test_frames_show_the_channel_that_the_policy_saw(drawn, tmp_path):
    env, seen = gym.make("NSB/Throughput-v0", rate=0.2, channel="on-off:0.5"), []

    def policy(observation):
        seen.append((observation["channel"] == 0).tolist())
        return observation["queues"] > 0

    save_gif(env, [policy], tmp_path / "a.gif", slots=8, size=256)
    *scenes, last = [panels[0].scene for panels, _ in drawn]
    assert [scene.off.tolist() for scene in scenes] == seen
    assert not any((scene.active & scene.off).any() for scene in scenes)
    assert last.active.tolist() == scenes[-1].active.tolist()
    assert last.active.any()


@pytest.mark.parametrize(
    "task",
    [
        {"topology": "spider:4"},
        {"topology": "spider:4", "interference": "two-hop", "channel": "on-off:0.7"},
        {"conflicts": "petersen", "channel": "on-off:0.7"},
    ],
    ids=str,
)
def test_the_file_holds_the_painted_frames(task, drawn, tmp_path):
    env, shares = gym.make("NSB/Evacuation-v0", **task), []
    policies = {"busy": lambda observation: observation["queues"] > 0}
    save_gif(env, policies, tmp_path / "a.gif", fps=5, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.info["loop"] == 0
        for frame, (_, painted) in zip(ImageSequence.Iterator(gif), drawn, strict=True):
            error = np.abs(np.array(frame.convert("RGB"), np.int16) - painted)
            assert error.max() < 48
            assert not error[(np.array(painted) == 255).all(axis=2)].any()
            assert frame.info["duration"] == (3000 if painted is drawn[-1][1] else 200)


@pytest.mark.parametrize(("count", "size"), [(1, (256, 288)), (4, (512, 552)), (5, (768, 552))])
def test_panels_wrap_and_an_empty_network_has_one_frame(count, size, tmp_path):
    save_gif(spider(backlog=0), ["nsb"] * count, tmp_path / "a.gif", size=256)
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.n_frames, gif.size) == (1, size)


def test_a_failure_leaves_the_old_file(tmp_path):
    (tmp_path / "a.gif").write_text("old")

    def interrupt(share):
        if share > 0.7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        save_gif(spider(), "nsb", tmp_path / "a.gif", size=256, progress=interrupt)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_no_policies_are_refused(tmp_path):
    with pytest.raises(InputError, match="1 to 12 policies, found 0"):
        save_gif(spider(), [], tmp_path / "a.gif")


def test_the_command_writes_a_gif_in_a_new_folder(drawn, tmp_path, capsys):
    out = tmp_path / "new" / "a.gif"
    with pytest.raises(SystemExit, match="0"):
        main(["render", "--max-frames", "3", "--out", str(out)])
    assert "slots 0 to 100, one every 50" in capsys.readouterr().err
    assert [panel.title for panel in drawn[0][0]] == ["NSB", "MWM"]
    with Image.open(out) as gif:
        assert (gif.n_frames, gif.size) == (3, (1024, 576))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--policies mwm,nsb:alpha=7", "alpha must be"),
        ("--max-frames 1", "max_frames must be at least 2"),
        ("--fps 0", "fps must be at least"),
        ("--fps nan", "fps must be a finite number"),
        ("--size 99999", "size must be at most"),
        ("--slots 0", "slots must be at least 1"),
        ("--seed -1", "seed must be at least 0"),
        ("--out notes.txt", "ends in .gif or .png"),
        ("--out notes.txt/a.gif", "no writable folder"),
        ("--out folder.gif", "it is a folder"),
        ("--objective evacuation --topology grid:150x150", "a picture holds up to"),
    ],
)
def test_bad_flags_are_refused_before_any_run(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr("nsb_gym.evaluation.drivers.drive")
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "folder.gif").mkdir()
    with pytest.raises(SystemExit, match="2"):
        main(["render", "--out", "a.gif", *flags.split()])
    assert message in capsys.readouterr().err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["folder.gif", "notes.txt"]
    assert (tmp_path / "notes.txt").read_text() == "mine"

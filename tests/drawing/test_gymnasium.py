"""The render modes as Gymnasium's own tools use them."""

import copy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import imageio_ffmpeg
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from nsb_gym.drawing import renderer
from nsb_gym.suite import GENERAL


@pytest.fixture
def no_window(monkeypatch):
    """X11 loses its display. Other systems always have one, so they lose Tk."""
    monkeypatch.delenv("DISPLAY", raising=False)
    if sys.platform != "linux":
        monkeypatch.setitem(sys.modules, "tkinter", None)


@pytest.mark.usefixtures("no_window")
@pytest.mark.parametrize("name", GENERAL)
def test_the_checker_passes_without_a_display(name):
    check_env(gym.make(name).unwrapped)


@pytest.mark.usefixtures("no_window")
@pytest.mark.parametrize("has_tk", [True, False])
def test_human_prints_the_text_where_there_is_no_window(has_tk, monkeypatch, capsys):
    if not has_tk:
        monkeypatch.setitem(sys.modules, "tkinter", None)
    human, ansi = (gym.make("NSB/Evacuation-v0", render_mode=mode) for mode in ("human", "ansi"))
    human.reset(seed=0)
    ansi.reset(seed=0)
    assert capsys.readouterr().out == ansi.render() + "\n"
    assert human.render() is None


def test_human_sends_the_array_to_the_window_until_it_closes(monkeypatch):
    class Screen(list):
        is_open, show = True, list.append

        def close(self):
            self.is_open = False

    screen = Screen()
    monkeypatch.setattr(renderer, "open_window", lambda fps: screen)
    human, rgb = (gym.make("NSB/Evacuation-v0", render_mode=m) for m in ("human", "rgb_array"))
    human.reset(seed=0)
    rgb.reset(seed=0)
    screen.close()
    human.step(np.ones(24))
    assert np.array_equal(screen, [rgb.render()])


def test_no_window_opens_off_the_main_thread():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(renderer.open_window, 4).result() is None


def test_vector_environments_and_copies_draw_the_same_frames():
    single = gym.make("NSB/Throughput-v0", render_mode="rgb_array", backlog="uniform:0,9")
    vector = gym.make_vec("NSB/Throughput-v0", 2, render_mode="rgb_array", backlog="uniform:0,9")
    vector.reset(seed=0)
    for seed, frame in enumerate(vector.render()):
        single.reset(seed=seed)
        assert np.array_equal(frame, single.render())
    assert np.array_equal(copy.deepcopy(single).render(), single.render())
    vector.close()


def decode(video):
    """Not by moviepy, whose reader leaves its pipes open whenever ffmpeg has already exited."""
    ffmpeg = imageio_ffmpeg.get_ffmpeg_exe()
    command = [ffmpeg, "-v", "error", "-i", video, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    return np.frombuffer(subprocess.check_output(command, stdin=subprocess.DEVNULL), np.uint8)


def test_record_video_writes_the_frames(tmp_path):
    env = gym.make("NSB/Evacuation-v0", topology="spider:3", render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    frames = [env.render()]
    for _ in range(3):
        env.step(np.ones(6))
        frames.append(env.render())
    env.close()
    (video,) = (tmp_path / "videos").glob("*.mp4")
    decoded = decode(video).reshape(4, 720, 640, 3).astype(np.int16)
    errors = np.array([[np.abs(one - frame).mean() for frame in frames] for one in decoded])
    assert errors.argmin(axis=1).tolist() == [0, 1, 2, 3]


def test_drawing_is_not_loaded_before_the_first_frame():
    code = (
        "import sys, gymnasium, nsb_gym;"
        "gymnasium.make('NSB/Throughput-v0', render_mode='human');"
        "print(*{'PIL', 'tkinter', 'matplotlib', 'nsb_gym.drawing'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""

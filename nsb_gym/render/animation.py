"""Policies side by side on identical traffic, as a GIF."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

from PIL import Image

from nsb_gym.checks import real_number, whole_number
from nsb_gym.drawing.gif import encode_gif
from nsb_gym.drawing.marks import PANEL_WIDTH
from nsb_gym.envs.env import METADATA
from nsb_gym.evaluation.drivers import Progress
from nsb_gym.evaluation.simulation import check_length
from nsb_gym.render.runs import Policies, Runs, check_destination, recorded
from nsb_gym.text import write_atomically

DEFAULT_FPS, DEFAULT_FRAMES = METADATA["render_fps"], 200
MAX_FRAMES = 2000
# The last frame stays at least this long before the loop starts again.
FINAL_SECONDS = 3


def save_gif(
    env: Any,
    policies: Policies,
    path: str | os.PathLike[str],
    *,
    seed: int | None = 0,
    slots: int | None = None,
    max_frames: int = DEFAULT_FRAMES,
    fps: float = DEFAULT_FPS,
    size: int = PANEL_WIDTH,
    progress: Progress | None = None,
) -> range:
    """Draw the run that `simulate` makes of each policy, and leave `env` as it was.

    A frame shows the queues and channel that each policy saw, and the links that it then chose.
    The last shows what the run left behind, and the links that its last slot served.

    Args:
        env: an environment of this package, in any render mode or none.
        policies: a list of whatever `simulate` takes, or a dict that gives their titles.
        path: a `.gif` file, which is replaced only when the new one is complete.
        seed, slots, progress: as for `simulate`.
        max_frames: a longer run is shown at evenly spaced slots.
        fps: frames per second.
        size: the width of each panel in pixels.

    Returns:
        The slots that have a frame, but for the last frame, which shows the range's `stop`.
    """
    check_destination(path, ".gif")
    max_frames = whole_number("max_frames", max_frames, 2, MAX_FRAMES)
    seconds, (slots, _) = 1 / real_number("fps", fps, 0.1, 50), check_length(env, slots, 0)

    def report(half: int, share: float) -> None:
        """Running the policies counts as one half of the work, and drawing as the other."""
        if progress is not None:
            progress((half + share) / 2)

    def frames(runs: Runs, sampled: range) -> Iterator[tuple[Image.Image, float]]:
        for slot in (*sampled, sampled.stop):
            yield runs.frame(slot), max(seconds, FINAL_SECONDS if slot == sampled.stop else 0)
            report(1, (slot + 1) / (sampled.stop + 1))

    running = partial(report, 0)
    with recorded(
        env, policies, seed=seed, slots=slots, size=size, max_frames=max_frames, progress=running
    ) as runs:
        end = max(run.last.slot for run in runs.recordings)
        sampled = range(0, end, max(run.stride for run in runs.recordings))
        write_atomically(path, encode_gif(frames(runs, sampled), runs.painter.spec))
    return sampled

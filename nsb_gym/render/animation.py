"""Policies side by side on identical traffic, as a GIF."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from PIL import Image

from nsb_gym.agents.arena import Arena
from nsb_gym.agents.resolving import default_name, named, resolve
from nsb_gym.checks import real_number, whole_number
from nsb_gym.drawing.gif import encode_gif
from nsb_gym.drawing.marks import PANEL_WIDTH
from nsb_gym.drawing.picture import Painter, Panel
from nsb_gym.drawing.scene import counted
from nsb_gym.envs.batch import check_seed
from nsb_gym.envs.env import METADATA
from nsb_gym.errors import InputError
from nsb_gym.evaluation.drivers import Progress, drive_all
from nsb_gym.evaluation.simulation import check_length, warn
from nsb_gym.policies.catalogue import REFERENCE_POLICIES
from nsb_gym.render.recording import Recording
from nsb_gym.text import shown, write_atomically

DEFAULT_FPS, DEFAULT_FRAMES = METADATA["render_fps"], 200
MAX_PANELS, MAX_FRAMES = 12, 2000
# The last frame stays at least this long before the loop starts again.
FINAL_SECONDS = 3


def save_gif(
    env: Any,
    policies: Iterable[Any] | Mapping[str, Any],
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

    A frame shows the queues that each policy saw and the links that it then chose.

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
    _check_destination(path)
    max_frames = whole_number("max_frames", max_frames, 2, MAX_FRAMES)
    seconds, size = 1 / real_number("fps", fps, 0.1, 50), whole_number("size", size, 256, 2048)
    seed, (slots, _) = check_seed(seed), check_length(env, slots, 0)
    arena, listed = Arena(env), named(policies)
    if not 1 <= len(listed) <= MAX_PANELS:
        raise InputError(f"a GIF shows 1 to {MAX_PANELS} policies, found {len(listed):,}")
    titles = list(listed) if isinstance(policies, Mapping) else list(map(_title, listed.values()))
    task, painter = arena.task, Painter(arena.task.network, size)

    def report(half: int, share: float) -> None:
        """Running the policies counts as one half of the work, and drawing as the other."""
        if progress is not None:
            progress((half + share) / 2)

    def frames(runs: list[Recording], sampled: range) -> Iterator[tuple[Image.Image, float]]:
        longest_queue = max(run.longest_queue for run in runs)
        for slot in (*sampled, sampled.stop):
            panels = [
                Panel(title, run.scene_at(slot), _outcome(run, slot, task.rules.evacuation))
                for title, run in zip(titles, runs, strict=True)
            ]
            pause = FINAL_SECONDS if slot == sampled.stop else 0
            yield painter.frame(panels, longest_queue), max(seconds, pause)
            report(1, (slot + 1) / (sampled.stop + 1))

    with tempfile.TemporaryFile() as spool, ExitStack() as stack:
        agents = {name: resolve(policy, arena, stack) for name, policy in listed.items()}
        tracks, doubts = drive_all(
            agents,
            arena,
            [seed],
            slots,
            lambda batch, row: Recording(max_frames, spool).watch(batch, row),
            partial(report, 0),
        )
        warn(doubts)
        runs = [own[0].result for own in tracks.values()]
        sampled = range(0, max(run.last.slot for run in runs), max(run.stride for run in runs))
        write_atomically(path, encode_gif(frames(runs, sampled)))
    return sampled


def _title(policy: Any) -> str:
    name, colon, options = default_name(policy).partition(":")
    return (name.upper() if name in REFERENCE_POLICIES else name) + colon + options


def _outcome(run: Recording, slot: int, evacuation: bool) -> str:
    if not evacuation or slot < run.last.slot:
        return ""
    return "unfinished" if run.last.backlog else f"evacuated in {counted(run.last.slot, 'slot')}"


def _check_destination(path: object) -> None:
    """Refuse now what would otherwise fail only after all the drawing."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".gif":
        raise InputError(f"the output must be a file name that ends in .gif, found {shown(path)}")
    target = Path(os.path.realpath(Path(path).expanduser()))
    folder = next(parent for parent in target.parents if parent.exists())
    if target.is_dir():
        raise InputError(f"cannot write {shown(os.fspath(path))}: it is a folder")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {shown(os.fspath(path))}: {folder} is no writable folder")

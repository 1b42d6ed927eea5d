"""Policies run on identical traffic, ready to be drawn side by side."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

from nsb_gym.agents.resolving import default_name, named, resolve
from nsb_gym.checks import whole_number
from nsb_gym.drawing.picture import Painter, Panel
from nsb_gym.drawing.scene import counted
from nsb_gym.drawing.subject import Subject
from nsb_gym.envs.batch import check_seed
from nsb_gym.errors import InputError
from nsb_gym.evaluation.drivers import Progress, drive_all
from nsb_gym.evaluation.simulation import warn
from nsb_gym.evaluation.track import Watch
from nsb_gym.policies.catalogue import REFERENCE_POLICIES
from nsb_gym.render.recording import Recording
from nsb_gym.text import shown
from nsb_gym.wrapped_env import WrappedEnv

MAX_PANELS = 12

Policies = Iterable[Any] | Mapping[str, Any]


class Runs(NamedTuple):
    """A title and a recording for each policy."""

    titles: list[str]
    recordings: list[Recording]
    painter: Painter
    evacuation: bool

    def frame(self, slot: int) -> Image.Image:
        """All frames share one scale."""
        panels = [
            Panel(title, run.scene_at(slot), self._outcome(run, slot))
            for title, run in zip(self.titles, self.recordings, strict=True)
        ]
        return self.painter.frame(panels, max(run.longest_queue for run in self.recordings))

    def _outcome(self, run: Recording, slot: int) -> str:
        if slot < run.last.slot:
            return ""
        if not self.evacuation:
            return "after the last slot"
        return (
            "unfinished" if run.last.backlog else f"evacuated in {counted(run.last.slot, 'slot')}"
        )


@contextmanager
def recorded(
    env: Any,
    policies: Policies,
    *,
    seed: int | None,
    slots: int | None,
    size: int,
    max_frames: int,
    first: int = 0,
    progress: Progress | None,
) -> Iterator[Runs]:
    """Run each policy as `simulate` would. `max_frames` and `first` are those of `Recording`."""
    size, seed = whole_number("size", size, 256, 2048), check_seed(seed)
    wrapped, listed = WrappedEnv(env), named(policies)
    if not 1 <= len(listed) <= MAX_PANELS:
        raise InputError(f"a picture shows 1 to {MAX_PANELS} policies, found {len(listed):,}")
    titles = list(listed) if isinstance(policies, Mapping) else list(map(_title, listed.values()))
    task = wrapped.task
    painter = Painter(Subject(task), size)
    with tempfile.TemporaryFile() as spool, ExitStack() as stack:
        agents = {name: resolve(policy, wrapped, stack) for name, policy in listed.items()}
        trial = drive_all(
            agents,
            wrapped,
            [seed],
            slots,
            Watch(lambda batch, row: Recording(max_frames, spool, first).watch(batch, row)),
            progress,
        )
        warn(trial.notes)
        recordings = [own[0].result for own in trial.tracks.values()]
        yield Runs(titles, recordings, painter, task.rules.evacuation)


def check_destination(path: object, *suffixes: str) -> None:
    """Refuse now what would otherwise fail only after all the drawing."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in suffixes:
        raise InputError(
            f"the output must be a file name that ends in {' or '.join(suffixes)}, "
            f"found {shown(path)}"
        )
    target = Path(os.path.realpath(Path(path).expanduser()))
    folder = next(parent for parent in target.parents if parent.exists())
    if target.is_dir():
        raise InputError(f"cannot write {shown(os.fspath(path))}: it is a folder")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {shown(os.fspath(path))}: {folder} is no writable folder")


def _title(policy: Any) -> str:
    name, colon, options = default_name(policy).partition(":")
    return (name.upper() if name in REFERENCE_POLICIES else name) + colon + options

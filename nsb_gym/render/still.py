"""Policies side by side in one slot, as a PNG."""

import io
import os
from typing import Any

from nsb_gym.drawing.marks import PANEL_WIDTH
from nsb_gym.evaluation.drivers import Progress
from nsb_gym.evaluation.simulation import check_length
from nsb_gym.render.runs import Policies, check_destination, recorded
from nsb_gym.text import write_atomically
from nsb_gym.wrapped_env import WrappedEnv

# Enough for an empty network's queues to build up.
SETTLING_SLOTS = 100


def save_png(
    env: Any,
    policies: Policies,
    path: str | os.PathLike[str],
    *,
    seed: int | None = 0,
    slots: int | None = None,
    size: int = PANEL_WIDTH,
    progress: Progress | None = None,
) -> int:
    """Draw what each policy saw and chose in the last of `slots` slots, and return that slot.

    By default it is an evacuation's first slot, and otherwise the last of the first 100 in which
    a link is active. The other arguments are those of `save_gif`.
    """
    check_destination(path, ".png")
    length = check_length(env, slots, 0)[0] or 1
    if slots is None:
        length = 1 if WrappedEnv(env).task.rules.evacuation else min(length, SETTLING_SLOTS)
    first, data = 0 if slots is None else length - 1, io.BytesIO()
    with recorded(
        env,
        policies,
        seed=seed,
        slots=length,
        size=size,
        max_frames=length - first + 1,
        first=first,
        progress=progress,
    ) as runs:
        slot = max(
            range(first, length),
            key=lambda one: (any(run.scene_at(one).active.any() for run in runs.recordings), one),
        )
        runs.frame(slot).save(data, "PNG")
    write_atomically(path, data.getvalue())
    return min(slot, max(run.last.slot for run in runs.recordings))

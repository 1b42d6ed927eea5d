"""The verdict "unstable": whether a backlog keeps growing."""

import math
from collections.abc import Sequence

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.envs.task import Task

# A run's backlog is noted at the ends of this many equal parts.
PARTS = 32


def is_unstable(task: Task, backlogs: Sequence[float]) -> bool:
    """No finite queue grows without end."""
    return task.buffer is None and (task.overloaded or keeps_growing(backlogs))


def keeps_growing(backlogs: Sequence[float] | Array) -> bool:
    """Whether the backlogs at a run's start and after each of its PARTS rise as if without end.

    The first quarter is left out, as every queue grows from empty. After it, the rises must have a
    mean over 3 standard errors above 0, which a random walk without drift rarely shows and a queue
    that has settled never does. And the rise must last: the final quarter gains over a quarter of
    what the first one did.
    """
    if len(backlogs) <= PARTS:
        return False
    rises, quarter = np.diff(np.array(backlogs, float)), PARTS // 4
    later = rises[quarter:]
    drifts = later.mean() > 3 * later.std(ddof=1) / math.sqrt(len(later))
    return bool(drifts and rises[-quarter:].sum() > max(rises[:quarter].sum() / 4, 0))


def all_keep_growing(runs: Sequence[Array]) -> bool:
    """Whether the runs' mean backlog rises along a line, which one noisy run may not show.

    A mean is so smooth that even a slow approach to a steady state has a clear drift. That bends
    at least as a square root does, whose second half gains 0.41 of what its first half did.
    """
    mean = np.mean(runs, axis=0)
    start, middle, end = mean[0], mean[len(mean) // 2], mean[-1]
    return keeps_growing(mean) and bool(end - middle > 0.6 * (middle - start))

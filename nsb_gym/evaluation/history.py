"""A run, slot by slot."""

from dataclasses import dataclass

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.dynamics.state import block_slices
from nsb_gym.envs.task import Task
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_HISTORY_ENTRIES


@dataclass(frozen=True, eq=False)
class History:
    """Row `t` belongs to slot `t`, from 0 on, and column `k` to link `k`.

    Attributes:
        queues: `(slots, m)` int64: the packets that the slot observed.
        schedules: `(slots, m)` int8: 1 for the links that it then activated.
        channels: `(slots, m)` int32: the packets that each link could send. None without fading.
    """

    queues: Ints
    schedules: Array
    channels: Array | None = None


class HistoryRecorder:
    """Follows a run through the blocks that its slots leave behind."""

    def __init__(self, task: Task, horizon: int, first_block: Ints) -> None:
        m = task.network.n_links
        self._slices, self._slot, self._most = block_slices(task.graph), 0, MAX_HISTORY_ENTRIES // m
        if not task.rules.evacuation:  # An evacuation may end long before its horizon.
            self._check(horizon)
        rows = min(horizon, self._most)  # Pages that go unused are never touched.
        self._schedules = np.empty((rows, m), np.int8)
        self._seen = {"queues": np.empty((rows + 1, m), np.int64)}
        if task.channel is not None:
            self._seen["channel"] = np.empty((rows + 1, m), np.int32)
        for name, seen in self._seen.items():
            seen[0] = first_block[self._slices[name]]

    def _check(self, slots: int) -> None:
        if slots > self._most:
            raise InputError(
                f"record=True keeps at most {MAX_HISTORY_ENTRIES:,} slots × links, which is "
                f"{self._most:,} slots on this network; give fewer slots"
            )

    def record(self, blocks: Ints) -> None:
        first, end = self._slot, self._slot + len(blocks)
        self._check(end)
        for name, seen in self._seen.items():
            seen[first + 1 : end + 1] = blocks[:, self._slices[name]]
        self._schedules[first:end] = blocks[:, self._slices["schedule"]]
        self._slot = end

    def result(self) -> History:
        queues, *channels = (seen[: self._slot] for seen in self._seen.values())
        return History(queues, self._schedules[: self._slot], *channels)

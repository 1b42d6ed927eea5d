"""A run, slot by slot."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Array, Ints
from nsb_gym.dynamics.state import block_slices
from nsb_gym.dynamics.support import ANY_CHANNEL, ANY_FLOWS, NO_FEATURES, Feature
from nsb_gym.envs.task import Task
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_HISTORY_ENTRIES


@dataclass(frozen=True, eq=False)
class History:
    """Row `t` belongs to slot `t`, from 0 on, and column `k` to link `k`.

    Attributes:
        queues: `(slots, m)` int64: the packets that the slot observed. Under flows, by queue.
        schedules: `(slots, m)` int8: 1 for the links that it then activated.
        channels: `(slots, m)` int32: the packets that each link could send. None without fading.
        failed: `(slots, m)` int8: 1 for the transmissions that failed. None without `success`.
        sent: int32: the packets that crossed, by move. None without `flows`.
    """

    queues: Ints
    schedules: Array
    channels: Array | None = None
    failed: Array | None = None
    sent: Array | None = None


class Column(NamedTuple):
    vector: str  # of `State`
    dtype: type
    is_observed: bool  # by the slot, rather than left by it
    needs: Feature = NO_FEATURES


COLUMNS = {
    "queues": Column("queues", np.int64, True),
    "schedules": Column("schedule", np.int8, False),
    "channels": Column("channel", np.int32, True, ANY_CHANNEL),
    "failed": Column("failed", np.int8, False, Feature.SUCCESS),
    "sent": Column("sent", np.int32, False, ANY_FLOWS),
}


class HistoryRecorder:
    """Follows a run through the blocks that its slots leave behind."""

    def __init__(self, task: Task, horizon: int, first_block: Ints) -> None:
        self._slices, self._slot = block_slices(task.graph), 0
        self._most = MAX_HISTORY_ENTRIES // max(task.graph.n_links, task.graph.n_moves)
        if not task.rules.evacuation:  # An evacuation may end long before its horizon.
            self._check(horizon)
        # Row `t` is from the block before slot `t`. Pages that go unused are never touched.
        self._tables: dict[str, Array] = {}
        for name, (vector, dtype, _, needs) in COLUMNS.items():
            if not needs or task.has(needs):
                first = first_block[self._slices[vector]]
                self._tables[name] = np.empty((min(horizon, self._most) + 1, len(first)), dtype)
                self._tables[name][0] = first

    def _check(self, slots: int) -> None:
        if slots > self._most:
            raise InputError(
                f"record=True keeps at most {MAX_HISTORY_ENTRIES:,} slots × links, or moves, which "
                f"is {self._most:,} slots on this network; give fewer slots"
            )

    def record(self, blocks: Ints) -> None:
        first, end = self._slot, self._slot + len(blocks)
        self._check(end)
        for name, table in self._tables.items():
            table[first + 1 : end + 1] = blocks[:, self._slices[COLUMNS[name].vector]]
        self._slot = end

    def result(self) -> History:
        tables = self._tables.items()
        return History(
            **{name: table[not COLUMNS[name].is_observed :][: self._slot] for name, table in tables}
        )

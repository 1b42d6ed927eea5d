"""A run as evenly spaced scenes, kept on disk so that memory does not grow with their number."""

import os
import pickle
from collections.abc import Generator
from typing import IO

import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.drawing.scene import Scene, scene_of
from nsb_gym.envs.batch import Batch


class Recording:
    """An episode's scenes, kept in `spool`, a private temporary file.

    Each scene has the queues and channel that the policy saw, and the links that it then chose.
    Slots before `first` have none.

    Attributes:
        stride: every slot that is a multiple of this has a scene. With the last, there are at most
            `max_frames`. Runs of one task differ in it by powers of two, so the largest suits all.
        last: what the run left behind, with the links that its last slot served.
        longest_queue: the longest in any scene.
    """

    def __init__(self, max_frames: int, spool: IO[bytes], first: int = 0) -> None:
        self._max_frames, self._spool, self._first = max_frames, spool, first
        self._offsets, self.longest_queue = dict[int, int](), 0

    def watch(self, batch: Batch, row: int) -> Generator[Ints, None, "Recording"]:
        """Follow an episode to its end, as a `Track` asks."""
        state, evacuation = batch.state(row), batch.task(row).rules.evacuation
        totals, horizon = state.totals, int(state.totals["horizon"])
        # An evacuation's length is not known beforehand, so its stride doubles as need be.
        self.stride = 1 if evacuation else -((self._first - horizon) // (self._max_frames - 1))
        while (slot := int(totals["slot"])) < horizon and (totals["backlog"] or not evacuation):
            if slot - self._first >= self.stride * (self._max_frames - 1):
                self.stride *= 2
            if ahead := max(self._first - slot, -slot % self.stride):
                yield np.empty((min(ahead, horizon - slot), 0), np.int64)
            else:
                seen = scene_of(state)
                yield np.empty((1, 0), np.int64)
                self._keep(seen._replace(active=state.schedule.astype(bool)))
        self.last = scene_of(state)
        self.longest_queue = max(self.longest_queue, int(self.last.queues.max()))
        return self

    def scene_at(self, slot: int) -> Scene:
        """`slot` is a multiple of the stride, or at or after the end."""
        if slot >= self.last.slot:
            return self.last
        self._spool.seek(self._offsets[slot])
        return pickle.load(self._spool)

    def _keep(self, scene: Scene) -> None:
        self._offsets[scene.slot] = self._spool.seek(0, os.SEEK_END)
        pickle.dump(scene, self._spool)
        self.longest_queue = max(self.longest_queue, int(scene.queues.max()))

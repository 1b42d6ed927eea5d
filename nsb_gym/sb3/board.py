"""The learning curve for TensorBoard."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter


class Board:
    """Two runs, `model` and the reference, share the validation's tag, so one chart shows both.

    It starts afresh from the checkpoint's curve, so a kill leaves no gap and no point twice.
    """

    def __init__(
        self, folder: Path, metric: str, reference: str, curve: Iterable[Mapping[str, Any]]
    ) -> None:
        self._tag = f"validation/{metric}"
        self._writers: dict[str, Any] = {}
        for name in ("model", reference):
            for events in (folder / name).glob("events.out.tfevents.*"):
                events.unlink()
            self._writers[name] = SummaryWriter(str(folder / name))
        for point in curve:
            self.add(point)

    def add(self, point: Mapping[str, Any]) -> None:
        for tag, value in point["ppo"].items():
            self._writers["model"].add_scalar(tag, value, point["steps"])
        for name, writer in self._writers.items():
            writer.add_scalar(self._tag, point[name], point["steps"])
            writer.flush()

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

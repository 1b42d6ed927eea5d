"""The packets that an episode starts with."""

import copy
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsb_gym.arrays import Ints, digest
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_PACKETS
from nsb_gym.network.items import Items, per_item
from nsb_gym.network.model import Network
from nsb_gym.randomness import make_key

Backlog = Ints | Callable[[np.random.Generator, Network], Any]


@dataclass(frozen=True)
class UniformBacklog:
    """From `low` to `high` packets for each of `count` flows."""

    low: int
    high: int
    count: int

    def __call__(self, rng: np.random.Generator, network: Network) -> Ints:
        # NumPy keeps a bit generator's raw stream across versions, but not `rng.integers`.
        bits = rng.bit_generator.random_raw(self.count)
        return self.low + (bits % np.uint64(self.high - self.low + 1)).astype(np.int64)


def as_backlog(backlog: object, flows: Items) -> Backlog:
    """Interpret the `backlog` argument of an environment."""
    if isinstance(backlog, str):
        limits = re.fullmatch(r"uniform: *([0-9]{1,16}) *, *([0-9]{1,16})", backlog)
        if limits is None or int(limits[1]) > int(limits[2]):
            raise InputError(
                f'cannot read the backlog "{backlog}"; give a number, or uniform:LOW,HIGH '
                "with whole numbers and LOW at most HIGH"
            )
        _packets(int(limits[2]), flows)
        return UniformBacklog(int(limits[1]), int(limits[2]), flows.size)
    if not callable(backlog):
        return _packets(backlog, flows)
    try:
        inspect.signature(backlog).bind("rng", "network")
    except TypeError as error:
        raise InputError(
            f"a backlog function is called as backlog(rng, network), but this one: {error}"
        ) from None
    return copy.deepcopy(backlog)


def draw_backlog(backlog: Backlog, network: Network, flows: Items, seed: int, episode: int) -> Ints:
    if not callable(backlog):
        return backlog
    rng = np.random.Generator(np.random.PCG64(make_key("backlog", seed, episode)))
    return _packets(backlog(rng, network), flows)


def backlog_identity(backlog: Backlog, network: Network, flows: Items) -> dict[str, Any]:
    if isinstance(backlog, UniformBacklog):
        return {"backlog": f"uniform:{backlog.low},{backlog.high}"}
    if not callable(backlog):
        return {"backlog": digest(backlog) if np.ptp(backlog) else int(backlog[0])}
    sample = draw_backlog(copy.deepcopy(backlog), network, flows, 0, 0)
    name = getattr(backlog, "__name__", type(backlog).__name__)
    return {"backlog": name, "backlog's values": digest(sample)}


def _packets(value: object, flows: Items) -> Ints:
    return per_item(flows, "backlog", value, whole=True, minimum=0, maximum=MAX_PACKETS, missing=0)

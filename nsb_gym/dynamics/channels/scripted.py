"""Channels that Python hands to the kernels: a trace to replay, or a user's function.

Both have `samples`, `(slots, m)` values. Their rows stand for the channel's states, all equally
likely, in the mean rates and in the capacity boundary.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.dynamics.user_inputs import Feed, Source, link_numbers, slot_table
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_CAPACITY
from nsb_gym.network import Network
from nsb_gym.randomness import make_key

# A function is sampled for this many slots, or for fewer where that would be too many values.
SAMPLED_SLOTS, FEWEST_SLOTS, SAMPLED_VALUES = 10_000, 200, 5_000_000


class ChannelTrace:
    """Recorded values. Row `t` holds in slot `t`."""

    def __init__(self, rows: object, network: Network) -> None:
        self.samples = slot_table("channel", rows, network, MAX_CAPACITY)
        self.samples.flags.writeable = False
        self.n_slots = len(self.samples)
        self.mean: Floats = self.samples.mean(axis=0)

    def __str__(self) -> str:
        return f"a trace of {self.n_slots:,} slots"

    def __deepcopy__(self, memo: object) -> "ChannelTrace":
        return self

    def check_length(self, name: str, slots: int) -> None:
        if slots > self.n_slots:
            raise InputError(
                f"{name} is {slots:,}, but the channel is {self}; shorten the run, or extend the "
                "trace"
            )

    def rows(self, first: int, count: int) -> Ints:
        """The values from slot `first` on. The observation after the last slot repeats its row."""
        self.check_length("the number of slots", first + count - 1)
        return self.samples.take(np.arange(first, first + count), axis=0, mode="clip")


class ChannelFunction(Source):
    """A callable `channel(rng, slot)` that returns each link's value."""

    usage, n_parameters = "a channel function is called as channel(rng, slot)", 2

    def __init__(self, function: Callable[..., Any], network: Network) -> None:
        super().__init__(function)
        self._network = network
        self.samples = self._sample()
        self.mean: Floats = self.samples.mean(axis=0)

    def draw(self, rng: np.random.Generator, slot: int, *more: Any) -> Ints:
        (largest,) = more
        values = self.function(rng, slot)
        return link_numbers(f"the channel in slot {slot}", values, self._network, largest)

    def _sample(self) -> Ints:
        """The first slots of a run that belongs to no seed."""
        feed = Feed(self, make_key("channel samples"), MAX_CAPACITY)
        rows = [feed.rows(0, 1)]
        slots = np.clip(SAMPLED_VALUES // self._network.n_links, FEWEST_SLOTS, SAMPLED_SLOTS)
        for slot in range(1, slots):
            try:
                rows.append(feed.rows(slot, 1))
            except IndexError:  # It reads a table of its own, which has ended.
                break
        return np.concatenate(rows)

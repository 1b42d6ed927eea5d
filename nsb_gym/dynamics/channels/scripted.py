"""Channels that Python hands to the kernels: a trace to replay, or a user's function."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.dynamics.process import Process, Source
from nsb_gym.dynamics.support import Feature
from nsb_gym.dynamics.user_inputs import slot_row
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_CAPACITY
from nsb_gym.network import Network, per_slot
from nsb_gym.randomness import make_key

# A function is sampled for this many slots, or for fewer where that would be too many values.
SAMPLED_SLOTS, FEWEST_SLOTS, SAMPLED_VALUES = 10_000, 200, 5_000_000


class SampledChannel(Process):
    """Known by `samples`, `(slots, m)` values. Their rows stand for its states, equally likely."""

    scripted = True
    samples: Ints

    @cached_property
    def mean(self) -> Floats:
        return self.samples.mean(axis=0)

    def per_link(self, n_links: int) -> tuple[Ints, Floats]:
        """As `Channel.per_link`."""
        if (own := self.samples.shape[1]) != n_links:
            raise InputError(f"the channel is for {own:,} links, but the network has {n_links:,}")
        return self.samples.T, np.broadcast_to(1 / len(self.samples), self.samples.T.shape)

    def contents(self) -> tuple[Array, ...]:
        return (self.samples,)


class ChannelTrace(SampledChannel):
    """Recorded values. Row `t` holds in slot `t`."""

    feature = Feature.CHANNEL_TRACE
    n_slots: int

    def __init__(self, rows: object, network: Network) -> None:
        self.samples = per_slot(network.items, "channel", rows, MAX_CAPACITY)
        self.samples.flags.writeable = False
        self.n_slots = len(self.samples)

    def script(self, key: int, *more: Any) -> "ChannelTrace":
        return self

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


class ChannelFunction(Source, SampledChannel):
    """A callable `channel(rng, slot)` that returns each link's value."""

    feature = Feature.CHANNEL_FUNCTION
    usage, n_parameters = "a channel function is called as channel(rng, slot)", 2

    def __init__(self, function: Callable[..., Any], network: Network) -> None:
        super().__init__(function)
        self._network = network
        slots = np.clip(SAMPLED_VALUES // network.n_links, FEWEST_SLOTS, SAMPLED_SLOTS)
        self.samples = self.script(make_key("channel samples"), MAX_CAPACITY).sample(slots)

    def draw(self, rng: np.random.Generator, slot: int, *more: Any) -> Ints:
        (largest,) = more
        values = self.call(rng, slot)
        return slot_row(f"the channel in slot {slot}", values, self._network.items, largest)

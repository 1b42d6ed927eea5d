"""Channels: what multiplies each link's capacity in each slot. The fixed channel is None."""

import os
from collections.abc import Mapping

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.dynamics.channels.chain import CHANNELS, Channel, named_channel
from nsb_gym.dynamics.channels.scripted import ChannelFunction, ChannelTrace
from nsb_gym.dynamics.user_inputs import is_file_name
from nsb_gym.errors import InputError, one_of
from nsb_gym.limits import MAX_CAPACITY, MIN_MEAN_RATE
from nsb_gym.network import Network
from nsb_gym.network.files import read_channel

AnyChannel = Channel | ChannelTrace | ChannelFunction

__all__ = [
    "CHANNELS",
    "AnyChannel",
    "Channel",
    "ChannelFunction",
    "ChannelTrace",
    "as_channel",
    "largest_values",
    "mean_rate",
]


def as_channel(value: object, network: Network) -> AnyChannel | None:
    """Interpret the `channel` argument of an environment, or pass on one that was interpreted."""
    channel = _interpret(value, network)
    if channel is not None:
        mean = np.broadcast_to(channel.mean, len(largest_values(channel, network.n_links)))
        if mean.min() < MIN_MEAN_RATE:
            link = network.link_label(int(mean.argmin()))
            fault = "never on" if mean.min() == 0 else f"on too rarely (mean {mean.min():.3g})"
            raise InputError(
                f"link {link} is {fault} under the channel ({channel}), so its packets could not "
                f"leave; remove the link, or give it a mean value of at least {MIN_MEAN_RATE:g}"
            )
    return channel


def mean_rate(channel: AnyChannel | None, capacity: Ints) -> Floats:
    """`(m,)`: the packets that each link can send in a slot, on average."""
    if channel is None:
        return capacity.astype(np.float64)
    if (most := (largest_values(channel, len(capacity)) * capacity).max()) > MAX_CAPACITY:
        raise InputError(
            f"capacity times the channel's value must be at most {MAX_CAPACITY:,}, found {most:,}"
        )
    return capacity * channel.mean


def _interpret(value: object, network: Network) -> AnyChannel | None:
    if value is None or isinstance(value, AnyChannel):
        return value
    if isinstance(value, Mapping):  # A registered id's arguments, like a TOML file's, are plain.
        for key in value:
            one_of("key of a channel", key, ("values", "probabilities", "transitions"))
        return Channel(**{"values": None, **value})
    if isinstance(value, str) and not is_file_name(value, CHANNELS):
        return named_channel(value)
    if isinstance(value, str | os.PathLike):
        value = read_channel(value, network)
    return ChannelFunction(value, network) if callable(value) else ChannelTrace(value, network)


def largest_values(channel: AnyChannel, n_links: int) -> Ints:
    """Each link's largest value. It refuses a channel for another number of links."""
    values = channel.per_link(n_links)[0]
    alike = values.strides[0] == 0
    return np.broadcast_to((values[:1] if alike else values).max(axis=1), n_links)

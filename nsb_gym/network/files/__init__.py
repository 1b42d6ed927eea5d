"""Readers for users' files. Each format's reader turns a `Document` into a `Listing`."""

from nsb_gym.network.files.channel import read_channel
from nsb_gym.network.files.formats import FORMATS, read_network
from nsb_gym.network.files.trace import TraceRows, read_trace

__all__ = ["FORMATS", "TraceRows", "read_channel", "read_network", "read_trace"]

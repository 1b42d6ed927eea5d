"""Readers for users' files. Each format's reader turns a `Document` into a `Listing`."""

from nsb_gym.network.files.formats import FORMATS, read_network
from nsb_gym.network.files.trace import read_channel, read_trace

__all__ = ["FORMATS", "read_channel", "read_network", "read_trace"]

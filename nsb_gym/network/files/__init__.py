"""Readers for users' files."""

import os
from pathlib import Path

import numpy as np

from nsb_gym.network.listing import Listing, assemble
from nsb_gym.network.model import Network, check_size
from nsb_gym.text import read_text


def read_network(path: str | os.PathLike[str]) -> Network:
    """Read a network from a DIMACS file."""
    rows = [line.split() for line in read_text(path).split("\n")]
    size = next(int(row[2]) for row in rows if row[:1] == ["p"])
    check_size(str(path), size, 0)
    lines = [number for number, row in enumerate(rows) if row[:1] == ["e"]]
    pairs = np.array([rows[number][1:3] for number in lines], np.int64).reshape(-1, 2) - 1
    listing = Listing(range(1, size + 1), pairs, lambda entry: f"line {lines[entry] + 1}")
    return assemble(listing, str(path), Path(path).name)
